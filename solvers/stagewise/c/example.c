/* Solve once with the exported parameters, and then take one step from the same start. */
#include <stdio.h>

#include "controller.h"

static ocp_controller controller; /* too large for most stacks */

int main(void)
{
    ocp_init(&controller, &ocp_exported);
    ocp_status status = ocp_solve(&controller);
    printf("status %s\n", ocp_status_name(status));
    printf("iterations %d\n", controller.iterations);
    printf("objective %.17g\n", controller.plan.objective);
    for (int i = OCP_STATES; i < OCP_WIDTH; i++)
        printf("first control %d: %.9g\n", i - OCP_STATES, controller.plan.values[0][i]);
    if (!ocp_succeeded(status)) return 1;

    /* A control loop would write its measurement into controller.parameters here. */
    status = ocp_step(&controller);
    printf("next step: %s after %d iterations\n", ocp_status_name(status), controller.iterations);
    return 0;
}

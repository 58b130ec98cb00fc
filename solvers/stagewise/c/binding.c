/* What Python calls. This file is not exported. */
#define _POSIX_C_SOURCE 199309L
#include <stddef.h>
#include <time.h>

#include "controller.h"

#define PUBLIC __attribute__((visibility("default")))

static double seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* The size of a controller, and where its public fields are. */
PUBLIC void binding_layout(size_t *out)
{
    out[0] = sizeof(ocp_controller);
    out[1] = offsetof(ocp_controller, parameters);
    out[2] = offsetof(ocp_controller, time_limit);
    out[3] = offsetof(ocp_controller, max_iterations);
    out[4] = offsetof(ocp_controller, iterations);
    out[5] = offsetof(ocp_controller, plan);
    out[6] = offsetof(ocp_controller, shift);
}

PUBLIC void binding_init(ocp_controller *c, const ocp_setup *setup) { ocp_init(c, setup); }

static ocp_controller *timed(ocp_controller *c)
{
    c->clock = c->time_limit < 1e300 ? seconds : NULL;
    return c;
}

PUBLIC int binding_solve(ocp_controller *c) { return (int)ocp_solve(timed(c)); }
PUBLIC int binding_step(ocp_controller *c) { return (int)ocp_step(timed(c)); }
PUBLIC int binding_solve_from(ocp_controller *c, const ocp_plan *guess)
{
    return (int)ocp_solve_from(timed(c), guess);
}
PUBLIC int binding_prepare(ocp_controller *c) { return (int)ocp_prepare(timed(c)); }
PUBLIC int binding_feedback(ocp_controller *c) { return (int)ocp_feedback(timed(c)); }
PUBLIC void binding_adopt(ocp_controller *c) { ocp_adopt(c, &c->plan); }

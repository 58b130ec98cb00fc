/* The loop of stiff_reactor.py as one C program. That script exports both parts and builds it. */
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "mhe/controller.h"
#include "mpc/controller.h"

#define SAMPLE 0.05
#define WINDOW MHE_INTERVALS

static mpc_controller mpc;
static mhe_controller mhe;

/* One sample of the plant, by the midpoint rule in steps far shorter than the thermowell's lag. */
static void plant(double x[3], double coolant, double activity)
{
    for (int k = 0; k < 1000; k++) {
        const double start[3] = {x[0], x[1], x[2]};
        for (double h = SAMPLE / 2000; h < SAMPLE / 750; h *= 2) {
            const double reaction = activity * 7.2e10 * exp(-8750 / x[1]) * x[0];
            const double heating = 350 - x[1] + 209 * reaction + 2.07 * (coolant - x[1]);
            const double rates[3] = {1 - x[0] - reaction, heating, (x[1] - x[2]) / 0.002};
            for (int i = 0; i < 3; i++) x[i] = start[i] + h * rates[i];
        }
    }
}

/* Drop the oldest of `count` values, and add the newest. */
static void push(double *values, int count, double newest)
{
    memmove(values, values + 1, (size_t)(count - 1) * sizeof *values);
    values[count - 1] = newest;
}

int main(void)
{
    double *prior = mhe.parameters + MHE_PARAMETER_prior, x[3];
    const double *now = mhe.plan.values[WINDOW] + MHE_STATE_x;
    mpc_init(&mpc, &mpc_exported);
    mhe_init(&mhe, &mhe_exported);
    memcpy(x, prior, sizeof x);
    for (int k = 0; k < 120; k++) {
        mpc.parameters[MPC_PARAMETER_activity] = prior[3];
        mpc_prepare(&mpc);

        const double reading = k % 7 == 6 ? NAN : x[2] + 0.07 * sin(k * k);
        push(mhe.parameters + MHE_PARAMETER_seen, MHE_SIZE_seen, reading);
        if (!mhe_succeeded(mhe_step(&mhe))) return 1;
        memcpy(mpc.parameters + MPC_PARAMETER_now, now, sizeof x);
        if (!mpc_usable(mpc_feedback(&mpc))) return 2;
        const double coolant = mpc.plan.values[0][MPC_CONTROL_coolant];

        memcpy(prior, mhe.plan.values[1] + MHE_STATE_x, sizeof x);
        prior[3] = mhe.plan.values[0][MHE_VARIABLE_activity];
        push(mhe.parameters + MHE_PARAMETER_applied, MHE_SIZE_applied, coolant);
        mpc.parameters[MPC_PARAMETER_last] = coolant;
        const double activity = k < 60 ? 1 : 0.85;
        printf("%.9g %.9g %.9g %g ", x[0], x[1], x[2], activity);
        printf("%.9g %.9g %.9g %.9g %.9g\n", now[0], now[1], now[2], prior[3], coolant);
        plant(x, coolant, activity);
    }
    return 0;
}

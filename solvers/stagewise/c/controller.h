/* A model-predictive controller for one optimal control problem.
 *
 *     static ocp_controller c;
 *     ocp_init(&c, &ocp_exported);
 *     for (;;) {
 *         c.parameters[OCP_PARAMETER_start] = measure();
 *         if (ocp_succeeded(ocp_step(&c))) apply(c.plan.values[0][OCP_CONTROL_u]);
 *     }
 *
 * model.h names the offsets of the problem's own quantities. All memory is in the ocp_controller,
 * so separate controllers can run in separate threads.
 */
#include "model.h"

#ifndef OCP_CONTROLLER_H
#define OCP_CONTROLLER_H

#include "workspace.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum {
    OCP_OPTIMAL,          /* the optimality conditions hold to the tolerance */
    OCP_ACCEPTABLE,       /* they hold to 100 times the tolerance, and round-off prevents more */
    OCP_INFEASIBLE,       /* no plan near this one meets the constraints */
    OCP_UNBOUNDED,        /* the objective improves without limit */
    OCP_ITERATION_LIMIT,  /* max_iterations was reached */
    OCP_TIME_LIMIT,       /* time_limit was reached */
    OCP_EVALUATION_ERROR, /* a function or a derivative is NaN or infinite at the guess */
    OCP_STALLED,          /* no step makes progress */
    OCP_BAD_START,        /* the fixed start breaks a limit; the plan does its best from there */
    OCP_REFUSED           /* a parameter is not finite, or limits cross; the plan is unchanged */
} ocp_status;

/* The numbers that belong to a problem but not to its code. */
typedef struct {
    double parameters[OCP_ROOM(OCP_PARAMETERS)];
    double tolerance;
    double edges[OCP_INTERVALS + 1]; /* of the steps, from 0 to 1 */
    double sizes[OCP_WIDTH];         /* the typical size of each variable */
    double restart[OCP_WIDTH];       /* added to its guess at the last try, as to lengthen a time */
    double guesses[OCP_INTERVALS + 1][OCP_ROOM(OCP_TABULATED)]; /* those without a formula */
    double data[OCP_INTERVALS + 1][OCP_ROOM(OCP_DATA)];         /* of samples and of periods */
} ocp_setup;

/* A plan, in the model's own units. Its values are finite and its controls within their bounds,
 * whatever the status. Multipliers are those of the minimisation, positive at an upper limit. */
typedef struct {
    double objective; /* with the sign that the problem declares */
    double violation; /* the largest of any constraint, relative to its size */
    double values[OCP_INTERVALS + 1][OCP_WIDTH]; /* by node; a control holds until the next */
    /* For a usable plan, the derivative of values[0][OCP_STATES + j] by a fixed values[0][i]. */
    double gain[OCP_ROOM(OCP_CONTROLS)][OCP_STATES];
    double costates[OCP_INTERVALS][OCP_STATES];  /* at the end of each interval */
    double bound_multipliers[OCP_INTERVALS + 1][OCP_WIDTH];
    double row_multipliers[OCP_ROOM(OCP_INTERVALS * OCP_STAGE_ROWS + OCP_END_ROWS)];
} ocp_plan;

typedef struct {
    ocp_workspace work; /* private */

    /* Change these at any time. */
    double parameters[OCP_ROOM(OCP_PARAMETERS)];
    double shift;          /* the intervals that a step moves on by; at first 1 */
    double tolerance;      /* on the scaled optimality conditions */
    double time_limit;     /* for one call, in the units of `clock`; tested once an iteration */
    double (*clock)(void); /* the present time; NULL, as it is at first, for no time limit */
    int max_iterations;    /* for one call */

    /* The results of the last call. */
    int iterations;
    ocp_plan plan;

    /* Private: the last plan that succeeded, and how many nodes ago (or -1); how many of the next
     * shift ocp_prepare has made, and whether it has left factors; and whether `plan` may be the
     * better start, as it was only cut short or had a bad start. */
    ocp_plan solved;
    double age, ahead;
    int prepared, unfinished;
    const ocp_setup *setup;
} ocp_controller;

/* The problem as it was exported, in setup.c. */
extern const ocp_setup ocp_exported;

/* Prepare a controller. `setup` must outlive it. */
#define ocp_init(c, setup) (ocp_same_export(), OCP_INIT(c, setup))
void OCP_INIT(ocp_controller *c, const ocp_setup *setup);
void ocp_same_export(void); /* private: does nothing, but links only to this export */

/* Solve from the declared guess, and forget all earlier plans. */
ocp_status ocp_solve(ocp_controller *c);

/* The same, but first from this guess. Its multipliers may be zero. */
ocp_status ocp_solve_from(ocp_controller *c, const ocp_plan *guess);

/* Solve from the last plan, `shift` intervals on; or from the declared guess, if there is none or
 * it leads nowhere. A plan that failed is not started from, unless it was only cut short. */
ocp_status ocp_step(ocp_controller *c);

/* A step in two parts. Before the measurement arrives, ocp_prepare solves from the start that the
 * last plan predicts. ocp_feedback then corrects that plan for the measured start, to first order,
 * and returns OCP_ITERATION_LIMIT. It iterates as ocp_step does if any other parameter has changed
 * since, or if the correction is too rough and max_iterations is above 1. */
ocp_status ocp_prepare(ocp_controller *c);
ocp_status ocp_feedback(ocp_controller *c);

/* Take a plan from elsewhere as the last one, for the next step. Its multipliers may be zero. */
void ocp_adopt(ocp_controller *c, const ocp_plan *plan);

/* A word for the status, such as "optimal". */
const char *ocp_status_name(ocp_status status);

static inline int ocp_succeeded(ocp_status status) { return status <= OCP_ACCEPTABLE; }

/* Whether a call succeeded or was only cut short, as ocp_feedback usually is. */
static inline int ocp_usable(ocp_status status)
{
    return ocp_succeeded(status) || status == OCP_ITERATION_LIMIT || status == OCP_TIME_LIMIT;
}

#ifdef __cplusplus
}
#endif

#endif

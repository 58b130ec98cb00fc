/* The calls of controller.h: which starts are tried, and what is remembered of them. */
#include <stddef.h>
#include <string.h>

#include "solver.h"

#define DEFAULT_ITERATIONS 1000
#define WARM_ITERATIONS 100 /* before the declared guess is tried instead */
#define COLD_ITERATIONS 300
#define FIRST_BARRIER 0.1
#define RESTART_MOVE 0.1 /* of the sizes */

void ocp_init(ocp_controller *c, const ocp_setup *setup)
{
    memset(c, 0, sizeof *c);
    memcpy(c->parameters, setup->parameters, sizeof c->parameters);
    c->tolerance = setup->tolerance;
    c->time_limit = INFINITY;
    c->clock = NULL;
    c->max_iterations = DEFAULT_ITERATIONS;
    c->age = -1;
    c->setup = setup;
    for (int k = 0; k <= N; k++) {
        NODE(c->work.when, 2, k, 0) = setup->edges[k];
        NODE(c->work.when, 2, k, 1) = k < N ? setup->edges[k + 1] - setup->edges[k] : 0;
    }
}

/* Begin a call. Returns whether its parameters are fit to solve with. */
static int begin(ocp_solver *s, ocp_controller *c)
{
    memset(s, 0, offsetof(ocp_solver, filter));
    s->controller = c, s->w = &c->work;
    s->now = &c->work.points[0], s->trial = &c->work.points[1];
    s->deadline = c->clock ? c->clock() + c->time_limit : 0;
    c->iterations = 0;
    return ocp_read_limits(s);
}

static int is_limit(ocp_status status)
{
    return status == OCP_ITERATION_LIMIT || status == OCP_TIME_LIMIT;
}

/* Iterate from a start, if it is `defined`, and keep the plan if it is the best of this call.
 * Returns whether the call is over. */
static int attempt(ocp_solver *s, int defined, int cautious, int iterations)
{
    ocp_controller *c = s->controller;
    ocp_status status = OCP_EVALUATION_ERROR, limit;
    s->last_iteration = c->max_iterations - c->iterations < iterations ? c->max_iterations
                                                                       : c->iterations + iterations;
    if (defined)
        status = ocp_interior_point(s, cautious);
    else
        s->at.worst = INFINITY;
    if (!s->attempts++ || ocp_succeeded(status) || s->at.worst < c->plan.violation) {
        ocp_store_plan(s, &c->plan);
        s->status = status == OCP_ITERATION_LIMIT ? OCP_STALLED : status;
    }
    if (ocp_succeeded(status) || status == OCP_UNBOUNDED) return 1;
    s->last_iteration = c->max_iterations;
    if (!ocp_exhausted(s, &limit)) return 0;
    if (is_limit(status)) s->status = limit;
    return 1;
}

/* A failure is a local verdict, so the declared guess is tried in three ways: as it is, with the
 * states that its controls lead to, and moved. */
static void from_guess(ocp_solver *s)
{
    ocp_load_guess(s);
    if (attempt(s, ocp_start_cold(s, FIRST_BARRIER), 0, COLD_ITERATIONS)) return;
    ocp_load_guess(s);
    if (ocp_simulate(s) && attempt(s, ocp_start_cold(s, FIRST_BARRIER), 0, COLD_ITERATIONS)) return;
    ocp_load_guess(s);
    for (int i = 0; i < SLACKS; i++) s->now->v[i] += s->controller->setup->restart[i % NV];
    ocp_size_afresh(s, 0);
    ocp_perturb(s, RESTART_MOVE);
    attempt(s, ocp_start_cold(s, FIRST_BARRIER), 1, s->controller->max_iterations);
}

void ocp_adopt(ocp_controller *c, const ocp_plan *plan)
{
    c->solved = *plan;
    c->age = c->unfinished = 0;
}

static ocp_status conclude(ocp_solver *s)
{
    ocp_controller *c = s->controller;
    const ocp_status status = s->bad_start && !is_limit(s->status) ? OCP_BAD_START : s->status;
    c->unfinished =
        (is_limit(s->status) || ocp_succeeded(s->status)) && isfinite(c->plan.violation);
    if (ocp_succeeded(status)) ocp_adopt(c, &c->plan);
    return status;
}

ocp_status ocp_solve(ocp_controller *c)
{
    ocp_solver s;
    if (!begin(&s, c)) return OCP_REFUSED;
    c->age = -1;
    from_guess(&s);
    return conclude(&s);
}

/* How far the values in `now` are from meeting the dynamics, in the typical sizes. */
static double misfit(ocp_solver *s)
{
    double sum = 0;
    ocp_evaluate(s, s->now, OCP_VALUES);
    ocp_measure_point(s, s->now, &s->at);
    for (int i = 0; i < FIRST_ROW; i++)
        sum += total(magnitude(s->w->c[i])) / s->controller->setup->sizes[i % NX];
    return isfinite(sum) ? sum : INFINITY;
}

/* Load the last plan that succeeded. Returns 0, and loads the guess, if there is none. */
static int load_solved(ocp_solver *s)
{
    const ocp_controller *c = s->controller;
    if (c->age < 0)
        ocp_load_guess(s);
    else
        ocp_load_plan(s, &c->solved, c->age);
    return c->age >= 0;
}

ocp_status ocp_step(ocp_controller *c)
{
    ocp_solver s;
    if (!begin(&s, c)) return OCP_REFUSED;
    if (c->age >= 0) c->age = c->age < N ? c->age + 1 : -1;

    /* A plan that was cut short is usually the best start, but it may have answered a wild
     * measurement. So it has to fit the present one better than the alternative does. */
    int warm = load_solved(&s);
    if (c->unfinished) {
        const double alternative = misfit(&s);
        ocp_load_plan(&s, &c->plan, 1);
        warm = misfit(&s) <= alternative || load_solved(&s);
    }
    if (!warm || !attempt(&s, ocp_start_warm(&s), 0, WARM_ITERATIONS)) from_guess(&s);
    return conclude(&s);
}

const char *ocp_status_name(ocp_status status)
{
    static const char names[][17] = {
        "optimal",    "acceptable",       "infeasible", "unbounded", "iteration_limit",
        "time_limit", "evaluation_error", "stalled",    "bad_start", "refused"};
    return names[status];
}

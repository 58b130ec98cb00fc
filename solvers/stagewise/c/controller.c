/* The calls of controller.h: which starts are tried, and what is remembered of them. */
#include <stddef.h>

#include "solver.h"

#define DEFAULT_ITERATIONS 1000
#define WARM_ITERATIONS 100 /* before the declared guess is tried instead */
#define COLD_ITERATIONS 300
#define FIRST_BARRIER 0.1
#define RESTART_MOVE 0.1 /* of the sizes */
#define UNMOVED 1e-4     /* of its size */
#define FLAT_START 1e-4  /* scaled: less curvature than this does not hold a control */

void ocp_same_export(void) {}

void OCP_INIT(ocp_controller *c, const ocp_setup *setup)
{
    memset(c, 0, sizeof *c);
    memcpy(c->parameters, setup->parameters, sizeof c->parameters);
    c->tolerance = setup->tolerance;
    c->time_limit = INFINITY;
    c->clock = NULL;
    c->max_iterations = DEFAULT_ITERATIONS;
    c->shift = 1, c->age = -1;
    c->setup = setup;
    for (int k = 0; k <= N; k++) {
        double *when = &NODE(c->work.when, 2 + OCP_DATA, k, 0);
        when[0] = setup->edges[k], when[LANES] = k < N ? setup->edges[k + 1] - when[0] : 0;
        for (int i = 0; i < OCP_DATA; i++) when[(2 + i) * LANES] = setup->data[k][i];
    }
#if OCP_DENSE
    for (int pack = 0; pack < OCP_PACKED(NC); pack++) {
        short *run = c->work.F_rows[pack];
        for (int e = 0; e < DYNAMICS; e++) {
            const ocp_entry at = dynamics_entries[e];
            if (at.column / LANES != pack && at.column < NC) continue;
            if (run[1] > 0 && at.row > run[1]) run += 2;
            if (run[1] == 0) run[0] = at.row;
            run[1] = at.row + 1;
        }
    }
#endif
}

/* Begin a call. Returns whether its parameters are fit to solve with. */
static int begin(ocp_solver *s, ocp_controller *c)
{
    memset(s, 0, offsetof(ocp_solver, filter));
    s->controller = c, s->w = &c->work;
    s->now = &c->work.points[0], s->trial = &c->work.points[1];
    s->deadline = c->clock ? c->clock() + c->time_limit : 0;
    c->iterations = 0;
    return c->shift >= 0 && ocp_read_limits(s);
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
    const int better = ocp_succeeded(s->status)
                           ? ocp_succeeded(status) && s->at.f < OCP_SIGN * c->plan.objective
                           : ocp_succeeded(status) || s->at.worst < c->plan.violation;
    if ((s->is_best = !s->attempts++ || better)) {
        ocp_store_plan(s, &c->plan);
        s->status = status == OCP_ITERATION_LIMIT ? OCP_STALLED : status;
    }
    if (ocp_succeeded(status) || status == OCP_UNBOUNDED) return 1;
    s->last_iteration = c->max_iterations;
    if (!ocp_exhausted(s, &limit)) return 0;
    if (is_limit(status) && !ocp_succeeded(s->status)) s->status = limit;
    return 1;
}

/* A guess can be stationary and no minimum though nothing curves downwards, as 0 is for u^3. So a
 * control that has stayed at its guess, with no curvature to hold it, is moved each way. */
static void leave_flat_start(ocp_solver *s)
{
    ocp_point *solved = s->now;
    double moves[NV] = {0};
    int unmoved = 0;
    s->now = s->trial, ocp_load_guess(s), s->now = solved;
    for (int i = NX; i < NX + OCP_CONTROLS; i++) {
        lanes far = ZERO;
        for (int j = i; j < SLACKS; j += NV)
            far = larger(far, magnitude(solved->v[j] - s->trial->v[j]) * s->w->inverse_size[j]);
        if (largest(far) < UNMOVED)
            moves[i] = RESTART_MOVE * s->controller->setup->sizes[i], unmoved = 1;
    }
    if (!unmoved || ocp_factor_shifted(s, -FLAT_START)) return;
    for (int sign = 1; sign >= -1; sign -= 2) {
        ocp_load_guess(s);
        for (int i = 0; i < SLACKS; i++) s->now->v[i] += sign * moves[i % NV];
        ocp_clip(s);
        attempt(s, ocp_start_cold(s, FLAT_START), 0, WARM_ITERATIONS); /* more would push it back */
    }
}

/* A failure is a local verdict, so the declared guess is tried in three ways: as it is, with the
 * states that its controls lead to, and moved. */
static void from_guess(ocp_solver *s)
{
    ocp_load_guess(s);
    if (attempt(s, ocp_start_cold(s, FIRST_BARRIER), 0, COLD_ITERATIONS)) {
        if (ocp_succeeded(s->status)) leave_flat_start(s);
        return;
    }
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
    c->age = c->ahead = c->prepared = c->unfinished = 0;
}

static ocp_status conclude(ocp_solver *s)
{
    ocp_controller *c = s->controller;
    const ocp_status status = s->bad_start && !is_limit(s->status) ? OCP_BAD_START : s->status;
    c->unfinished =
        (is_limit(s->status) || ocp_succeeded(s->status)) && isfinite(c->plan.violation);
    c->ahead = c->prepared = 0;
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

ocp_status ocp_solve_from(ocp_controller *c, const ocp_plan *guess)
{
    ocp_solver s;
    int warm = 0;
    if (!begin(&s, c)) return OCP_REFUSED;
    c->age = -1;
    ocp_load_plan(&s, guess, 0);
    for (int i = 0; i < DUALS; i++) warm |= ANY(s.now->y[i] != ZERO);
    const int defined = warm ? ocp_start_warm(&s) : ocp_start_cold(&s, FIRST_BARRIER);
    if (!attempt(&s, defined, 0, COLD_ITERATIONS)) from_guess(&s);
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

/* Solve from the last plan, moved on. A `predicted` start is that plan's, not the parameters'. */
static ocp_status step(ocp_solver *s, int predicted)
{
    ocp_controller *c = s->controller;
    const double later = max(0, c->shift * OCP_SUBSTEPS - c->ahead);
    if (c->age >= 0) c->age = c->age + later <= N ? c->age + later : -1;
    if (predicted && (c->unfinished || c->age >= 0)) {
        const double at = min(N, c->unfinished ? later : c->age);
        const int k = (int)min(at, N - 1);
        const ocp_plan *plan = c->unfinished ? &c->plan : &c->solved;
        for (int i = 0; i < NX; i++) {
            const double x = (k + 1 - at) * plan->values[k][i] + (at - k) * plan->values[k + 1][i];
            if (ocp_measured[i]) s->w->lower[i] = s->w->upper[i] = x;
        }
    }

    /* A plan that was cut short is usually the best start, but it may have answered a wild
     * measurement. So it has to fit the present one better than the alternative does. */
    int warm = load_solved(s);
    if (c->unfinished) {
        const double alternative = misfit(s);
        ocp_load_plan(s, &c->plan, later);
        warm = misfit(s) <= alternative || load_solved(s);
    }
    if (!warm || !attempt(s, ocp_start_warm(s), 0, WARM_ITERATIONS)) from_guess(s);
    return conclude(s);
}

ocp_status ocp_step(ocp_controller *c)
{
    ocp_solver s;
    return begin(&s, c) ? step(&s, 0) : OCP_REFUSED;
}

ocp_status ocp_prepare(ocp_controller *c)
{
    ocp_solver s;
    if (!begin(&s, c)) return OCP_REFUSED;
    const ocp_status status = step(&s, 1);
    c->prepared = ocp_succeeded(status) && s.is_best && ocp_ready_tangent(&s);
    c->ahead = c->shift * OCP_SUBSTEPS;
    return status;
}

ocp_status ocp_feedback(ocp_controller *c)
{
    ocp_solver s;
    if (!begin(&s, c)) return OCP_REFUSED;
    const int corrected = c->prepared && ocp_follow_tangent(&s);
    if (corrected) c->iterations = 1, s.status = OCP_ITERATION_LIMIT;
    const ocp_status status = corrected ? conclude(&s) : step(&s, 0);
    if (s.bad_start) return OCP_BAD_START;
    if (corrected) ocp_adopt(c, &c->plan);
    return status;
}

const char *ocp_status_name(ocp_status status)
{
    static const char names[][17] = {
        "optimal",    "acceptable",       "infeasible", "unbounded", "iteration_limit",
        "time_limit", "evaluation_error", "stalled",    "bad_start", "refused"};
    return names[status];
}

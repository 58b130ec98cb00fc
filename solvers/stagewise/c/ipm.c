/* The interior-point iteration: Algorithm A of Waechter and Biegler (2006), with Mehrotra's (1992)
 * choice of the barrier parameter for as long as that works. */
#include <float.h>

#include "solver.h"

/* The monotone rule. */
#define SUBPROBLEM_TOLERANCE 10.0 /* kappa_epsilon */
#define LINEAR_DECREASE 0.2       /* kappa_mu */
/* Probing. */
#define RESIDUAL_SHARE 1e-4 /* mu stays above this share of the other residuals, or less if no
                             * bound is in the way of a short probe */
#define WORTHWHILE 0.5      /* a smaller gain is not worth emptying the filter for */
#define CORRECTOR_REACH 0.5 /* a corrected step must get this share as far as the probe did */
/* Short steps show that mu fell too soon, or that the linearised constraints ask too much. */
#define SHORT_STEP 0.1
#define SHORT_STEPS_TO_RETREAT 3
#define SHORT_STEPS_TO_RESTORE 6
#define JAMMING_BARRIER 1e-3 /* scaled; above this, mu is not to blame */
#define RETREAT 100.0
#define MOST_RETREATS 4
#define LARGE_MULTIPLIER 1e4 /* times the usual */
#define MOST_RESTORATIONS 4
/* Rows that the controls can hardly move need less compliance than the usual. */
#define LEEWAY_DECAY 30.0
#define LEAST_LEEWAY 1e-5
/* Stopping. */
#define ACCEPTABLE 100.0 /* times the tolerance */
#define PATIENCE 8       /* acceptable iterates in a row */
#define ACCUMULATION 0.1 /* weight of what the violation buys, as small errors add up */
#define CREEPING 1e-4    /* of the objective: a shifted step that gains more has further to go */
#define FLAT 1e-6        /* scaled; curvature that is less negative may be round-off */
#define ESCAPE 1e-2      /* of the sizes: the move away from a saddle point */
#define MOST_ESCAPES 3
#define RUNAWAY 1e15 /* times its typical size */

typedef struct {
    int probing, settled;
    int short_steps, retreats, restorations, escapes, acceptable, idle;
} history;

int ocp_exhausted(const ocp_solver *s, ocp_status *status)
{
    const ocp_controller *c = s->controller;
    const int late = c->clock && c->clock() >= s->deadline;
    *status = late ? OCP_TIME_LIMIT : OCP_ITERATION_LIMIT;
    return late || c->iterations >= s->last_iteration;
}

static double residual(const ocp_solver *s) { return max(s->at.worst, s->dual / s->unit); }

/* What the barrier and the violation add to the objective, in its unit. */
static double gap(const ocp_solver *s)
{
    return max(s->most, ACCUMULATION * s->bought / N) / s->unit;
}

static double lowest_barrier(const ocp_solver *s)
{
    return s->controller->tolerance * s->strictness * s->unit / (SUBPROBLEM_TOLERANCE + 1);
}

static void set_barrier(ocp_solver *s, double mu)
{
    s->mu = mu;
    s->filtered = 0;
}

/* Take the sizes from the iterate. */
static void resize(ocp_solver *s, int settled)
{
    if (ocp_size_variables(s, settled) || (settled && s->rough)) {
        s->rough = !settled;
        ocp_size_functions(s);
        ocp_measure_point(s, s->now, &s->at);
        ocp_residuals(s);
        ocp_reset_filter(s);
    }
    ocp_size_objective(s);
}

/* The error in tolerances. A small one is confirmed in sizes that suit this point. */
static double confirmed_error(ocp_solver *s)
{
    const double tolerance = s->controller->tolerance;
    if (!(max(residual(s), gap(s)) <= ACCEPTABLE * tolerance)) return INFINITY;
    if (s->shift > 0 && -s->slope > CREEPING * fabs(s->at.f) + DBL_EPSILON * N * s->unit)
        return INFINITY;
    resize(s, 1);
    s->strictness = ocp_strictness(s);
    const double feasibility = max(residual(s), ocp_unscaled_violation(s));
    return max(feasibility, gap(s) / s->strictness) / tolerance;
}

/* Whether a stationary point is no saddle. If the last step was short and needed no shift, the
 * factors that gave it have shown that. */
static int is_minimum(ocp_solver *s)
{
    if (s->shift <= FLAT && s->reach < ESCAPE) return 1;
    return ocp_factor_shifted(s, 0) || ocp_factor_shifted(s, FLAT);
}

static int runs_away(const ocp_solver *s)
{
    for (int i = 0; i < NV; i++)
        if (s->w->sizes[i] > RUNAWAY * s->controller->setup->sizes[i]) return 1;
    return 0;
}

static void update_barrier(ocp_solver *s, history *h)
{
    if (h->short_steps >= SHORT_STEPS_TO_RETREAT && s->mu < JAMMING_BARRIER * s->unit &&
        h->retreats < MOST_RETREATS && s->w->bounds) {
        set_barrier(s, max(RETREAT * s->mu, JAMMING_BARRIER * JAMMING_BARRIER * s->unit));
        h->retreats++, h->short_steps = 0, h->probing = 0;
        return;
    }
    while (s->mu > lowest_barrier(s)) {
        const double scaled = s->mu / s->unit, enough = SUBPROBLEM_TOLERANCE * scaled;
        const int solved = s->dual <= enough * s->unit && s->most <= enough * s->unit;
        if (s->at.worst > enough || !(solved || h->settled)) break;
        set_barrier(s, max(lowest_barrier(s), s->mu * min(LINEAR_DECREASE, sqrt(scaled))));
        h->settled = 0;
    }
}

/* Predict, centre and correct where that is safe; else take the plain step for mu. */
static int find_step(ocp_solver *s, const history *h)
{
    if (h->probing && s->shift == 0 && s->mu > lowest_barrier(s) / WORTHWHILE) {
        ocp_aim(s, 0, 0);
        if (!ocp_newton_step(s)) return 0;
        const double ratio = min(1, ocp_mean_after_step(s) / s->mean), probed = s->longest;
        const double share = RESIDUAL_SHARE * (probed == 1 && s->reach < 1 ? ratio : 1);
        const double mu = max(max(lowest_barrier(s), s->mean * ratio * ratio * ratio),
                              share * residual(s) * s->unit);
        if (mu < WORTHWHILE * s->mu) set_barrier(s, mu);
        ocp_aim(s, s->mu, min(s->longest, s->longest_z));
        if (ocp_newton_step(s) && s->longest >= CORRECTOR_REACH * probed) return 1;
    }
    ocp_aim(s, s->mu, 0);
    return ocp_newton_step(s);
}

/* Whether a whole step has left a violation that its own curvature cannot account for. */
static int rows_give_way(const ocp_solver *s, double before)
{
    const double explained = max(s->reach * s->reach, ACCEPTABLE * s->controller->tolerance);
    return s->length == 1 && s->at.worst > max(explained, before / LEEWAY_DECAY);
}

static int is_jammed(const ocp_solver *s, const history *h)
{
    return s->at.worst * N > JAMMING_BARRIER &&
           (h->short_steps >= SHORT_STEPS_TO_RESTORE ||
            (!h->restorations && s->dearest > LARGE_MULTIPLIER * N * s->variation));
}

/* Iterate from `now`, which has been evaluated, to a verdict. A `cautious` run does not probe. */
ocp_status ocp_interior_point(ocp_solver *s, int cautious)
{
    const double tolerance = s->controller->tolerance;
    history h = {.probing = !cautious && s->w->bounds};
    ocp_status status;
    s->shift = s->last_shift = 0, s->length = s->leeway = s->strictness = 1, s->reach = INFINITY;
    TRACE("start");
    ocp_reset_filter(s);

    for (;;) {
        /* Stop at a minimum, but move on from a saddle point. */
        const double found = confirmed_error(s);
        h.acceptable = found <= ACCEPTABLE ? h.acceptable + 1 : 0;
        if (found <= 1 || h.acceptable >= PATIENCE) {
            if (is_minimum(s)) return found <= 1 ? OCP_OPTIMAL : OCP_ACCEPTABLE;
            if (h.escapes++ == MOST_ESCAPES) return OCP_STALLED;
            ocp_perturb(s, ESCAPE);
            if (!ocp_start_cold(s, JAMMING_BARRIER)) return OCP_EVALUATION_ERROR;
            ocp_reset_filter(s);
        }
        if (ocp_exhausted(s, &status)) return status;

        /* Choose mu, factor with the right inertia, and search along the step. */
        update_barrier(s, &h);
        s->controller->iterations++;
        const double before = s->at.worst;
        const int moved = ocp_factor_convex(s, 0) && find_step(s, &h) && ocp_filter_search(s);
        TRACE(moved ? "" : "failed");
        if (moved) {
            h.short_steps = s->length < SHORT_STEP ? h.short_steps + 1 : 0;
            /* A small Newton decrement shows a solved subproblem, however badly it is scaled. */
            h.settled = s->shift == 0 && fabs(s->slope) <= s->mu;
            h.idle = s->reach < tolerance ? h.idle + 1 : 0;
            if (h.idle > 2 * PATIENCE) return OCP_STALLED;
            if (rows_give_way(s, before)) s->leeway = max(s->leeway / LEEWAY_DECAY, LEAST_LEEWAY);
            if (s->length * s->reach > 1) resize(s, 0);
            ocp_size_objective(s);
            if (runs_away(s)) return s->at.worst <= sqrt(tolerance) ? OCP_UNBOUNDED : OCP_STALLED;
            if (!is_jammed(s, &h)) continue;
        } else if (ocp_refresh(s) && confirmed_error(s) <= ACCEPTABLE && is_minimum(s)) {
            return OCP_ACCEPTABLE;
        }

        /* Failing that, restore feasibility. */
        if (h.restorations++ == MOST_RESTORATIONS) return OCP_STALLED;
        if ((status = ocp_restore(s)) != OCP_OPTIMAL) return status;
        h.short_steps = h.settled = 0, s->reach = INFINITY;
        resize(s, 0);
        ocp_reset_filter(s);
    }
}

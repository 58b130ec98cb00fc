/* Line searches: by the filter of Waechter and Biegler (2006), or on a quadratic penalty. */
#include <float.h>

#include "solver.h"

#define ARMIJO 1e-8            /* eta_phi */
#define MARGIN 1e-5            /* gamma_theta and gamma_phi */
#define SLOPE_POWER 2.3        /* s_phi */
#define VIOLATION_POWER 1.1    /* s_theta */
#define SMALL_VIOLATION 1e-4   /* of the first violation: theta_min */
#define VIOLATION_RANGE 10.0   /* times the first violation: theta_max */
#define CORRECTIONS 2          /* p_max */
#define CORRECTION_GAIN 0.99   /* kappa_soc */
#define MULTIPLIER_SPREAD 1e10 /* kappa_Sigma */
#define SHORTEST 1e-5          /* share of the longest step that is worth trying */
#define NEGLIGIBLE_STEP 1e-7   /* scaled; the merits of a shorter one are lost in round-off */
/* Near the optimum of a large model, each Hessian serves two steps, and so do its factors where the
 * barrier has not changed. Such a pair still converges cubically (Shamanskii's method). */
#define NEAR_STEP 0.3
#define NEAR_RESIDUAL 1e-2
#define TINY_STEP 1e-5 /* which does not count as one of the two */

/* No step is longer than a radius, in sizes, which grows while the linearisation holds. */
#define FIRST_RADIUS 1.0
#define RADIUS_GROWTH 4.0
#define AGREEMENT 0.9

#define PENALTY_ARMIJO 1e-4
#define PENALTY_RADIUS 0.5
#define PENALTY_FRACTION 0.9 /* of the step that the bounds allow, if they cut it short */

static double barrier(const ocp_solver *s, const ocp_merits *at)
{
    return at->f - s->mu * at->logarithms;
}

/* The length of the step in typical sizes: a system at rest must still be free to move. */
double ocp_stride(const ocp_solver *s) { return s->reach * s->share; }

static double round_off(const ocp_solver *s)
{
    return 10 * DBL_EPSILON * (fabs(s->at.f) + fabs(s->mu * s->at.logarithms));
}

/* Evaluate the point `length` along the step. Returns whether the model is defined there. */
static int try_length(ocp_solver *s, double length, ocp_order order, ocp_merits *merits)
{
    const ocp_point *now = s->now, *step = &s->w->step;
    for (int i = 0; i < PRIMALS; i++) s->trial->v[i] = now->v[i] + length * step->v[i];
    for (int i = 0; i < DUALS; i++) s->trial->y[i] = now->y[i] + length * step->y[i];
    const int curved = ocp_evaluate(s, s->trial, order);
    if (NG + OCP_END_ROWS) ocp_follow_rows(s, s->trial);
    return ocp_measure_point(s, s->trial, merits) && curved;
}

static void swap_points(ocp_solver *s)
{
    ocp_point *was = s->now;
    s->now = s->trial, s->trial = was;
}

/* Go to the trial point, which was evaluated to `order`, unless its derivatives are undefined. */
static int move(ocp_solver *s, double length, ocp_order order, const ocp_merits *merits)
{
    ocp_workspace *w = s->w;
    if (order == OCP_VALUES && !ocp_evaluate(s, s->trial, OCP_DERIVATIVES)) return 0;
    for (int j = 0; j < w->sides; j++) {
        const lanes central = s->mu * w->side[j].sign * w->side[j].sign / w->gap[j];
        const lanes z = s->now->z[j] + s->longest_z * w->step.z[j];
        s->trial->z[j] =
            smaller(larger(z, central * (1 / MULTIPLIER_SPREAD)), central * MULTIPLIER_SPREAD);
    }
    swap_points(s);
    if (!ocp_residuals(s)) {
        swap_points(s);
        return 0;
    }
    s->at = *merits, s->length = length;
    return 1;
}

void ocp_reset_filter(ocp_solver *s)
{
    const double usual = max(1, s->at.violation);
    s->filtered = 0, s->radius = FIRST_RADIUS;
    s->most_violation = max(VIOLATION_RANGE, N / VIOLATION_RANGE) * usual;
    s->small_violation = SMALL_VIOLATION * usual;
}

typedef enum { REJECTED, DESCENDS, IMPROVES } verdict;

static verdict judge(const ocp_solver *s, const ocp_merits *trial, double length, double slope)
{
    const double theta = s->at.violation, phi = barrier(s, trial) - round_off(s);
    const double gain = barrier(s, &s->at) - phi;
    if (trial->violation > s->most_violation) return REJECTED;
    for (int i = 0; i < s->filtered; i++)
        if (trial->violation >= s->filter[i][0] && phi >= s->filter[i][1]) return REJECTED;
    if (theta <= s->small_violation && slope < 0 &&
        length * pow(-slope / s->unit, SLOPE_POWER) > pow(theta, VIOLATION_POWER))
        return gain >= -ARMIJO * length * slope ? DESCENDS : REJECTED;
    const int better = trial->violation <= (1 - MARGIN) * theta || gain >= MARGIN * theta * s->unit;
    return better ? IMPROVES : REJECTED;
}

static void add_to_filter(ocp_solver *s, const ocp_merits *left)
{
    if (s->filtered == OCP_FILTER) { /* the oldest entry is forgotten */
        for (int i = 1; i < OCP_FILTER; i++)
            s->filter[i - 1][0] = s->filter[i][0], s->filter[i - 1][1] = s->filter[i][1];
        s->filtered--;
    }
    s->filter[s->filtered][0] = (1 - MARGIN) * left->violation;
    s->filter[s->filtered++][1] = barrier(s, left) - MARGIN * left->violation * s->unit;
}

static int move_if_acceptable(ocp_solver *s, double length, double slope, ocp_order order,
                              const ocp_merits *trial)
{
    const ocp_merits left = s->at;
    const verdict found = s->reach < NEGLIGIBLE_STEP ? DESCENDS : judge(s, trial, length, slope);
    if (found == REJECTED || !move(s, length, order, trial)) return 0;
    if (found == IMPROVES) add_to_filter(s, &left);
    return 1;
}

/* Bend the step by the violation that it left: a second-order correction. */
static int bend(ocp_solver *s, double length)
{
    for (int i = 0; i < DUALS; i++) s->w->miss[i] = length * s->w->miss[i] + s->w->c[i];
    return ocp_newton_step(s);
}

/* Search along the step. On failure, the workspace no longer describes `now`. */
int ocp_filter_search(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const double slope = s->slope, violation = s->at.violation, longest_z = s->longest_z;
    const double allowed = s->radius / max(s->radius, ocp_stride(s));
    const double first = min(s->longest, allowed);
    const int reined = allowed < s->longest;
    ocp_merits trial;

    /* Most steps are taken whole, and then one evaluation is enough. */
    const int near = s->reach < NEAR_STEP && max(s->at.worst, s->dual / s->unit) < NEAR_RESIDUAL;
    const int keep = !OCP_SMALL && near && s->shift == 0 && (!s->lagging || s->reach < TINY_STEP);
    const ocp_order order = keep ? OCP_SLOPES : OCP_DERIVATIVES;
    const int defined = try_length(s, first, order, &trial);
    if (defined && move_if_acceptable(s, first, slope, order, &trial)) {
        const int foreseen = trial.violation <= (1 - AGREEMENT * first) * violation ||
                             trial.worst <= s->controller->tolerance;
        s->radius = reined && foreseen ? s->radius * RADIUS_GROWTH
                                       : max(FIRST_RADIUS, s->radius / RADIUS_GROWTH);
        return 1;
    }
    s->radius = max(FIRST_RADIUS, s->radius / RADIUS_GROWTH);

    if (defined && !reined && trial.violation >= violation) {
        ocp_evaluate(s, s->now, OCP_DERIVATIVES); /* the factors need its Jacobians back */
        ocp_residuals(s);
        const double reach = s->reach;
        w->spare = w->step;
        double length = first, before = INFINITY;
        for (int i = 0; i < CORRECTIONS && trial.violation < CORRECTION_GAIN * before; i++) {
            before = trial.violation;
            if (!bend(s, length) || ocp_stride(s) > s->radius) break;
            if (!try_length(s, length = s->longest, OCP_VALUES, &trial)) break;
            if (move_if_acceptable(s, first, slope, OCP_VALUES, &trial)) return 1;
        }
        w->step = w->spare, s->longest_z = longest_z, s->reach = reach;
    }
    for (double length = first / 2; length > SHORTEST * first; length /= 2)
        if (try_length(s, length, OCP_VALUES, &trial) &&
            move_if_acceptable(s, length, slope, OCP_VALUES, &trial))
            return 1;
    return 0;
}

/* An implicit method's rows have no compliance, so they count with their multipliers too. */
static double implicit_term(const ocp_solver *s)
{
    lanes sum = ZERO;
    for (int i = FIRST_ROW; NZ > 0 && i < DUALS; i++)
        if (IS_IMPLICIT(i)) sum += s->w->c[i] * (s->now->y[i] + s->w->step.y[i]);
    return total(sum);
}

/* The merit of the point that was last measured. */
static double penalised(const ocp_solver *s, const ocp_merits *at)
{
    return barrier(s, at) + at->squares / (2 * s->compliance) + implicit_term(s);
}

/* Move the trial point so as to cancel the part of c that the linearisation did not foresee. The
 * Jacobians are still those at `now`, as only values have been evaluated since. */
static int try_bent(ocp_solver *s, double length, ocp_merits *merits)
{
    ocp_workspace *w = s->w;
    for (int i = 0; i < DUALS; i++) {
        const lanes give = ocp_give(s, i), before = w->miss[i] + give * s->now->y[i];
        w->miss[i] = w->c[i] - before - length * (give * w->step.y[i] - w->miss[i]);
    }
    for (int i = 0; i < PRIMALS; i++) w->force[i] = ZERO;
    w->spare = w->step;
    ocp_substitute(s);
    for (int i = 0; i < PRIMALS; i++) s->trial->v[i] += w->step.v[i];
    w->step = w->spare;
    ocp_evaluate(s, s->trial, OCP_VALUES);
    return ocp_measure_point(s, s->trial, merits);
}

/* Search on the barrier function plus |c|^2 / (2 compliance), and set `slope` to its slope.
 * Returns the share of the step that neither the radius nor the merit cut off, or 0 on failure. */
double ocp_penalty_search(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    lanes product = ZERO; /* c' J dv, from J dv = compliance (y + dy) - c */
    for (int i = 0; i < DUALS; i++) product += w->c[i] * (s->now->y[i] + w->step.y[i]);
    const double slope =
        s->slope + total(product) - 2 * implicit_term(s) - s->at.squares / s->compliance;
    const double allowed = PENALTY_RADIUS / max(PENALTY_RADIUS, ocp_stride(s));
    const double first = min(allowed, s->longest < 1 ? PENALTY_FRACTION * s->longest : 1);
    const double merit = penalised(s, &s->at) + round_off(s);
    ocp_merits trial;
    s->slope = slope;
    for (double length = first; length > SHORTEST * first; length /= 2) {
        const double enough = merit + PENALTY_ARMIJO * length * slope;
        int defined = try_length(s, length, OCP_VALUES, &trial);
        if (defined && length == first && penalised(s, &trial) > enough)
            defined = try_bent(s, length, &trial);
        if (defined && penalised(s, &trial) <= enough && move(s, length, OCP_VALUES, &trial))
            return min(allowed, length / first);
    }
    return 0;
}

/* Primal-dual Newton steps on the barrier problem, with the bounds' multipliers eliminated. */
#include "solver.h"

/* The inertia correction of Waechter and Biegler (2006), section 3.1. */
#define FIRST_SHIFT 1e-4
#define LEAST_SHIFT 1e-12
#define LARGEST_SHIFT 1e20
#define SHIFT_DECAY 3.0
#define SHIFT_GROWTH 8.0
#define FIRST_SHIFT_GROWTH 100.0

/* An equality within a node cannot be eliminated exactly, so every row gives way a little to a
 * change of its multiplier. That is a proximal term, and leaves the solution where it is. The
 * error that it makes in a step and the round-off that it causes are equal at sqrt(epsilon). */
#define ROW_COMPLIANCE 1e-8

#define SMALLEST_FRACTION 0.99 /* of the way to a bound that a step may go */
/* Far from feasibility a static variable goes less far. A free duration scales all the dynamics,
 * and seldom recovers from a fall to nearly zero. */
#define STATIC_FRACTION 0.2
#define FAR_FROM_FEASIBLE 1e-2

/* Factor with this scaled shift of the Hessian. Returns whether the inertia is right. */
int ocp_factor_shifted(ocp_solver *s, double shift)
{
    ocp_workspace *w = s->w;
    s->shift = shift;
    s->compliance = s->softness > 0
                        ? s->softness / s->variation
                        : s->leeway * ROW_COMPLIANCE / (N * sqrt(s->unit * s->variation));
    for (int i = 0; i < NX; i++)
        s->give[i] = IS_STATIC(i) ? 0 : s->compliance * w->sizes[i] * w->sizes[i];
    for (int i = 0; i < PRIMALS; i++) w->diagonal[i] = ZERO;
    for (int i = 0; shift != 0 && i < PRIMALS; i++) {
        const lanes size = w->size[i] + (1.0 - w->movable[i]);
        w->diagonal[i] = shift * s->variation / (size * size);
    }
    for (int j = 0; j < w->sides; j++) {
        w->nearness[j] = w->side[j].sign * w->side[j].sign / w->gap[j];
        w->diagonal[w->limited[j]] += s->now->z[j] * w->nearness[j];
    }
    for (int r = 0; r < ROWS; r++) {
        const lanes movable = w->movable[SLACKS + r], imposed = w->imposed[FIRST_ROW + r];
        const lanes give = w->diagonal[SLACKS + r] =
            movable / (w->diagonal[SLACKS + r] + (1.0 - movable));
        const lanes square = w->weight[FIRST_ROW + r] * w->weight[FIRST_ROW + r];
        w->stiffness[r] =
            IS_IMPLICIT(FIRST_ROW + r) ? ZERO : imposed * square / (give * square + s->compliance);
    }
    return ocp_factor(s);
}

/* Factor with the least shift from `least` up that gives the right inertia, if any does. */
int ocp_factor_convex(ocp_solver *s, double least)
{
    if (ocp_factor_shifted(s, least)) return 1;
    const double growth = s->last_shift > 0 ? SHIFT_GROWTH : FIRST_SHIFT_GROWTH;
    double shift = s->last_shift > 0 ? max(LEAST_SHIFT, s->last_shift / SHIFT_DECAY) : FIRST_SHIFT;
    for (shift = max(shift, SHIFT_GROWTH * least); shift < LARGEST_SHIFT; shift *= growth)
        if (ocp_factor_shifted(s, shift)) {
            s->last_shift = shift;
            return 1;
        }
    return 0;
}

INLINE lanes change_of_gap(const ocp_workspace *w, int j)
{
    return w->side[j].sign * w->step.v[w->limited[j]];
}

/* The compliance of constraint i, in its own units, while restoring. */
lanes ocp_give(const ocp_solver *s, int i)
{
    const lanes weight = s->w->weight[i], imposed = s->w->imposed[i];
    if (IS_IMPLICIT(i)) return ZERO;
    return imposed * (i < FIRST_ROW ? ALL(s->give[i % NX])
                                    : s->compliance / (weight * weight + (1.0 - imposed)));
}

/* Aim the next step at gap * z = mu and c = 0, or while restoring at c = compliance * y.
 *
 * It is corrected by the given share of the last step's second-order term (Mehrotra 1992). */
void ocp_aim(ocp_solver *s, double mu, double correction)
{
    ocp_workspace *w = s->w;
    s->aimed = mu;
    for (int j = 0; j < w->sides; j++)
        w->target[j] =
            correction > 0 ? mu - correction * change_of_gap(w, j) * w->step.z[j] : ALL(mu);
    for (int i = 0; i < DUALS; i++) w->miss[i] = w->c[i];
    for (int i = 0; s->softness > 0 && i < DUALS; i++) w->miss[i] -= ocp_give(s, i) * s->now->y[i];
}

/* Solve for the step that was aimed, and see how far it can go. Returns whether it is finite. */
int ocp_newton_step(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const lanes *z = s->now->z;
    lanes slope = ZERO, reach = ZERO, closing = ZERO, fading = ZERO;
    for (int i = 0; i < PRIMALS; i++) w->force[i] = w->lagrangian[i];
    for (int j = 0; j < w->sides; j++)
        w->force[w->limited[j]] -=
            w->side[j].sign * (w->target[j] * w->nearness[j] - s->aimed * w->side[j].damping);
    ocp_substitute(s);
    for (int i = 0; i < SLACKS; i++) {
        slope += w->gradient[i] * w->step.v[i];
        reach = larger(reach, magnitude(w->step.v[i]) * w->inverse_size[i]);
    }
    for (int j = 0; j < w->sides; j++) {
        const lanes growth = change_of_gap(w, j) * w->nearness[j];
        w->step.z[j] = w->target[j] * w->nearness[j] - z[j] - z[j] * growth;
        slope -= s->mu * (growth - w->side[j].damping * change_of_gap(w, j));
        const int wary = IS_STATIC(w->limited[j]) && s->at.worst > FAR_FROM_FEASIBLE;
        closing = larger(wary ? -growth / STATIC_FRACTION : -growth, closing);
        fading = larger(-w->step.z[j] / z[j], fading); /* 0 / 0 where there is no bound */
    }
    const double fraction = max(SMALLEST_FRACTION, 1 - max(s->mu / s->unit, 1e-8));
    s->longest = fraction / max(fraction, largest(closing));
    s->longest_z = fraction / max(fraction, largest(fading));
    s->slope = total(slope);
    s->reach = largest(reach);
    return isfinite(s->slope);
}

/* The mean of gap * z after as much of the step as the bounds allow. */
double ocp_mean_after_step(const ocp_solver *s)
{
    const ocp_workspace *w = s->w;
    lanes sum = ZERO;
    for (int j = 0; j < w->sides; j++)
        sum += (w->gap[j] + s->longest * change_of_gap(w, j)) *
               (s->now->z[j] + s->longest_z * w->step.z[j]);
    return total(sum) / w->bounds;
}

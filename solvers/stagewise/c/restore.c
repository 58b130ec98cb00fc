/* The way back to feasibility, when Newton's steps for the constraints lead nowhere.
 *
 * Far from feasibility the linearised constraints may ask for the impossible. This phase descends
 * instead on the barrier function plus a quadratic penalty, which it stiffens as it settles. The
 * objective stays in, so that it returns to a good point and not merely to a feasible one.
 */
#include "solver.h"

#define FIRST_SOFTNESS 0.1 /* over N^2, as a defect is 1 / N of a change and a costate N costs */
#define LAST_SOFTNESS 1e-12
#define STIFFENING 10.0
#define SETTLED 0.1      /* a step that promises less than this share of the penalty */
#define SHORT 0.1        /* and is shorter than this, in typical sizes */
#define NEAR_ENOUGH 1e-2 /* over N: the violation at which Newton's method takes over again */
#define PROGRESS 0.1     /* and at most this share of the violation at the start */
#define STUCK 0.95       /* share of the squared violation that a stiffer penalty leaves */
#define MOST_STUCK 3
#define LEAST_BARRIER 1e-4 /* scaled; with less, the iterate could not leave its bounds */
#define FIRST_DAMPING 0.1
#define DAMPING_DECAY 5.0

static ocp_status descend(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const double tolerance = s->controller->tolerance;
    const double goal = max(tolerance, min(NEAR_ENOUGH / N, PROGRESS * s->at.worst));
    double damping = FIRST_DAMPING, squares = INFINITY;
    int stuck = 0;

    s->mu = max(s->mu, LEAST_BARRIER * s->unit);
    for (int i = 0; i < DUALS; i++) s->now->y[i] = ZERO;
    if (!ocp_refresh(s)) return OCP_EVALUATION_ERROR;
    for (int j = 0; j < w->sides; j++)
        s->now->z[j] = s->mu * w->side[j].sign * w->side[j].sign / w->gap[j];

    for (ocp_status limit;;) {
        if (ocp_exhausted(s, &limit)) return limit;
        if (!ocp_factor_convex(s, damping)) return OCP_STALLED;
        ocp_aim(s, s->mu, 0);
        if (!ocp_newton_step(s)) return OCP_STALLED;
        s->controller->iterations++;
        const double kept = ocp_penalty_search(s), penalty = s->at.squares / (2 * s->compliance);
        if (kept == 0 && !ocp_refresh(s)) return OCP_EVALUATION_ERROR;
        damping = s->shift * (kept == 1 ? 1 / DAMPING_DECAY : 1 / max(kept, 1 / STIFFENING));
        TRACE("penalty");

        /* A long step promises little only because the damping keeps it within the radius. */
        const int small = -s->slope < SETTLED * (penalty + SETTLED * s->mu * N);
        const int settled = kept == 0 || (s->length > 0.5 && small && ocp_stride(s) < SHORT);
        if ((settled || s->length == 1) && s->at.worst <= goal) return OCP_OPTIMAL;
        if (!settled) continue;
        /* Until the penalty outweighs the objective, it is no sign that it moves nothing. */
        stuck = s->at.squares > STUCK * squares && penalty > s->variation * N ? stuck + 1 : 0;
        squares = s->at.squares;
        s->softness /= STIFFENING;
        if (stuck == MOST_STUCK || s->softness * N * N < LAST_SOFTNESS)
            return kept > 0 && s->at.worst > sqrt(tolerance) / N ? OCP_INFEASIBLE : OCP_STALLED;
    }
}

/* Returns OCP_OPTIMAL if the main iteration can go on. */
ocp_status ocp_restore(ocp_solver *s)
{
    s->softness = FIRST_SOFTNESS / N / N;
    const ocp_status status = descend(s);
    s->softness = s->last_shift = 0;
    return status;
}

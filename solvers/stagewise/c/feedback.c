/* The optimum's response to its fixed start, from the factors in hand: a step along the tangent of
 * the path of optima, as in the advanced-step controller of Zavala and Biegler (2009). */
#include "solver.h"

#define OVERSHOOT 0.1 /* of the step: what bounds may cut off it, and what curvature may add */
#define INACTIVE 1e-4 /* scaled: a smaller multiplier does not hold anything at its bound */

/* Factor at the optimum in `now`, and clear the right-hand side. Returns whether that worked. */
int ocp_ready_tangent(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    s->lagging = 0;
    if (!ocp_factor_convex(s, 0)) return 0;
    memset(w->force, 0, sizeof w->force), memset(w->miss, 0, sizeof w->miss);
    memset(&w->step, 0, sizeof w->step);
    s->aimed = 0;
    ocp_substitute(s);
    w->prepared_point = s->now == &w->points[1], w->prepared_unit = s->unit;
    memcpy(w->prepared_for, s->controller->parameters, sizeof w->prepared_for);
    return 1;
}

/* Move the optimum to the start that the parameters now give, and store it as the plan. Returns 0
 * if that cannot be trusted, as more than the start has changed, or the active bounds do. */
int ocp_follow_tangent(ocp_solver *s)
{
    ocp_controller *c = s->controller;
    ocp_workspace *w = s->w;
    ocp_point *now = &w->points[w->prepared_point], *step = &w->step;
    lanes reach = ZERO, cut = ZERO, pushed = ZERO, pulled = ZERO;
    double move[NX];
    for (int i = 0; i < OCP_PARAMETERS; i++)
        if (ocp_roles[i] != OCP_ONLY_A_START && c->parameters[i] != w->prepared_for[i]) return 0;
    s->now = now, s->trial = &w->points[!w->prepared_point];
    for (int i = 0; i < NX; i++) move[i] = ocp_measured[i] ? w->lower[i] - AT(&now->v[i], 0) : 0;
    ocp_step_from(s, move);

    for (int j = 0; j < w->sides; j++) {
        const int entry = w->limited[j];
        const lanes opening = w->side[j].sign * step->v[entry];
        const lanes change = -now->z[j] * opening * w->nearness[j], z = now->z[j] + change;
        cut = larger(cut, -(w->gap[j] + opening) * w->inverse_size[entry]);
        pushed = larger(pushed, magnitude(change) * w->size[entry]);
        pulled = larger(pulled, -z * w->size[entry]);
        now->z[j] = larger(z, ZERO);
    }
    for (int i = 0; i < PRIMALS; i++) {
        reach = larger(reach, magnitude(step->v[i]) * w->inverse_size[i]);
        now->v[i] += step->v[i];
    }
    for (int i = 0; i < DUALS; i++) now->y[i] += step->y[i];
    ocp_clip(s);
    ocp_evaluate(s, now, OCP_VALUES);
    ocp_set_slacks(s);
    ocp_measure_point(s, now, &s->at);

    const double allowed = OVERSHOOT * largest(reach) + c->tolerance;
    const int holds = largest(cut) <= allowed && s->at.worst <= allowed &&
                      largest(pulled) <= OVERSHOOT * largest(pushed) + INACTIVE * w->prepared_unit;
    if (!isfinite(s->at.f + s->at.squares) || !(holds || c->max_iterations <= 1)) return 0;
    ocp_store_plan(s, &c->plan);
    return 1;
}

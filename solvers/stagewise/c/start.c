/* The first iterate, from the declared guess or from a plan; and the plan from the last. */
#include "solver.h"

#define PUSH 1e-2    /* of its size, or of the room between its bounds: a guess's clearance */
#define WIDE_GAP 0.1 /* of its size: beyond this, a multiplier starts on the central path */
/* The further a plan is from meeting the constraints, the more its active bounds may change, and
 * the larger the barrier parameter that it resumes from: a share of its squared violation, up to
 * the largest. */
#define MISFIT_SHARE 0.1
#define LARGEST_BARRIER 1e-2

static int earlier(int a, int b) { return a < b ? a : b; }

void ocp_load_guess(ocp_solver *s)
{
    const ocp_controller *c = s->controller;
    for (int b = 0; b < BLOCKS; b++) {
        lanes tabulated[OCP_ROOM(OCP_TABULATED)];
        for (int i = 0; i < OCP_ROOM(OCP_TABULATED); i++)
            for (int lane = 0; lane < LANES; lane++)
                AT(&tabulated[i], lane) = c->setup->guesses[earlier(b * LANES + lane, N)][i];
        ocp_guess(s->w->when[b], c->parameters, tabulated, s->now->v + b * NV);
    }
    for (int i = 0; i < SLACKS; i++) /* the plan has to be finite even if the guess is not */
        s->now->v[i] = WHERE(magnitude(s->now->v[i]) < ALL(INFINITY), s->now->v[i], ZERO);
    for (int i = 0; i < DUALS; i++) s->now->y[i] = ZERO;
    ocp_impose_limits(s);
}

/* Load a plan as it stands `later` steps on. The last values are held to fill the end, and the
 * last nodes keep their multipliers, which are those of the end of the horizon. */
void ocp_load_plan(ocp_solver *s, const ocp_plan *plan, double later)
{
    ocp_workspace *w = s->w;
    ocp_point *now = s->now;
    lanes *pushes = w->spare.v; /* the bounds' multipliers, until there are sides to give them to */
    const int whole = (int)min(later, N);
    const double share = min(later, N) - whole;
    for (unsigned k = 0; k <= N; k++) {
        const int node = earlier((int)k + whole, N), interval = earlier(node, N - 1);
        UNROLLED_FOR (int i = 0; i < NV; i++) {
            NODE(now->v, NV, k, i) = plan->values[node][i];
            NODE(pushes, NV, k, i) = plan->bound_multipliers[k < N ? interval : N][i];
        }
        for (int i = 0; share > 0 && node < N && i < NV; i++)
            NODE(now->v, NV, k, i) += share * (plan->values[node + 1][i] - plan->values[node][i]);
        UNROLLED_FOR (int i = 0; i < NX; i++) NODE(now->y, NX, k, i) = plan->costates[interval][i];
        for (int i = 0; i < NG; i++)
            NODE(now->y + FIRST_ROW, NG, k, i) = plan->row_multipliers[interval * NG + i];
    }
    for (int i = 0; i < OCP_END_ROWS; i++)
        now->y[FIRST_ROW + BLOCKS * NG + i] = ALL(plan->row_multipliers[N * NG + i]);
    ocp_impose_limits(s);
    for (int i = 0; i < DUALS; i++) now->y[i] = WHERE(w->imposed[i] > ZERO, now->y[i], ZERO);
    for (int r = 0; r < ROWS; r++) pushes[SLACKS + r] = now->y[FIRST_ROW + r];
    for (int j = 0; j < w->sides; j++)
        now->z[j] = larger(-w->side[j].sign * pushes[w->limited[j]], ZERO);
}

void ocp_store_plan(const ocp_solver *s, ocp_plan *plan)
{
    ocp_workspace *w = s->w;
    const ocp_point *now = s->now;
    lanes *pushes = w->spare.v;
    for (int i = 0; i < PRIMALS; i++) pushes[i] = (w->movable[i] - 1.0) * w->lagrangian[i];
    for (int j = 0; j < w->sides; j++) pushes[w->limited[j]] -= w->side[j].sign * now->z[j];
    for (unsigned k = 0; k <= N; k++) {
        const int limits = k == 0 ? INITIAL_LIMITS : k < N ? STAGE_LIMITS : FINAL_LIMITS;
        UNROLLED_FOR (int i = 0; i < NV; i++) {
            plan->values[k][i] =
                min(max(NODE(now->v, NV, k, i), w->lower[limits + i]), w->upper[limits + i]);
            plan->bound_multipliers[k][i] = NODE(pushes, NV, k, i);
        }
        for (int i = NX; k > 0 && (OCP_DATA > 0 || k == N) && i < NV; i++)
            if (ocp_gates[i] && NODE(w->when, 2 + OCP_DATA, k, ocp_gates[i]) == 0)
                plan->values[k][i] = plan->values[k - 1][i];
        if (k == N) break;
        UNROLLED_FOR (int i = 0; i < NX; i++) plan->costates[k][i] = NODE(now->y, NX, k, i);
        for (int i = 0; i < NG; i++)
            plan->row_multipliers[k * NG + i] = NODE(now->y + FIRST_ROW, NG, k, i);
    }
    ocp_gain(w, plan->gain);
    for (int i = 0; i < OCP_END_ROWS; i++)
        plan->row_multipliers[N * NG + i] = total(now->y[FIRST_ROW + BLOCKS * NG + i]);
    plan->objective = OCP_SIGN * s->at.f + 0.0;
    plan->violation = s->at.worst;
}

/* Replace the states by those that the controls lead to, within their bounds. Returns whether
 * they stay finite. An implicit method's are held at their first values instead. */
int ocp_simulate(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    for (int k = 0; k < N; k++) {
        const int b = k / LANES;
        for (int i = 0; i < OCP_INNER_STATES; i++)
            NODE(s->now->v, NV, k, NC + i) = NODE(s->now->v, NV, k, i / OCP_POINTS);
        ocp_stage.evaluate(s->now->v + b * NV, w->when[b], s->controller->parameters, s->now->y,
                           s->now->y, OCP_VALUES, w->stage[b]);
        for (int i = 0; i < NX; i++) {
            const double x = AT(&w->stage[b][1 + i], k % LANES);
            if (!isfinite(x)) return 0;
            NODE(s->now->v, NV, k + 1, i) =
                min(max(x, w->lower[STAGE_LIMITS + i]), w->upper[STAGE_LIMITS + i]);
        }
    }
    ocp_impose_limits(s);
    return 1;
}

/* Move every variable by up to this share of its size, in the same way on every machine. */
void ocp_perturb(ocp_solver *s, double share)
{
    for (int i = 0; i < NV; i++) {
        s->random = (s->random * 1103515245ul + 12345ul) % 0x80000000ul;
        const double drift = (double)s->random / 0x80000000ul;
        for (int k = 0; k <= N; k++)
            NODE(s->now->v, NV, k, i) +=
                share * NODE(s->w->size, NV, k, i) * cos((3.0 * k / N + 7) * drift);
    }
    ocp_impose_limits(s);
}

/* Move the entry that side j limits until its gap is `wanted`, but not far towards its other side.
 * Returns whether anything moved. */
static int clear_bound(ocp_solver *s, int j, lanes wanted, double share_of_room)
{
    const ocp_workspace *w = s->w;
    const int entry = w->limited[j];
    const int other = j > 0 && w->limited[j - 1] == entry ? j - 1 : j + 1;
    if (other < w->sides && w->limited[other] == entry) {
        const lanes room = w->side[j].offset + w->side[other].offset;
        wanted = WHERE(w->side[other].sign == ZERO, wanted, smaller(wanted, share_of_room * room));
    }
    const lanes sign = w->side[j].sign, gap = sign * s->now->v[entry] + w->side[j].offset;
    const lanes push = sign * larger(wanted - gap, ZERO);
    s->now->v[entry] += push;
    return ANY(push != ZERO);
}

/* A static variable's bounds are at the first node, so the others must follow that one. */
static void carry_statics(ocp_solver *s)
{
    for (int i = OCP_MOVING_STATES; IS_STATIC(i); i++) {
        const double value = AT(&s->now->v[i], 0);
        for (int b = 0; b < BLOCKS; b++) s->now->v[b * NV + i] = ALL(value);
    }
}

/* Start from the values in `now`, with this scaled barrier parameter. Returns whether the model
 * is defined there. */
int ocp_start_cold(ocp_solver *s, double barrier)
{
    ocp_workspace *w = s->w;
    ocp_size_afresh(s, 0);
    for (int j = 0; j < w->variable_sides; j++)
        clear_bound(s, j, PUSH * w->size[w->limited[j]], PUSH);
    carry_statics(s);
    const int curved = ocp_evaluate(s, s->now, OCP_DERIVATIVES);
    ocp_size_functions(s);
    ocp_set_slacks(s);
    for (int j = w->variable_sides; j < w->sides; j++)
        clear_bound(s, j, PUSH * w->size[w->limited[j]], PUSH);
    const int defined = ocp_measure_point(s, s->now, &s->at);
    s->rough = 1, s->unit = s->variation, s->mu = barrier * s->variation;
    for (int j = 0; j < w->sides; j++)
        s->now->z[j] = s->mu * w->side[j].sign * w->side[j].sign *
                       smaller(1.0 / w->gap[j], w->inverse_size[w->limited[j]] / WIDE_GAP);
    return ocp_residuals(s) && defined && curved;
}

/* Start from the values and multipliers in `now`, moved onto the central path: each pair of a gap
 * and a multiplier takes the product mu, and the smaller of the two gives way. */
int ocp_start_warm(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    ocp_size_afresh(s, 1);
    carry_statics(s);
    int curved = ocp_evaluate(s, s->now, OCP_DERIVATIVES), moved = 0;
    ocp_size_functions(s);
    ocp_set_slacks(s);
    ocp_measure_point(s, s->now, &s->at);
    s->leverage = s->mean = s->bought = 0;
    ocp_size_objective(s);
    const double misfit = MISFIT_SHARE * s->at.worst * s->at.worst;
    const double scaled = min(LARGEST_BARRIER, max(misfit, s->controller->tolerance / 11)),
                 root = sqrt(scaled);
    s->mu = scaled * s->unit, s->rough = scaled == LARGEST_BARRIER;
    for (int j = 0; j < w->sides; j++) {
        const lanes size = w->size[w->limited[j]];
        const lanes wanted = smaller(s->mu / s->now->z[j], root * size);
        moved |= clear_bound(s, j, wanted, 0.25) && j < w->variable_sides;
    }
    carry_statics(s);
    if (moved)
        curved = ocp_evaluate(s, s->now, curved && !OCP_SMALL ? OCP_SLOPES : OCP_DERIVATIVES);
    s->lagging = 0; /* there are no factors yet */
    const int defined = ocp_measure_point(s, s->now, &s->at);
    for (int j = 0; j < w->sides; j++)
        s->now->z[j] = larger(s->now->z[j], s->mu * w->side[j].sign * w->side[j].sign / w->gap[j]);
    return ocp_residuals(s) && defined && curved;
}

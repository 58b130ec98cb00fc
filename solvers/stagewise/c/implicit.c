/* An implicit method's own variables z, eliminated from the Newton system by its own rows G.
 *
 * They are the last NZ entries of a node, and the first NZ rows. With G_z dz + G_v dv = -miss,
 *
 *     dz = S dv + d,    S = -G_z^-1 G_v,    d = -G_z^-1 miss,
 *
 * so riccati.c sees only the NC entries before them. Giving these rows a compliance like the others
 * would square the condition of G_z, which for a stiff model is too large already.
 */
#include "solver.h"

#if NZ > 0
#define SMALLEST_PIVOT 1e-12 /* scaled */

static void exchange(lanes *a, lanes *b, int lane)
{
    const double kept = AT(a, lane);
    AT(a, lane) = AT(b, lane), AT(b, lane) = kept;
}

/* Factor G_z = L U in place, by Gauss's method with partial pivoting, with 1 / U on the diagonal.
 * G_v takes part in the elimination. */
static void decompose(const ocp_workspace *w, int b, ocp_implicit *e)
{
    const lanes *weight = w->weight + FIRST_ROW + b * NG;
    lanes scale[NZ];
    for (int i = 0; i < NZ; i++) scale[i] = weight[i] + (1.0 - w->imposed[FIRST_ROW + b * NG + i]);
    for (int j = 0; j < NZ; j++) {
        lanes best = ZERO, chosen = ALL(j);
        for (int i = j; i < NZ; i++) {
            const lanes size = magnitude(e->G[i][NC + j]) * scale[i];
            chosen = WHERE(size > best, ALL(i), chosen), best = larger(size, best);
        }
        for (int lane = 0; lane < LANES; lane++) {
            const int i = e->pivots[j][lane] = (int)AT(&chosen, lane);
            for (int m = 0; i != j && m < NV; m++) exchange(&e->G[j][m], &e->G[i][m], lane);
            exchange(&scale[j], &scale[i], lane);
        }
        const lanes least = SMALLEST_PIVOT / (scale[j] * w->sizes[NC + j]), *row = e->G[j];
        e->G[j][NC + j] = 1.0 / WHERE(magnitude(row[NC + j]) > least, row[NC + j], least);
        for (int i = j + 1; i < NZ; i++) {
            if (!ANY(e->G[i][NC + j] != ZERO)) continue;
            const lanes l = e->G[i][NC + j] *= row[NC + j];
            for (int m = 0; m < NC; m++) e->G[i][m] -= l * row[m];
            for (int m = NC + j + 1; m < NV; m++) e->G[i][m] -= l * row[m];
        }
    }
}

/* to += factor * from, over the entries that are kept. Most factors are zero in a large model. */
INLINE void add_row(lanes *to, lanes factor, const lanes *from)
{
    if (!ANY(factor != ZERO)) return;
    UNROLLED_FOR (int m = 0; m < NC; m++) to[m] += factor * from[m];
}

/* Put S in the place of G_v. Reduce the block's Hessian, and set F to the next state's Jacobian. */
void ocp_condense(ocp_workspace *w, int b)
{
    ocp_implicit *e = &w->implicit[b];
    const lanes *out = w->stage[b];
    const ocp_entry *at = ocp_stage.jacobian_entries;
    memset(e->G, 0, sizeof e->G);
    for (int i = 0; i < ocp_stage.hessian - ocp_stage.jacobian && at[i].row < NZ; i++)
        e->G[at[i].row][at[i].column] = out[ocp_stage.jacobian + i];
    decompose(w, b, e);
    for (int j = NZ - 1; j >= 0; j--) {
        for (int i = j + 1; i < NZ; i++) add_row(e->G[j], e->G[j][NC + i], e->G[i]);
        for (int m = 0; m < NC; m++) e->G[j][m] *= -e->G[j][NC + j];
    }
    for (int j = 0; j < NZ; j++) {
        lanes *pull = w->hessian[NC + j];
        for (int i = NC + j + 1; i < NV; i++) pull[i] = w->hessian[i][NC + j];
        memcpy(e->H[j], pull, sizeof e->H[j]);
        for (int i = 0; i < NZ; i++) add_row(pull, pull[NC + i], e->G[i]);
        for (int m = 0; m < NC; m++) {
            add_row(w->hessian[m], e->G[j][m], pull);
            add_row(w->hessian[m], e->H[j][m], e->G[j]);
        }
    }
    for (int i = 0; i < DYNAMICS; i++) {
        const ocp_entry to = dynamics_entries[i];
        if (to.column >= NC) add_row(w->F[to.row], out[STAGE_DYNAMICS + i], e->G[to.column - NC]);
    }
}

/* Put d in the step, and add what it does to the force on the other entries and to the defects. */
void ocp_condense_forces(ocp_workspace *w)
{
    for (int b = 0; b < BLOCKS; b++) {
        ocp_implicit *e = &w->implicit[b];
        lanes *d = e->d, *force = w->force + b * NV;
        for (int j = 0; j < NZ; j++) d[j] = -w->miss[FIRST_ROW + b * NG + j];
        for (int j = 0; j < NZ; j++)
            for (int lane = 0; lane < LANES; lane++) exchange(d + j, d + e->pivots[j][lane], lane);
        for (int j = 0; j < NZ; j++)
            for (int i = 0; i < j; i++) d[j] -= e->G[j][NC + i] * d[i];
        for (int j = NZ - 1; j >= 0; j--) {
            for (int i = j + 1; i < NZ; i++) d[j] -= e->G[j][NC + i] * d[i];
            d[j] *= e->G[j][NC + j];
        }
        for (int j = 0; j < NZ; j++) {
            lanes pull = force[NC + j];
            for (int i = 0; i < NZ; i++) pull += e->H[j][NC + i] * d[i];
            add_row(force, pull, e->G[j]), add_row(force, d[j], e->H[j]);
        }
        memcpy(w->defects + b * NX, w->miss + b * NX, NX * sizeof(lanes));
        for (int i = 0; i < DYNAMICS; i++) {
            const ocp_entry to = dynamics_entries[i];
            if (to.column >= NC)
                w->defects[b * NX + to.row] += w->stage[b][STAGE_DYNAMICS + i] * d[to.column - NC];
        }
    }
}

/* Complete the step with dz, and with the multipliers of G, which balance the force on z. */
void ocp_expand_step(ocp_workspace *w)
{
    for (int b = 0; b < BLOCKS; b++) {
        ocp_implicit *e = &w->implicit[b];
        lanes *dv = w->step.v + b * NV, *dy = w->step.y + FIRST_ROW + b * NG;
        for (int j = 0; j < NZ; j++) {
            dv[NC + j] = e->d[j];
            for (int m = 0; m < NC; m++) dv[NC + j] += e->G[j][m] * dv[m];
        }
        for (int j = 0; j < NZ; j++) {
            dy[j] = -w->force[b * NV + NC + j];
            for (int m = 0; m < NV; m++) dy[j] -= e->H[j][m] * dv[m];
        }
        for (int i = 0; i < DYNAMICS; i++) {
            const ocp_entry to = dynamics_entries[i];
            if (to.column >= NC)
                dy[to.column - NC] -= w->stage[b][STAGE_DYNAMICS + i] * w->step.y[b * NX + to.row];
        }
        for (int j = 0; j < NZ; j++) {
            dy[j] *= e->G[j][NC + j] * w->imposed[FIRST_ROW + b * NG + j];
            for (int i = j + 1; i < NZ; i++) dy[i] -= e->G[j][NC + i] * dy[j];
        }
        for (int j = NZ - 1; j >= 0; j--)
            for (int i = 0; i < j; i++) dy[i] -= e->G[j][NC + i] * dy[j];
        for (int j = NZ - 1; j >= 0; j--)
            for (int lane = 0; lane < LANES; lane++)
                exchange(dy + j, dy + e->pivots[j][lane], lane);
    }
}
#endif

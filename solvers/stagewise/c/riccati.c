/* The Newton system, solved node by node.
 *
 *     [ H + diagonal    J'          ] [ dv ]     [ force ]
 *     [ J              -compliance  ] [ dy ] = - [ miss  ]
 *
 * The rows and their slacks are eliminated within each node, which adds J' stiffness J to H. What
 * is left is a linear-quadratic control problem. Going backwards, with F the Jacobian of the next
 * state and x' P x / 2 + p' x the cost from the next node on,
 *
 *     M = H + F' P F,    q = force + F' (P miss + p),
 *
 * and eliminating the controls from M and q leaves this node's P and p. The system has the inertia
 * of a minimum if and only if all those pivots are positive.
 *
 * The defects have a compliance, their `give`, only while feasibility is being restored.
 */
#include "products.h"

#define SMALLEST_PIVOT 1e-13 /* scaled */
#define SAME_BARRIER 1e-2    /* of a pivot */
#if NZ > 0
#define DEFECTS defects
#else
#define DEFECTS miss
#endif

/* The lower triangle of the Hessian at each node of a block, with the rows eliminated. */
static void assemble(ocp_workspace *w, int b)
{
    for (int i = 0; i < NV; i++) {
        PACKS_FOR (int j = 0; j < OCP_PACKED(NV); j++) {
            if (!IN_TRIANGLE(i, j)) break;
            PACKS_FOR (int m = 0; m < LANES; m++) w->hessian[i][j * LANES + m] = ZERO;
        }
        w->hessian[i][i] = w->factored[b * NV + i] = w->diagonal[b * NV + i];
    }
    for (int i = b; i < PIECES; i = i < BLOCKS ? BLOCKS : i + 1) {
        const ocp_piece piece = piece_of(w, i);
        if (piece.block != b) continue;
        const ocp_kernel *k = piece.kernel;
        for (int e = 0; e < k->outputs - k->hessian; e++) {
            const ocp_entry at = k->hessian_entries[e];
            w->hessian[at.row][at.column] += piece.out[k->hessian + e];
        }
        const ocp_entry *at = k->jacobian_entries;
        const lanes *J = piece.out + k->jacobian;
        for (int e = 0; e < k->hessian - k->jacobian; e++) {
            if (i < BLOCKS && at[e].row < NZ) continue;
            const lanes stiff = w->stiffness[piece.row + at[e].row] * J[e];
            for (int f = e; f >= 0 && at[f].row == at[e].row; f--)
                w->hessian[at[e].column][at[f].column] += stiff * J[f];
        }
    }
#if OCP_DENSE
    if (NZ > 0) memset(w->F, 0, sizeof w->F);
    for (int e = 0; e < DYNAMICS; e++) {
        const ocp_entry at = dynamics_entries[e];
        if (NZ == 0 || at.column < NC) w->F[at.row][at.column] = w->stage[b][STAGE_DYNAMICS + e];
    }
#if NZ > 0
    ocp_condense(w, b);
#endif
    for (int i = 0; i < NX; i++)
        PACKS_FOR (int j = 0; j < VP; j++) {
            lanes by_node[LANES];
            transpose(&w->F[i][j * LANES], 1, by_node, 1);
            PACKS_FOR (int m = 0; m < LANES; m++) w->factors[b * LANES + m].F[i][j] = by_node[m];
        }
#endif
    for (int i = 0; i < NC; i++)
        PACKS_FOR (int j = 0; j < VP; j++)
            if (IN_TRIANGLE(i, j))
                transpose(&w->hessian[i][j * LANES], 1, &w->unpacked[0][i][j], NC * VP);
}

/* Factor A = L D L' in place, with 1 / D on the diagonal. A pivot's `floor` is infinite if its
 * variable is fixed, and then it is skipped. */
static int factor_dense(double A[NX][NX], const double *floor)
{
    for (int j = NX - 1; j >= 0; j--) {
        if (isinf(floor[j])) {
            for (int i = 0; i <= j; i++) A[j][i] = 0;
            continue;
        }
        if (!(A[j][j] > floor[j])) return 0;
        A[j][j] = 1 / A[j][j];
        for (int i = j - 1; i >= 0; i--) {
            const double l = A[j][i] * A[j][j];
            for (int m = 0; m <= i; m++) A[i][m] -= l * A[j][m];
            A[j][i] = l;
        }
    }
    return 1;
}

static void solve_dense(double A[NX][NX], double *x)
{
    for (int j = NX - 1; j >= 0; j--)
        for (int i = 0; A[j][j] != 0 && i < j; i++) x[i] -= A[j][i] * x[j];
    for (int j = 0; j < NX; j++) {
        x[j] *= A[j][j];
        for (int i = 0; A[j][j] != 0 && i < j; i++) x[j] -= A[j][i] * x[i];
    }
}

/* With a compliant defect, the cost from the next node on is seen through a spring. Eliminating
 * its stretch, one state at a time, turns P into P (1 + give P)^-1. */
RARE int soften(lanes P[NX][XP], const double *give)
{
    for (int j = 0; j < NX; j++) {
        const double pivot = 1 + give[j] * AT(P[j], j);
        lanes row[XP];
        if (!(pivot > 0)) return 0;
        for (int m = 0; m < XP; m++) row[m] = P[j][m] * sqrt(give[j] / pivot);
        for (int i = 0; i < NX; i++)
            for (int m = 0; m < XP; m++) P[i][m] -= AT(row, i) * row[m];
    }
    return 1;
}

/* Eliminate the controls from the lower triangle of M, and keep what remains as P. */
INLINE int eliminate(lanes M[][VP], const double *movable, const double *floor, ocp_factors *node)
{
    UNROLLED_FOR (int j = NC - 1; j >= NX; j--) {
        const double pivot = AT(&M[j][j / LANES], j % LANES);
        double inverse = 0;
        if (movable[j * LANES] != 0) {
            if (!(pivot > floor[j])) return 0;
            inverse = 1 / pivot;
        }
        node->inverse[j - NX] = inverse;
        PACKS_FOR (int m = 0; m < VP; m++)
            if (IN_TRIANGLE(j, m)) node->L[j - NX][m] = M[j][m] * inverse;
        UNROLLED_FOR (int i = NX; i < j; i++)
            PACKS_FOR (int m = 0; m < VP; m++)
                if (IN_TRIANGLE(i, m)) M[i][m] -= AT(M[j], i) * node->L[j - NX][m];
    }
    /* Mirror it exactly: unstable dynamics would amplify any asymmetry from node to node. */
    UNROLLED_FOR (int i = 0; i < XP; i++)
        UNROLLED_FOR (int j = 0; j <= i; j++) {
            lanes own[LANES], mirrored[LANES];
            PACKS_FOR (int m = 0; m < LANES; m++) own[m] = M[i * LANES + m][j];
            UNROLLED_FOR (int u = NX; u < NC; u++)
                PACKS_FOR (int m = 0; m < LANES; m++)
                    own[m] -= AT(M[u], i * LANES + m) * node->L[u - NX][j];
            transpose(own, 1, mirrored, 1);
            PACKS_FOR (int m = 0; m < LANES; m++) {
                if (j < i) node->P[j * LANES + m][i] = mirrored[m];
                if (i * LANES + m < NX)
                    node->P[i * LANES + m][j] =
                        j < i ? own[m] : WHERE(LANE_NUMBERS > ALL(m), mirrored[m], own[m]);
            }
        }
    return 1;
}

/* Whether a block's factors will do again: the Hessian is the same, and its barrier nearly. */
static int is_unchanged(ocp_workspace *w, int b)
{
    for (int k = b * LANES; k < b * LANES + LANES && k <= N; k++)
        for (int i = 0; i < NC; i++) {
            const ocp_factors *node = &w->factors[k];
            const double change = NODE(w->diagonal, NV, k, i) - NODE(w->factored, NV, k, i);
            const double pivot = i < NX ? AT(node->P[i], i) : 1 / node->inverse[i - NX];
            if (!(fabs(change) <= SAME_BARRIER * fabs(pivot))) return 0;
        }
    return 1;
}

/* Returns whether the inertia is right. */
int ocp_factor(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    double floor[NC];
    for (int i = 0; i < NC; i++) floor[i] = SMALLEST_PIVOT * s->unit / (w->sizes[i] * w->sizes[i]);
    int last = N;
    while (ROWS == 0 && s->lagging && s->shift == 0 && last >= 0 && is_unchanged(w, last / LANES))
        last = last / LANES * LANES - 1;
    for (int k = last; k >= 0; k--) {
        const int b = k / LANES, lane = k % LANES;
        lanes M[VP * LANES][VP];
        if (k == N || lane == LANES - 1) assemble(w, b);
        UNROLLED_FOR (int i = 0; i < VP * LANES; i++)
            PACKS_FOR (int j = 0; j < VP; j++)
                if (IN_TRIANGLE(i, j)) M[i][j] = i < NC ? w->unpacked[lane][i][j] : ZERO;
        if (k < N) add_cost_to_go(M, w, (unsigned)k);
        if (!eliminate(M, &AT(&w->movable[b * NV], lane), floor, &w->factors[k])) return 0;
        if (s->softness > 0 && k > 0 && !soften(w->factors[k].P, s->give)) return 0;
    }
    for (int i = 0; i < NX; i++) {
        for (int j = 0; j <= i; j++) w->start[i][j] = AT(w->factors[0].P[i], j);
        if (AT(&w->movable[i], 0) == 0) floor[i] = INFINITY;
    }
    return factor_dense(w->start, floor);
}

/* out = P x + p. */
INLINE void costate_at(const ocp_factors *node, const double *x, int stride, double *out)
{
    lanes product[XP];
    PACKS_FOR (int j = 0; j < XP; j++) product[j] = x[0] * node->P[0][j];
    UNROLLED_FOR (int i = 1; i < NX; i++)
        PACKS_FOR (int j = 0; j < XP; j++) product[j] += x[i * stride] * node->P[i][j];
    UNROLLED_FOR (int i = 0; i < NX; i++) out[i] = AT(product, i) + node->q[i];
}

/* The same for p: with the softened P, it becomes p - P give p. */
RARE void through_springs(ocp_factors *node, const double *give)
{
    double stretch[NX], softened[NX];
    for (int i = 0; i < NX; i++) stretch[i] = -give[i] * node->q[i];
    costate_at(node, stretch, 1, softened);
    for (int i = 0; i < NX; i++) node->q[i] = softened[i];
}

static void sweep_backwards(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    for (int k = N; k >= 0; k--) {
        ocp_factors *node = &w->factors[k];
        const double *force = &NODE(w->force, NV, (unsigned)k, 0);
        double q[VP * LANES] = {0}, pull[NX];
        UNROLLED_FOR (int i = 0; i < NC; i++) q[i] = force[i * LANES];
        if (k < N) {
            costate_at(node + 1, &NODE(w->DEFECTS, NX, (unsigned)k, 0), LANES, pull);
            pull_back(w, (unsigned)k, pull, q);
        }
        UNROLLED_FOR (int j = NC - 1; j >= NX; j--) {
            const int packs = OCP_SMALL ? 0 : NX / LANES;
            PACKS_FOR (int i = 0; i < packs; i++) ((lanes *)q)[i] -= node->L[j - NX][i] * q[j];
            UNROLLED_FOR (int i = packs * LANES; i < j; i++) q[i] -= AT(node->L[j - NX], i) * q[j];
        }
        UNROLLED_FOR (int i = 0; i < NC; i++) node->q[i] = q[i];
        if (s->softness > 0 && k > 0) through_springs(node, s->give);
    }
}

/* The step of the first state, given that of its fixed entries, and the force `q` on the others. */
static void first_state(ocp_workspace *w, const double *q, const double *move, double *x)
{
    for (int i = 0; i < NX; i++) x[i] = q ? -q[i] : 0;
    for (int j = 0; move && j < NX; j++)
        for (int i = 0; move[j] != 0 && i < NX; i++) x[i] -= AT(w->factors[0].P[j], i) * move[j];
    solve_dense(w->start, x);
    for (int i = 0; move && i < NX; i++) x[i] += move[i];
}

static void sweep_forwards(ocp_solver *s, const double *move)
{
    ocp_workspace *w = s->w;
    double start[NX], v[NC];
    first_state(w, w->factors[0].q, move, start);
    UNROLLED_FOR (int i = 0; i < NX; i++) v[i] = start[i];
    for (unsigned k = 0;; k++) {
        const ocp_factors *node = &w->factors[k];
        const double *miss = &NODE(w->DEFECTS, NX, k, 0);
        double *dv = &NODE(w->step.v, NV, k, 0), *dy = &NODE(w->step.y, NX, k, 0);
        double next[NX], costate[NX];
        UNROLLED_FOR (int j = NX; j < NC; j++)
            v[j] = -node->q[j] * node->inverse[j - NX] - dot(node->L[j - NX], v, j);
        UNROLLED_FOR (int i = 0; i < NC; i++) dv[i * LANES] = v[i];
        if (k == N) return;
        UNROLLED_FOR (int i = 0; i < NX; i++) next[i] = miss[i * LANES];
        push_forward(w, k, v, next);
        UNROLLED_FOR (int i = 0; i < NX; i++) v[i] = next[i];
        if (move || s->aimed == 0) continue; /* neither feedback nor a probe needs costates */
        costate_at(node + 1, next, 1, costate);
        UNROLLED_FOR (int i = 0; i < NX; i++) dy[i * LANES] = costate[i];
        if (s->softness > 0)
            UNROLLED_FOR (int i = 0; i < NX; i++) v[i] -= s->give[i] * costate[i];
    }
}

/* Solve for the step in v and y. This overwrites `force`.
 *
 * A slack's equation is diagonal ds - dy = -force, and its `diagonal` holds the reciprocal. */
void ocp_substitute(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    lanes *dy = w->step.y + FIRST_ROW;
    for (int r = 0; r < ROWS; r++)
        dy[r] = w->miss[FIRST_ROW + r] + w->diagonal[SLACKS + r] * w->force[SLACKS + r];
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        for (int e = 0; e < k->hessian - k->jacobian; e++) {
            const int r = piece.row + k->jacobian_entries[e].row;
            w->force[piece.block * NV + k->jacobian_entries[e].column] +=
                piece.out[k->jacobian + e] * w->stiffness[r] * dy[r];
        }
    }
#if NZ > 0
    ocp_condense_forces(w);
#endif
    sweep_backwards(s);
    ocp_step_from(s, NULL);
}

/* The second half of that. With no right-hand side, it can be done for any `move` of the start. */
void ocp_step_from(ocp_solver *s, const double *move)
{
    ocp_workspace *w = s->w;
    lanes *dy = w->step.y + FIRST_ROW;
    sweep_forwards(s, move);
#if NZ > 0
    ocp_expand_step(w);
#endif
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        const int first = i < BLOCKS ? NZ : 0;
        for (int e = 0; e < k->hessian - k->jacobian; e++) {
            const ocp_entry at = k->jacobian_entries[e];
            const lanes dv = w->step.v[piece.block * NV + at.column];
            if (at.row >= first) dy[piece.row + at.row] += piece.out[k->jacobian + e] * dv;
        }
        for (int r = piece.row + first; r < piece.row + rows_of(k); r++) {
            dy[r] *= w->stiffness[r];
            w->step.v[SLACKS + r] = w->diagonal[SLACKS + r] * (dy[r] - w->force[SLACKS + r]);
        }
    }
}

/* The derivative of the first controls by each fixed entry of the first state. */
void ocp_gain(ocp_workspace *w, double gain[][NX])
{
    const ocp_factors *node = w->factors;
    int any_free = 0;
    for (int i = 0; i < NX; i++) any_free |= w->start[i][i] != 0;
    for (int i = 0; i < NX; i++) {
        double move[NX] = {0}, v[NC] = {0};
        v[i] = move[i] = w->start[i][i] == 0;
        if (any_free) first_state(w, NULL, move, v);
        for (int j = NX; j < NX + OCP_CONTROLS; j++)
            gain[j - NX][i] = v[j] = -dot(node->L[j - NX], v, j);
    }
}

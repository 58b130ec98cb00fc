/* The products with F, the Jacobian of the next state, that riccati.c needs. F is either sparse and
 * read from the kernel's outputs, or copied into the factors as a dense matrix. */
#ifndef OCP_PRODUCTS_H
#define OCP_PRODUCTS_H

#include "solver.h"

#define XP OCP_PACKED(NX)
#define VP OCP_PACKED(NC)
/* Whether any of a pack of LANES columns is in the lower triangle. */
#define IN_TRIANGLE(row, pack) ((pack) * LANES <= (row))
#define TILE 3 /* packs: LANES rows of them, and the operands, fill the registers */

/* The product of a row with the first `count` entries of x. */
INLINE double dot(const lanes *row, const double *x, int count)
{
    const int packs = OCP_SMALL ? 0 : count / LANES;
    lanes sum = ZERO;
    PACKS_FOR (int j = 0; j < packs; j++) sum += row[j] * ((const lanes *)x)[j];
    double rest = packs ? total(sum) : 0;
    UNROLLED_FOR (int i = packs * LANES; i < count; i++) rest += AT(row, i) * x[i];
    return rest;
}

#if OCP_DENSE

/* LANES rows and `packs` packs of C = F' B, or of C + F' B, from the `rows` of F that count. The
 * rows of C and of B are `stride` packs long. */
INLINE void multiply_tile(lanes *C, const lanes *F, const short *rows, const lanes *B, int stride,
                          int packs, int add)
{
    lanes sum[LANES][TILE], b[TILE];
    PACKS_FOR (int i = 0; i < LANES; i++)
        PACKS_FOR (int j = 0; j < packs; j++) sum[i][j] = add ? C[i * stride + j] : ZERO;
    for (; rows[1] > 0; rows += 2) {
        const lanes *from = B + rows[0] * stride, *factors = F + rows[0] * VP;
        for (const lanes *stop = F + rows[1] * VP; factors != stop; factors += VP, from += stride) {
            PACKS_FOR (int j = 0; j < packs; j++) b[j] = from[j];
            PACKS_FOR (int i = 0; i < LANES; i++)
                PACKS_FOR (int j = 0; j < packs; j++) sum[i][j] += AT(factors, i) * b[j];
        }
    }
    PACKS_FOR (int i = 0; i < LANES; i++)
        PACKS_FOR (int j = 0; j < packs; j++) C[i * stride + j] = sum[i][j];
}

/* C = F' B at node k; or if `lower`, C += F' B in its lower triangle. */
INLINE void multiply(lanes *C, const ocp_workspace *w, unsigned k, const lanes *B, int stride,
                     int lower)
{
    for (int i = 0; i < VP; i++)
        for (int j = 0, left = lower ? i + 1 : stride; left > 0; j += TILE, left -= TILE)
            PACKS_FOR (int packs = 1; packs <= TILE; packs++)
                if (packs <= stride && packs == (left < TILE ? left : TILE))
                    multiply_tile(C + i * LANES * stride + j, w->factors[k].F[0] + i, w->F_rows[i],
                                  B + j, stride, packs, lower);
}

/* M += F' P F, as two products with F' and a transposition between them. */
INLINE void add_cost_to_go(lanes M[][VP], const ocp_workspace *w, unsigned k)
{
    lanes FtP[VP * LANES][XP], PF[XP * LANES][VP];
    multiply(FtP[0], w, k, w->factors[k + 1].P[0], XP, 0);
    for (int i = 0; i < VP; i++)
        PACKS_FOR (int j = 0; j < XP; j++) transpose(&FtP[i * LANES][j], XP, &PF[j * LANES][i], VP);
    multiply(M[0], w, k, PF[0], VP, 1);
}

/* q += F' pull. */
INLINE void pull_back(const ocp_workspace *w, unsigned k, const double *pull, double *q)
{
    lanes sum[VP];
    PACKS_FOR (int j = 0; j < VP; j++) sum[j] = ((lanes *)q)[j];
    for (int i = 0; i < NX; i++)
        PACKS_FOR (int j = 0; j < VP; j++) sum[j] += pull[i] * w->factors[k].F[i][j];
    PACKS_FOR (int j = 0; j < VP; j++) ((lanes *)q)[j] = sum[j];
}

/* next += F v. */
INLINE void push_forward(const ocp_workspace *w, unsigned k, const double *v, double *next)
{
    for (int i = 0; i < NX; i++) next[i] += dot(w->factors[k].F[i], v, NC);
}

#else

#define SPARSE_F(w, k) (&NODE(w->stage, OCP_STAGE_OUTPUTS, k, STAGE_DYNAMICS))

INLINE void pull_back(const ocp_workspace *w, unsigned k, const double *pull, double *q)
{
    UNROLLED_FOR (int e = 0; e < DYNAMICS; e++)
        q[dynamics_entries[e].column] += SPARSE_F(w, k)[e * LANES] * pull[dynamics_entries[e].row];
}

INLINE void push_forward(const ocp_workspace *w, unsigned k, const double *v, double *next)
{
    UNROLLED_FOR (int e = 0; e < DYNAMICS; e++)
        next[dynamics_entries[e].row] += SPARSE_F(w, k)[e * LANES] * v[dynamics_entries[e].column];
}

INLINE void add_cost_to_go(lanes M[][VP], ocp_workspace *w, unsigned k)
{
    const double *F = SPARSE_F(w, k);
    lanes(*P)[XP] = w->factors[k + 1].P;
    lanes FtP[VP * LANES][XP], PF[XP * LANES][VP];
    UNROLLED_FOR (int i = 0; i < VP * LANES; i++)
        PACKS_FOR (int j = 0; j < XP; j++) FtP[i][j] = ZERO;
    UNROLLED_FOR (int e = 0; e < DYNAMICS; e++)
        PACKS_FOR (int j = 0; j < XP; j++)
            FtP[dynamics_entries[e].column][j] += F[e * LANES] * P[dynamics_entries[e].row][j];
    UNROLLED_FOR (int i = 0; i < VP; i++)
        PACKS_FOR (int j = 0; j < XP; j++) transpose(&FtP[i * LANES][j], XP, &PF[j * LANES][i], VP);
    UNROLLED_FOR (int e = 0; e < DYNAMICS; e++)
        PACKS_FOR (int j = 0; j < VP; j++)
            if (IN_TRIANGLE(dynamics_entries[e].column, j))
                M[dynamics_entries[e].column][j] += F[e * LANES] * PF[dynamics_entries[e].row][j];
}

#endif

#endif

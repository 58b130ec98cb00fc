/* The solver's memory. Nothing here is for the caller, who only has to provide the space.
 *
 * Nodes are stored in blocks of OCP_LANES, entry by entry, so that one instruction serves a whole
 * block: entry i of node k is lane k % OCP_LANES of element (k / OCP_LANES) * width + i.
 */
#ifndef OCP_WORKSPACE_H
#define OCP_WORKSPACE_H

#include "model.h"

#ifndef OCP_LANES
#if defined(__GNUC__) && defined(__AVX__)
#define OCP_LANES 4
#elif defined(__GNUC__) && (defined(__SSE2__) || defined(__aarch64__))
#define OCP_LANES 2
#else
#define OCP_LANES 1
#endif
#endif

/* The layout depends on the lanes, so files built for different ones must fail to link. */
#if OCP_LANES == 4
#define OCP_INIT ocp_init_4_lanes
#elif OCP_LANES == 2
#define OCP_INIT ocp_init_2_lanes
#elif OCP_LANES == 1
#define OCP_INIT (ocp_init)
#else
#error "OCP_LANES must be 1, 2 or 4"
#endif

#if OCP_LANES == 1
typedef double ocp_lanes;
#else
typedef double ocp_lanes __attribute__((vector_size(8 * OCP_LANES), aligned(8)));
#endif

#define OCP_ROOM(n) ((n) > 0 ? (n) : 1) /* C has no empty arrays */
#define OCP_PACKED(n) (((n) + OCP_LANES - 1) / OCP_LANES)
#define OCP_BLOCKS OCP_PACKED(OCP_INTERVALS + 1)
#define OCP_END_ROWS (OCP_INITIAL_ROWS + OCP_FINAL_ROWS)
#define OCP_ROWS (OCP_BLOCKS * OCP_STAGE_ROWS + OCP_END_ROWS)
#define OCP_PRIMALS (OCP_BLOCKS * OCP_WIDTH + OCP_ROWS) /* the variables, then the slacks */
#define OCP_DUALS (OCP_BLOCKS * OCP_STATES + OCP_ROWS)  /* the defects, then the rows */
#define OCP_SIDES OCP_ROOM(OCP_BLOCKS *OCP_STAGE_SIDES + OCP_END_SIDES)
#define OCP_LIMITS (3 * OCP_WIDTH + OCP_STAGE_ROWS + OCP_END_ROWS)
#define OCP_EXPLICIT (OCP_WIDTH - OCP_IMPLICIT) /* the entries that riccati.c sees */
#define OCP_FILTER 32

/* An iterate, or a step: v with the slacks, the multipliers y, and those of the bounds, z. */
typedef struct {
    ocp_lanes v[OCP_PRIMALS], y[OCP_DUALS], z[OCP_SIDES];
} ocp_point;

/* One side of the bounds on one entry of a block: gap = sign * v[entry] + offset >= 0.
 * A lane without this bound has sign 0 and offset 1. Its barrier term is
 * mu (damping gap - log gap): see ocp_size_afresh. */
typedef struct {
    ocp_lanes sign, offset, damping;
} ocp_side;

/* The factors of one node; see riccati.c. */
typedef struct {
    ocp_lanes P[OCP_STATES][OCP_PACKED(OCP_STATES)];
    ocp_lanes L[OCP_ROOM(OCP_EXPLICIT - OCP_STATES)][OCP_PACKED(OCP_EXPLICIT)];
#if OCP_DENSE
    ocp_lanes F[OCP_STATES][OCP_PACKED(OCP_EXPLICIT)];
#endif
    double inverse[OCP_ROOM(OCP_EXPLICIT - OCP_STATES)];
    double q[OCP_EXPLICIT];
} ocp_factors;

#if OCP_IMPLICIT > 0
/* Those of an implicit method's rows in one block; see implicit.c. */
typedef struct {
    ocp_lanes G[OCP_IMPLICIT][OCP_WIDTH], H[OCP_IMPLICIT][OCP_WIDTH], d[OCP_IMPLICIT];
    int pivots[OCP_IMPLICIT][OCP_LANES];
} ocp_implicit;
#endif

typedef struct {
    /* The problem, for the present parameters. */
    ocp_lanes when[OCP_BLOCKS][2 + OCP_DATA]; /* each step's position and length, and its data */
    ocp_lanes movable[OCP_PRIMALS], imposed[OCP_DUALS]; /* 1 or 0 */
    ocp_side side[OCP_SIDES];

    /* The sizes of what can move, and the reciprocal sizes of what is imposed; else 0. */
    ocp_lanes size[OCP_PRIMALS], inverse_size[OCP_PRIMALS], weight[OCP_DUALS];

    /* The iterates, and the functions at the one that was last evaluated. */
    ocp_point points[2], step, spare;
    ocp_lanes stage[OCP_BLOCKS][OCP_STAGE_OUTPUTS];
    ocp_lanes initial[OCP_INITIAL_OUTPUTS], final[OCP_FINAL_OUTPUTS];
    ocp_lanes c[OCP_DUALS], gap[OCP_SIDES];
    ocp_lanes gradient[OCP_PRIMALS], lagrangian[OCP_PRIMALS]; /* grad f, and that plus J' y */

    /* The Newton system. */
    ocp_lanes nearness[OCP_SIDES], target[OCP_SIDES]; /* 1 / gap, and what gap * z should become */
    ocp_lanes diagonal[OCP_PRIMALS], stiffness[OCP_ROOM(OCP_ROWS)];
    ocp_lanes factored[OCP_BLOCKS * OCP_WIDTH];    /* the diagonal that is in the factors */
    ocp_lanes force[OCP_PRIMALS], miss[OCP_DUALS]; /* the right-hand side */
    ocp_lanes hessian[OCP_WIDTH][OCP_PACKED(OCP_WIDTH) * OCP_LANES];
    ocp_lanes unpacked[OCP_LANES][OCP_EXPLICIT][OCP_PACKED(OCP_EXPLICIT)];
#if OCP_DENSE
    ocp_lanes F[OCP_STATES][OCP_PACKED(OCP_EXPLICIT) * OCP_LANES];
    /* For each pack of its columns, where the runs of nonzero rows start and stop; then zeros. */
    short F_rows[OCP_PACKED(OCP_EXPLICIT)][OCP_STATES + 3];
#endif
#if OCP_IMPLICIT > 0
    ocp_implicit implicit[OCP_BLOCKS];
    ocp_lanes defects[OCP_BLOCKS * OCP_STATES];
#endif
    ocp_factors factors[OCP_BLOCKS * OCP_LANES];
    double start[OCP_STATES][OCP_STATES];

    double lower[OCP_LIMITS], upper[OCP_LIMITS];
    double sizes[OCP_WIDTH], row_sizes[OCP_ROOM(OCP_STAGE_ROWS + OCP_END_ROWS)];
    int limited[OCP_SIDES]; /* the entry that each side limits */
    int sides, bounds;      /* the sides in use, and their lanes that are */
    int variable_sides;     /* those that come before the slacks' */

    /* What feedback.c needs to know of the call that prepared it. */
    double prepared_for[OCP_ROOM(OCP_PARAMETERS)], prepared_unit;
    int prepared_point;
} ocp_workspace;

#endif

/* What the solver's files share. It solves
 *
 *     minimise    sum of cost_k(v_k)                    v_k = (x_k, u_k),  k = 0 .. N
 *     subject to  next_k(v_k) - x_{k+1} = 0             the defects
 *                 rows_k(v_k) - s_k = 0                 the rows, with their slacks
 *                 lower <= (v, s) <= upper
 *
 * in the model's own units. Newton's method does not depend on units, so sizes enter only where
 * something is measured, shifted or penalised.
 */
#ifndef OCP_SOLVER_H
#define OCP_SOLVER_H

#include <string.h>

#include "controller.h"
#include "kernels.h"

#define N OCP_INTERVALS
#define NX OCP_STATES
#define NV OCP_WIDTH
#define NZ OCP_IMPLICIT
#define NC OCP_EXPLICIT
#define NG OCP_STAGE_ROWS
#define BLOCKS OCP_BLOCKS
#define ROWS OCP_ROWS
#define PRIMALS OCP_PRIMALS
#define DUALS OCP_DUALS
#define SLACKS (BLOCKS * NV)    /* where the slacks start among the primals */
#define FIRST_ROW (BLOCKS * NX) /* where the rows start among the duals */

/* Entry i of node k, in an array with `width` entries to a node. */
#define NODE(array, width, k, i) AT(array, ((k) / LANES * (width) + (i)) * LANES + (k) % LANES)

/* Whether state i only carries a variable of the whole problem, and so is the same at all nodes. */
#define IS_STATIC(i) ((i) >= OCP_MOVING_STATES && (i) < OCP_MOVING_STATES + OCP_STATICS)

/* Whether dual i belongs to a row that implicit.c eliminates. */
#define IS_IMPLICIT(i) \
    (NZ > 0 && (i) >= FIRST_ROW && (i) < FIRST_ROW + BLOCKS * NG && \
     ((i) - FIRST_ROW) % OCP_ROOM(NG) < NZ)

/* Where the limits of each kind stand in the workspace's `lower` and `upper`. */
enum { INITIAL_LIMITS = 0, STAGE_LIMITS = NV, FINAL_LIMITS = 2 * NV, ROW_LIMITS = 3 * NV };

/* What is known of a point from its values alone. */
typedef struct {
    double f, logarithms;      /* the objective, and the sum of log(gap) - damping gap */
    double violation, squares; /* the sums of the scaled |c| and of their squares */
    double worst;              /* the largest scaled |c| */
} ocp_merits;

/* The state of one call. */
typedef struct {
    ocp_controller *controller;
    ocp_workspace *w;
    ocp_point *now, *trial;
    double deadline;
    int last_iteration; /* of the present attempt */
    int attempts, bad_start;
    int is_best;       /* whether the last attempt gave the plan */
    ocp_status status; /* of the best attempt */
    unsigned long random;

    ocp_merits at;     /* of `now` */
    double dual;       /* the largest entry of the Lagrangian's gradient, times its size */
    double most, mean; /* of gap * z */
    double bought;     /* |y' c|: what the violation does to the objective */
    double dearest;    /* the largest multiplier, times its constraint's size */
    double leverage;   /* how much of the objective the variables account for, to first order */

    int lagging;       /* whether the Hessian is that of the iterate before */
    int rough;         /* whether the functions were last sized far from a solution */
    double share;      /* of the typical sizes that the variables are taken to have */
    double noise;      /* the share of a size below which round-off would swamp the tolerance */
    double curvature;  /* the part of the following that is of second order */
    double variation;  /* of the objective as the variables move by their sizes, per interval */
    double unit;       /* of the objective in the tolerances, per interval */
    double strictness; /* the share of that in which its gap to the optimum is measured */

    double mu, aimed; /* the barrier parameter, and that of the step in hand */
    double shift, last_shift; /* of the Hessian, scaled; and the last that was not zero */
    double leeway;            /* the share of their usual compliance that the rows have */
    double softness;          /* the reciprocal of the scaled penalty, while restoring; else 0 */
    double compliance;        /* the same in the objective's units, as the factors have it */
    double give[NX];          /* and in those of each defect */

    double longest, longest_z; /* the step lengths that the bounds allow */
    double slope;              /* of the barrier function along the step */
    double reach;              /* the largest scaled entry of the step */
    double length;             /* that was taken */

    double radius, most_violation, small_violation;
    int filtered;
    double filter[OCP_FILTER][2]; /* pairs of a violation and a value of the barrier function */
} ocp_solver;

/* One call of a kernel: the intervals of a block, the first node, or the last. */
typedef struct {
    const ocp_kernel *kernel;
    int block, row, kind; /* its first row; and that row's place in the limits and the sizes */
    int first, stop;      /* the nodes that it serves */
    lanes *out;
} ocp_piece;

#define PIECES (BLOCKS + 2)
#define FIRST_WITH_ROWS (NG > 0 ? 0 : OCP_END_ROWS > 0 ? BLOCKS : PIECES)

INLINE ocp_piece piece_of(ocp_workspace *w, int i)
{
    const int rows = BLOCKS * NG, both = OCP_INITIAL_ROWS;
    if (i < BLOCKS) return (ocp_piece){&ocp_stage, i, i * NG, 0, 0, N, w->stage[i]};
    if (i == BLOCKS) return (ocp_piece){&ocp_initial, 0, rows, NG, 0, 1, w->initial};
    return (ocp_piece){&ocp_final, BLOCKS - 1, rows + both, NG + both, N, N + 1, w->final};
}

INLINE lanes nodes_of(int block) { return LANE_NUMBERS + (double)(block * LANES); }

INLINE mask served(ocp_piece piece)
{
    const lanes k = nodes_of(piece.block);
    return (mask)(k >= ALL(piece.first)) & (mask)(k < ALL(piece.stop));
}

/* The nodes of a block that have entry i of v, or from NV on the row with that place. */
INLINE mask is_open(const ocp_workspace *w, int block, int i)
{
    return (mask)((ocp_gates[i] ? w->when[block][ocp_gates[i]] : ONE) > ZERO);
}

INLINE mask applies(const ocp_workspace *w, ocp_piece piece, int row)
{
    return served(piece) & is_open(w, piece.block, NV + piece.kind + row);
}

/* limits.c */
int ocp_read_limits(ocp_solver *s);
void ocp_clip(ocp_solver *s);
void ocp_impose_limits(ocp_solver *s);
void ocp_set_slacks(ocp_solver *s);
void ocp_follow_rows(ocp_solver *s, ocp_point *point);

/* start.c */
void ocp_load_guess(ocp_solver *s);
void ocp_load_plan(ocp_solver *s, const ocp_plan *plan, double later);
void ocp_store_plan(const ocp_solver *s, ocp_plan *plan);
int ocp_simulate(ocp_solver *s);
void ocp_perturb(ocp_solver *s, double share);
int ocp_start_cold(ocp_solver *s, double barrier);
int ocp_start_warm(ocp_solver *s);

/* evaluate.c */
int ocp_evaluate(ocp_solver *s, const ocp_point *point, ocp_order order);
int ocp_measure_point(ocp_solver *s, const ocp_point *point, ocp_merits *merits);
int ocp_residuals(ocp_solver *s);
int ocp_refresh(ocp_solver *s);

/* sizes.c */
void ocp_size_afresh(ocp_solver *s, int settled);
int ocp_size_variables(ocp_solver *s, int settled);
void ocp_size_functions(ocp_solver *s);
void ocp_size_objective(ocp_solver *s);
double ocp_strictness(const ocp_solver *s);
double ocp_unscaled_violation(const ocp_solver *s);

/* riccati.c */
int ocp_factor(ocp_solver *s);
void ocp_substitute(ocp_solver *s);
void ocp_step_from(ocp_solver *s, const double *move);
void ocp_gain(ocp_workspace *w, double gain[][NX]);

/* implicit.c */
void ocp_condense(ocp_workspace *w, int block);
void ocp_condense_forces(ocp_workspace *w);
void ocp_expand_step(ocp_workspace *w);

/* feedback.c */
int ocp_ready_tangent(ocp_solver *s);
int ocp_follow_tangent(ocp_solver *s);

/* newton.c */
int ocp_factor_shifted(ocp_solver *s, double shift);
int ocp_factor_convex(ocp_solver *s, double least);
lanes ocp_give(const ocp_solver *s, int i);
void ocp_aim(ocp_solver *s, double mu, double correction);
int ocp_newton_step(ocp_solver *s);
double ocp_mean_after_step(const ocp_solver *s);

/* search.c */
void ocp_reset_filter(ocp_solver *s);
int ocp_filter_search(ocp_solver *s);
double ocp_penalty_search(ocp_solver *s);
double ocp_stride(const ocp_solver *s);

/* restore.c */
ocp_status ocp_restore(ocp_solver *s);

/* ipm.c */
int ocp_exhausted(const ocp_solver *s, ocp_status *status);
ocp_status ocp_interior_point(ocp_solver *s, int cautious);

/* Built with -DOCP_TRACE, the solver prints a line for each iteration. */
#ifdef OCP_TRACE
#include <stdio.h>
#define TRACE(note)                                                                             \
    printf("%3d f %14.7e  primal %.1e  dual %.1e  mu %.1e  unit %.1e  shift %.0e  step %.1e  "  \
           "length %.1e  %s\n",                                                                 \
           s->controller->iterations, s->at.f, s->at.worst, s->dual / s->unit, s->mu / s->unit, \
           s->unit, s->shift, s->reach, s->length, note)
#else
#define TRACE(note) (void)0
#endif

#endif

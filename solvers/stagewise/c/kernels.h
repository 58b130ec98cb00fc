/* The model's functions, as model.c defines them. Each serves a block of nodes at once. */
#ifndef OCP_KERNELS_H
#define OCP_KERNELS_H

#include "lanes.h"

typedef enum { OCP_VALUES, OCP_SLOPES, OCP_DERIVATIVES } ocp_order;

typedef struct {
    short row, column;
} ocp_entry;

/* A cost and some rows at a node, and for a stage the next state.
 *
 * `out` receives the cost, the next state and the rows. For OCP_SLOPES there follow the cost's
 * gradient and the nonzeros of the Jacobians of the next state and of the rows; for
 * OCP_DERIVATIVES, those in the lower triangle of the Hessian of cost + costate' next + y' rows.
 */
typedef struct {
    void (*evaluate)(const lanes *v, const lanes *when, const double *p, const lanes *costate,
                     const lanes *y, ocp_order order, lanes *out);
    int values, gradient, dynamics, jacobian, hessian, outputs; /* where each starts in `out` */
    const ocp_entry *jacobian_entries, *hessian_entries;        /* the first in order of rows */
} ocp_kernel;

extern const ocp_kernel ocp_stage, ocp_initial, ocp_final;

INLINE int rows_of(const ocp_kernel *k) { return k->gradient - k->values; }

/* All the lower limits and then all the upper ones, the same in each lane. */
void ocp_limits(const double *p, lanes *out);

/* The declared guess of v. */
void ocp_guess(const lanes *when, const double *p, const lanes *table, lanes *out);

/* For each entry of v and then each row, the entry of `when` that is positive at the nodes that
 * have it; or 0 if all do. A control that a node lacks keeps the value that it had before. */
extern const short ocp_gates[];

/* What each parameter is used for; and which states are fixed at a start that depends on them. */
enum { OCP_IN_THE_MODEL, OCP_ONLY_A_START, OCP_MAY_BE_MISSING };
extern const char ocp_roles[], ocp_measured[];

/* Where the Jacobian of the next state has entries: here, so that loops over it can unroll. */
#define DYNAMICS OCP_DYNAMICS_NONZEROS
static const ocp_entry dynamics_entries[OCP_ROOM(DYNAMICS)] = OCP_DYNAMICS_ENTRIES;
#define STAGE_GRADIENT (1 + OCP_STATES + OCP_STAGE_ROWS)
#define STAGE_DYNAMICS (STAGE_GRADIENT + OCP_WIDTH)

#endif

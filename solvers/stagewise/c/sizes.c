/* The sizes against which steps, residuals and the objective are measured.
 *
 * The setup's typical sizes were inferred for one set of parameters, so the iterate corrects them.
 */
#include "solver.h"

#define RESOLUTION 1e-6     /* of a value: round-off would swamp a tolerance on a smaller size */
#define OVERSIZED 100.0     /* times what the iterate shows: the most that a size may be */
#define SMALLEST_SHARE 1e-4 /* of the typical sizes; a system at rest does not move at all */
#define SMALLEST_UNIT 1e-6  /* of the objective's variation; it may well be zero */
#define GENEROUS 1e4        /* times its own terms: the most that a constraint's size may be */
#define ROUND_OFF 1e-14     /* of a value: the error that it may pass on to a residual */
#define LENIENCY 10.0       /* times its value: the size of the objective in its own tolerance */
#define DRIFT 4.0           /* the ratio, either way, by which a size may be wrong */
#define DAMPING 4.0         /* keeps a variable within its size while fewer limits push on it */
#define ROW_SHARE 1e-2      /* a row's size is within this ratio of its limit and of its reach */

/* Whether entry i of v is a state inside a step. It is then the same as this one at the node. */
#define IS_INNER(i) ((i) >= NC && (i) < NC + OCP_INNER_STATES)
#define OUTER(i) (IS_INNER(i) ? ((i) - NC) / OCP_POINTS : (i))

/* How far each variable moves, or for a control how far it is from zero; but see RESOLUTION. */
static void motions(const ocp_solver *s, double *motion)
{
    const lanes *v = s->now->v;
    for (int i = 0; i < NV; i++) {
        const double origin = OUTER(i) < OCP_MOVING_STATES ? AT(&v[OUTER(i)], 0) : 0;
        lanes far = ZERO;
        for (int b = 0; b < BLOCKS; b++)
            far = larger(far, magnitude(v[b * NV + i] - origin) * s->w->movable[b * NV + i]);
        motion[i] = max(largest(far), RESOLUTION * fabs(origin));
    }
}

/* Only a `settled` iterate, unlike a guess, can show that the typical sizes are too large.
 * Returns the share of them that is kept. */
static double suitable_sizes(const ocp_solver *s, int settled, double *sizes)
{
    const double *typical = s->controller->setup->sizes;
    double share = settled && OCP_MOVING_STATES > 0 ? SMALLEST_SHARE : 1;
    motions(s, sizes);
    for (int i = 0; i < OCP_MOVING_STATES; i++)
        share = max(share, min(1, OVERSIZED * sizes[i] / typical[i]));
    for (int i = 0; i < NV; i++) sizes[i] = max(share * typical[i], sizes[i]);
    return share;
}

void ocp_size_afresh(ocp_solver *s, int settled)
{
    ocp_workspace *w = s->w;
    s->share = suitable_sizes(s, settled, w->sizes);
    s->noise = 0;
    for (int i = 0; i < NV; i++) {
        const double size = w->sizes[i], inverse = 1 / size;
        const double noise = ROUND_OFF * fabs(AT(&s->now->v[i], 0)) * inverse;
        s->noise = max(s->noise, min(1, noise / s->controller->tolerance));
        for (int b = 0; b < BLOCKS; b++) {
            w->size[b * NV + i] = size * w->movable[b * NV + i];
            w->inverse_size[b * NV + i] = inverse * w->movable[b * NV + i];
            if (i < NX) w->weight[b * NX + i] = inverse * w->imposed[b * NX + i];
        }
    }
    /* The barrier alone would push a variable that costs nothing ever further from its one bound,
     * and its size with it. A linear term holds it (Waechter and Biegler 2006, section 3.7). */
    for (int j = 0; j < w->variable_sides; j++) {
        const int entry = w->limited[j], i = entry % NV;
        const int limits = IS_STATIC(i) ? INITIAL_LIMITS : STAGE_LIMITS;
        if (i >= OCP_MOVING_STATES && i < NC && isinf(w->upper[limits + i] - w->lower[limits + i]))
            w->side[j].damping = DAMPING * magnitude(w->side[j].sign) * w->inverse_size[entry];
    }
}

/* Size the variables again if they have drifted from their sizes. Returns whether they had. */
int ocp_size_variables(ocp_solver *s, int settled)
{
    double sizes[NV];
    int drifted = 0;
    suitable_sizes(s, settled, sizes);
    for (int i = 0; i < NV; i++)
        drifted |=
            sizes[i] > DRIFT * s->w->sizes[i] || (settled && DRIFT * sizes[i] < s->w->sizes[i]);
    if (drifted) ocp_size_afresh(s, settled);
    return drifted;
}

/* A row is as large as its limit, unless its variables can move it far less or far more, or it
 * is further than that from being met. */
static void size_rows(ocp_workspace *w)
{
    lanes reach[OCP_ROOM(NG + OCP_END_ROWS)], missed[OCP_ROOM(NG + OCP_END_ROWS)];
    for (int r = 0; r < NG + OCP_END_ROWS; r++) reach[r] = missed[r] = ZERO;
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        for (int e = 0; e < k->hessian - k->jacobian; e++) {
            const ocp_entry at = k->jacobian_entries[e];
            const lanes moved = magnitude(piece.out[k->jacobian + e]) * w->sizes[at.column];
            reach[piece.kind + at.row] = larger(moved, reach[piece.kind + at.row]);
        }
        for (int j = 0, r = piece.kind; j < rows_of(k); j++, r++) {
            const lanes value = piece.out[k->values + j];
            const lanes miss =
                larger(w->lower[ROW_LIMITS + r] - value, value - w->upper[ROW_LIMITS + r]);
            missed[r] = larger(miss * w->imposed[FIRST_ROW + piece.row + j], missed[r]);
        }
    }
    for (int r = 0; r < NG + OCP_END_ROWS; r++) {
        const double lower = fabs(w->lower[ROW_LIMITS + r]), upper = fabs(w->upper[ROW_LIMITS + r]);
        const double limit = min(lower, upper), moved = largest(reach[r]);
        const double stated = isfinite(limit) ? limit : 0;
        const double size = stated > 0 && moved > 0 ? min(max(stated, ROW_SHARE * moved),
                                                          max(moved, RESOLUTION * stated))
                                                    : stated + moved;
        w->row_sizes[r] = max(largest(missed[r]), size > 0 && isfinite(size) ? size : 1);
        /* The large terms of a stiff model must not excuse an error in its slow motions. */
        if (IS_INNER(NC + r))
            w->row_sizes[r] = min(w->row_sizes[r], OVERSIZED * w->sizes[NC + r]);
    }
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        for (int j = 0, r = piece.row; j < rows_of(piece.kernel); j++, r++) {
            w->size[SLACKS + r] = w->row_sizes[piece.kind + j] * w->movable[SLACKS + r];
            w->inverse_size[SLACKS + r] = 1 / w->row_sizes[piece.kind + j] * w->movable[SLACKS + r];
            w->weight[FIRST_ROW + r] = 1 / w->row_sizes[piece.kind + j] * w->imposed[FIRST_ROW + r];
        }
    }
}

/* Size the rows and the objective, from the derivatives that were last evaluated. */
void ocp_size_functions(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    lanes slopes = ZERO, curvatures = ZERO;
    size_rows(w);
    for (int i = 0; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        const lanes *size = w->size + piece.block * NV;
        for (int j = 0; j < NV; j++) slopes += magnitude(piece.out[k->gradient + j]) * size[j];
        for (int e = 0; e < k->outputs - k->hessian; e++) {
            const ocp_entry at = k->hessian_entries[e];
            if (at.row == at.column)
                curvatures += magnitude(piece.out[k->hessian + e]) * size[at.row] * size[at.row];
        }
    }
    const double variation = total(slopes + curvatures / 2.0);
    s->variation = (variation > 0 && isfinite(variation) ? variation : 1) / N;
    s->curvature = variation > 0 ? total(curvatures) / (2 * N) : s->variation;
}

/* Whether the barrier and the violation could account for all of the objective. */
static int is_zero(const ocp_solver *s)
{
    return fabs(s->at.f) <= 2 * (s->mean * s->w->bounds + s->bought);
}

/* The objective's unit is its variation, unless its value shows that to be far too large.
 * A value that cannot be told from zero shows less; a steep price that is not paid, nothing. */
void ocp_size_objective(ocp_solver *s)
{
    const double shown = (OVERSIZED * fabs(s->at.f) + s->leverage) / N;
    const double least =
        is_zero(s) ? s->variation : max(s->curvature, SMALLEST_UNIT * s->variation);
    s->unit = min(s->variation, max(shown, max(SMALLEST_UNIT * least, s->noise * s->curvature)));
}

/* The largest |c| relative to the terms that its constraint really has. This catches a size so
 * far too large, as from a loose bound, that a constraint would be met by anything. */
double ocp_unscaled_violation(const ocp_solver *s)
{
    ocp_workspace *w = s->w;
    double motion[NV];
    const double least = max(RESOLUTION, s->noise);
    lanes worst = ZERO;
    motions(s, motion);
    for (int i = 0; i < NX; i++) {
        const double weight = 1 / max(GENEROUS * motion[i], least * w->sizes[i]);
        for (int b = 0; b < BLOCKS; b++)
            worst = larger(worst, magnitude(w->c[b * NX + i]) * weight);
    }
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        for (int j = 0, e = 0; j < rows_of(k); j++) {
            lanes terms = magnitude(piece.out[k->values + j]);
            for (; e < k->hessian - k->jacobian && k->jacobian_entries[e].row == j; e++)
                terms +=
                    magnitude(piece.out[k->jacobian + e]) * motion[k->jacobian_entries[e].column];
            const lanes size = larger(GENEROUS * terms, ALL(least * w->row_sizes[piece.kind + j]));
            worst = larger(worst, magnitude(w->c[FIRST_ROW + piece.row + j]) / size);
        }
    }
    return largest(worst);
}

/* The share of its unit in which the objective must be resolved.
 *
 * The unit comes partly from the sizes, and is as wrong as they are. Where it is far above the
 * objective, only the values and the motions that the variables really have can excuse an error. */
double ocp_strictness(const ocp_solver *s)
{
    ocp_workspace *w = s->w;
    double motion[NV];
    const double value = LENIENCY * fabs(s->at.f) / N;
    lanes terms = ZERO, moved = ZERO;
    if (value >= s->unit) return 1;
    motions(s, motion);
    for (int i = 0; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        const lanes *v = s->now->v + piece.block * NV, *y = s->now->y + FIRST_ROW + piece.row;
        for (int j = 0; j < NV; j++) {
            terms += magnitude(piece.out[k->gradient + j] * v[j]);
            moved += magnitude(piece.out[k->gradient + j]) * motion[j];
        }
        for (int j = 0; i < BLOCKS && j < NX; j++) terms += magnitude(s->now->y[i * NX + j] * v[j]);
        for (int e = 0; e < k->hessian - k->jacobian; e++) {
            const ocp_entry at = k->jacobian_entries[e];
            terms += magnitude(y[at.row] * piece.out[k->jacobian + e] * v[at.column]);
        }
        for (int e = 0; e < k->outputs - k->hessian; e++) {
            const ocp_entry at = k->hessian_entries[e];
            terms += magnitude(piece.out[k->hessian + e] * v[at.column]) * motion[at.row];
        }
    }
    const double excused = ROUND_OFF * total(terms) / (N * s->controller->tolerance);
    const double least = is_zero(s) ? SMALLEST_SHARE : SMALLEST_UNIT * SMALLEST_UNIT;
    return min(1, max(least, max(value + total(moved) / (OVERSIZED * N), excused) / s->unit));
}

/* The limits for the present parameters: what is fixed, what is imposed, and the bounds. */
#include "solver.h"

#define MEETING 1e-9   /* relative: limits that cross by less are taken to meet */
#define NO_LIMIT 1e100 /* the square of a larger one would overflow */
#define WIDENING 0.1   /* of the tolerance */
#define KEPT_GAP 0.5
#define AT_ZERO 1e-4   /* of its typical size: what a state counts as, beside a bound of zero */
#define FORGIVEN 100.0 /* times the tolerance: by how much a fixed start may break a limit */

/* A value for each node of a block, from those for the first node, the last, and the rest. */
static lanes by_node(const double *limits, int b, int i)
{
    const lanes k = nodes_of(b);
    return WHERE(k == ZERO, ALL(limits[INITIAL_LIMITS + i]),
                 WHERE(k == ALL(N), ALL(limits[FINAL_LIMITS + i]), ALL(limits[STAGE_LIMITS + i])));
}

/* Work out the limits. Returns whether they make sense. */
int ocp_read_limits(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const ocp_controller *c = s->controller;
    lanes limits[2 * OCP_LIMITS];
    for (int i = 0; i < OCP_PARAMETERS; i++)
        if (isnan(c->parameters[i]) ? ocp_roles[i] != OCP_MAY_BE_MISSING : isinf(c->parameters[i]))
            return 0;
    ocp_limits(c->parameters, limits);
    for (int i = 0; i < OCP_LIMITS; i++) {
        double lower = AT(&limits[i], 0), upper = AT(&limits[OCP_LIMITS + i], 0);
        if (lower > upper && lower - upper <= MEETING * fabs(upper)) lower = upper;
        if (!(lower <= upper && lower < INFINITY && upper > -INFINITY)) return 0;
        w->lower[i] = lower > -NO_LIMIT ? lower : -INFINITY;
        w->upper[i] = upper < NO_LIMIT ? upper : INFINITY;
    }
    return 1;
}

/* Add the sides of one entry's bounds, in the lanes where it can move. */
static void add_sides(ocp_workspace *w, int entry, lanes lower, lanes upper)
{
    for (double sign = 1; sign >= -1; sign -= 2) {
        const lanes offset = sign > 0 ? -lower : upper;
        const mask used = (mask)(offset < ALL(INFINITY)) & (mask)(w->movable[entry] > ZERO);
        if (!anywhere(used)) continue;
        w->side[w->sides] =
            (ocp_side){blend(used, ALL(sign), ZERO), blend(used, offset, ONE), ZERO};
        w->limited[w->sides++] = entry;
        w->bounds += (int)total(blend(used, ONE, ZERO));
    }
}

/* Whether a row involves nothing that can move, in each lane. */
static mask is_settled(const ocp_workspace *w, ocp_piece piece, int row)
{
    const ocp_kernel *k = piece.kernel;
    lanes moving = ZERO;
    for (int e = 0; e < k->hessian - k->jacobian; e++)
        if (k->jacobian_entries[e].row == row)
            moving += w->movable[piece.block * NV + k->jacobian_entries[e].column];
    return (mask)(moving == ZERO);
}

void ocp_clip(ocp_solver *s)
{
    for (int b = 0; b < BLOCKS; b++)
        for (int i = 0; i < NV; i++) {
            lanes *v = &s->now->v[b * NV + i];
            *v = smaller(larger(*v, by_node(s->w->lower, b, i)), by_node(s->w->upper, b, i));
        }
}

/* Lay the limits over the nodes, and move `now` within them.
 *
 * The dynamics may leave a state no room inside its limits, as they do just after a
 * start on a bound. So a state's are widened by less than the tolerance. */
void ocp_impose_limits(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const double *typical = s->controller->setup->sizes,
                 widening = WIDENING * s->controller->tolerance;
    w->sides = w->bounds = 0;
    for (int b = 0; b < BLOCKS; b++) {
        const lanes k = nodes_of(b);
        for (int i = 0; i < NV; i++) {
            const int entry = b * NV + i;
            const lanes lower = by_node(w->lower, b, i), upper = by_node(w->upper, b, i);
            const mask driven = (mask)(k > ALL(i < NX ? 0 : i < NC ? INFINITY : -1));
            const lanes bound = smaller(magnitude(lower), magnitude(upper));
            const lanes size = smaller(bound + AT_ZERO * typical[i], ALL(typical[i]));
            const lanes margin = blend(driven, widening * size, ZERO);
            const mask present = (mask)(k <= ALL(N)) & is_open(w, b, i);
            w->movable[entry] = blend(present & (driven | (mask)(lower < upper)), ONE, ZERO);
            s->now->v[entry] = smaller(larger(s->now->v[entry], lower), upper);
            add_sides(w, entry, lower - margin, upper + margin);
            if (i < NX) w->imposed[b * NX + i] = WHERE(k < ALL(N), ONE, ZERO);
        }
    }
    w->variable_sides = w->sides;
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        for (int j = 0, r = piece.row; j < rows_of(piece.kernel); j++, r++) {
            const double lower = w->lower[ROW_LIMITS + piece.kind + j],
                         upper = w->upper[ROW_LIMITS + piece.kind + j];
            const lanes limited = ALL(isfinite(lower) || isfinite(upper) ? 1 : 0);
            w->imposed[FIRST_ROW + r] =
                blend(applies(w, piece, j), blend(is_settled(w, piece, j), ZERO, limited), ZERO);
            w->movable[SLACKS + r] = lower < upper ? w->imposed[FIRST_ROW + r] : ZERO;
            add_sides(w, SLACKS + r, ALL(lower), ALL(upper));
        }
    }
}

/* Set the slacks from the rows as last evaluated, and note whether a settled row is broken. */
void ocp_set_slacks(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const double forgiven = FORGIVEN * s->controller->tolerance;
    s->bad_start = 0;
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        for (int j = 0, r = piece.row; j < rows_of(piece.kernel); j++, r++) {
            const int kind = piece.kind + j;
            const lanes value = piece.out[piece.kernel->values + j];
            const lanes slack = smaller(larger(value, ALL(w->lower[ROW_LIMITS + kind])),
                                        ALL(w->upper[ROW_LIMITS + kind]));
            const lanes miss = magnitude(value - slack) * (1.0 - w->imposed[FIRST_ROW + r]);
            s->now->v[SLACKS + r] = slack;
            s->bad_start |=
                ANY(blend(applies(w, piece, j), miss, ZERO) > ALL(forgiven * w->row_sizes[kind]));
        }
    }
    for (int i = 0; i < NX; i++) {
        const double x = AT(&s->now->v[i], 0), margin = forgiven * s->controller->setup->sizes[i];
        s->bad_start |=
            x < w->lower[STAGE_LIMITS + i] - margin || x > w->upper[STAGE_LIMITS + i] + margin;
    }
}

/* Put each slack at its row's value, unless that would close much of a gap. The curvature of a
 * constraint that holds anyway would otherwise count as a violation, and shorten the steps. */
void ocp_follow_rows(ocp_solver *s, ocp_point *point)
{
    ocp_workspace *w = s->w;
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        for (int j = 0, r = piece.row; j < rows_of(piece.kernel); j++, r++) {
            const double lower = w->lower[ROW_LIMITS + piece.kind + j],
                         upper = w->upper[ROW_LIMITS + piece.kind + j];
            const lanes value = piece.out[piece.kernel->values + j], slack = point->v[SLACKS + r];
            const mask clear = (mask)(value - lower >= KEPT_GAP * (slack - lower)) &
                               (mask)(upper - value >= KEPT_GAP * (upper - slack));
            point->v[SLACKS + r] =
                blend(clear & (mask)(w->movable[SLACKS + r] > ZERO), value, slack);
        }
    }
}

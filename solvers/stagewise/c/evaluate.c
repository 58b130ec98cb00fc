/* The functions at a point, and the residuals of the optimality conditions. */
#include "solver.h"

/* A product of gaps is turned into a logarithm before it can overflow or vanish. */
#define LARGEST_PRODUCT 1e100
#define NOISE 1e-14 /* of a gradient: what round-off may leave of it when multipliers cancel it */

/* A fixed start may be where a derivative is infinite, as that of sqrt(x) is at 0. */
RARE void forgive_fixed_start(const ocp_workspace *w, ocp_piece piece)
{
    const ocp_kernel *k = piece.kernel;
    for (int i = k->gradient; i < k->outputs; i++) {
        const ocp_entry e = i >= k->hessian    ? k->hessian_entries[i - k->hessian]
                            : i >= k->jacobian ? k->jacobian_entries[i - k->jacobian]
                            : i >= k->dynamics ? dynamics_entries[i - k->dynamics]
                                               : (ocp_entry){0, (short)(i - k->gradient)};
        const int moves =
            AT(&w->movable[e.column], 0) != 0 && (i < k->hessian || AT(&w->movable[e.row], 0) != 0);
        if (!moves && !isfinite(AT(&piece.out[i], 0))) AT(&piece.out[i], 0) = 0;
    }
}

static lanes sum_of(const lanes *a, int count)
{
    lanes even = ZERO, odd = count % 2 ? a[count - 1] : ZERO;
    for (int i = 0; i + 1 < count; i += 2) even += a[i], odd += a[i + 1];
    return even + odd;
}

/* Run the kernels. Returns whether the Hessian is finite, which nothing else would notice. */
int ocp_evaluate(ocp_solver *s, const ocp_point *point, ocp_order order)
{
    ocp_workspace *w = s->w;
    lanes check = ZERO;
    if (order != OCP_VALUES) s->lagging = order == OCP_SLOPES;
    for (int i = 0; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        const int b = piece.block;
        const int count = order == OCP_VALUES ? k->gradient : k->outputs;
        if (b * LANES >= piece.stop) continue; /* a block with only the last node has no step */
        k->evaluate(point->v + b * NV, w->when[b], s->controller->parameters, point->y + b * NX,
                    point->y + FIRST_ROW + piece.row, order, piece.out);
        if (i >= BLOCKS - 1) {
            const mask live = served(piece);
            for (int j = 0; j < count; j++) piece.out[j] = blend(live, piece.out[j], ZERO);
        }
        if (order == OCP_VALUES) continue;
        if (piece.first == 0 && b == 0 && !isfinite(total(sum_of(piece.out, count))))
            forgive_fixed_start(w, piece);
        check += sum_of(piece.out + k->hessian, k->outputs - k->hessian);
    }
    return isfinite(total(check));
}

static double sum_of_logarithms(ocp_workspace *w, const ocp_point *point)
{
    double sum = 0;
    lanes product = ONE, damped = ZERO;
    for (int j = 0; j < w->sides; j++) {
        w->gap[j] = w->side[j].sign * point->v[w->limited[j]] + w->side[j].offset;
        damped += w->side[j].damping * w->gap[j];
        product *= larger(ZERO, w->gap[j]);
        if (j == w->sides - 1 || ANY(product > ALL(LARGEST_PRODUCT)) ||
            ANY(product < ALL(1 / LARGEST_PRODUCT))) {
            sum += total(EACH(log, product));
            product = ONE;
        }
    }
    return sum - total(damped);
}

/* Set c and the gaps from the kernels' outputs. Returns whether all is finite. */
int ocp_measure_point(ocp_solver *s, const ocp_point *point, ocp_merits *merits)
{
    ocp_workspace *w = s->w;
    lanes f = w->initial[0] + w->final[0], violation = ZERO, squares = ZERO, worst = ZERO;
    for (int b = 0; b < BLOCKS; b++) {
        const lanes *x = point->v + b * NV, *following = b + 1 < BLOCKS ? x + NV : x;
        f += w->stage[b][0];
        for (int i = 0; i < NX; i++)
            w->c[b * NX + i] = w->stage[b][1 + i] - one_later(x[i], following[i]);
    }
    for (int i = FIRST_WITH_ROWS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        for (int j = 0, r = piece.row; j < rows_of(piece.kernel); j++, r++)
            w->c[FIRST_ROW + r] = piece.out[piece.kernel->values + j] - point->v[SLACKS + r];
    }
    for (int i = 0; i < DUALS; i++) {
        w->c[i] *= w->imposed[i];
        const lanes scaled = magnitude(w->c[i]) * w->weight[i];
        violation += scaled;
        squares += scaled * scaled;
        worst = larger(worst, scaled);
    }
    *merits = (ocp_merits){total(f), sum_of_logarithms(w, point), total(violation), total(squares),
                           largest(worst)};
    return isfinite(merits->f + merits->logarithms + merits->squares);
}

static void lagrangian_gradient(ocp_workspace *w, const lanes *y)
{
    for (int b = 0; b < BLOCKS; b++) {
        const lanes *out = w->stage[b], *costate = y + b * NX;
        lanes sum[NV];
        UNROLLED_FOR (int i = 0; i < NV; i++)
            w->gradient[b * NV + i] = sum[i] = out[STAGE_GRADIENT + i];
        UNROLLED_FOR (int i = 0; i < NX; i++)
            sum[i] -= one_earlier(b ? costate[i - NX] : ZERO, costate[i]);
        UNROLLED_FOR (int e = 0; e < DYNAMICS; e++)
            sum[dynamics_entries[e].column] +=
                out[STAGE_DYNAMICS + e] * costate[dynamics_entries[e].row];
        UNROLLED_FOR (int i = 0; i < NV; i++) w->lagrangian[b * NV + i] = sum[i];
    }
    for (int i = NG ? 0 : BLOCKS; i < PIECES; i++) {
        const ocp_piece piece = piece_of(w, i);
        const ocp_kernel *k = piece.kernel;
        lanes *sum = w->lagrangian + piece.block * NV;
        for (int j = 0; i >= BLOCKS && j < NV; j++) {
            w->gradient[piece.block * NV + j] += piece.out[k->gradient + j];
            sum[j] += piece.out[k->gradient + j];
        }
        for (int e = 0; e < k->hessian - k->jacobian; e++)
            sum[k->jacobian_entries[e].column] +=
                piece.out[k->jacobian + e] * y[FIRST_ROW + piece.row + k->jacobian_entries[e].row];
    }
    for (int r = 0; r < ROWS; r++) w->lagrangian[SLACKS + r] = -y[FIRST_ROW + r];
}

/* Measure the dual side of the point that was last evaluated, which must be `now`. */
int ocp_residuals(ocp_solver *s)
{
    ocp_workspace *w = s->w;
    const ocp_point *now = s->now;
    lanes dual = ZERO, most = ZERO, sum = ZERO, bought = ZERO, dearest = ZERO;
    lanes leverage = ZERO, check = ZERO;
    lagrangian_gradient(w, now->y);
    for (int i = 0; i < PRIMALS; i++) w->force[i] = w->lagrangian[i];
    for (int j = 0; j < w->sides; j++) {
        w->force[w->limited[j]] -= w->side[j].sign * now->z[j];
        most = larger(most, w->gap[j] * now->z[j]);
        sum += w->gap[j] * now->z[j];
    }
    for (int i = 0; i < PRIMALS; i++) {
        dual =
            larger(dual, (magnitude(w->force[i]) - NOISE * magnitude(w->gradient[i])) * w->size[i]);
        leverage += magnitude(w->gradient[i]) * smaller(magnitude(now->v[i]), w->size[i]);
        check += w->force[i];
    }
    for (int i = 0; i < DUALS; i++) bought += now->y[i] * w->c[i];
    for (int i = 0; i < DUALS; i++) dearest = larger(magnitude(now->y[i]) / w->weight[i], dearest);
    s->dearest = largest(dearest);
    s->dual = largest(dual);
    s->most = largest(most);
    s->mean = w->bounds ? total(sum) / w->bounds : 0;
    s->bought = fabs(total(bought));
    s->leverage = total(leverage);
    return isfinite(total(check));
}

/* Work out everything about `now`. */
int ocp_refresh(ocp_solver *s)
{
    const int curved = ocp_evaluate(s, s->now, OCP_DERIVATIVES);
    return ocp_measure_point(s, s->now, &s->at) && ocp_residuals(s) && curved;
}

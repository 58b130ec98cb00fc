/* Arithmetic on OCP_LANES doubles at once: vectors for GCC and Clang, else plain doubles.
 *
 * The operators + - * / work on lanes as they are. Nothing here may be built with -ffast-math,
 * which would remove the tests for NaN and the rounding in the sine.
 */
#ifndef OCP_LANES_H
#define OCP_LANES_H

#include <math.h>

#include "workspace.h"

#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The solver must see NaN: build it without -ffast-math"
#endif

#define LANES OCP_LANES
typedef ocp_lanes lanes;

#ifdef __GNUC__
#define INLINE static inline __attribute__((always_inline, unused))
#define APART static __attribute__((noinline))
#define RARE static __attribute__((noinline, cold, unused))
#else
#define INLINE static inline
#define APART static
#define RARE static inline
#endif

/* A loop over the lanes in a row of a matrix is best written out. So is any other loop over the
 * entries of a node, unless the model is large. */
#if LANES > 1 && defined(__clang__)
#pragma clang diagnostic ignored "-Wpass-failed"
#define PACKS_FOR(header) _Pragma("unroll") for (header)
#elif LANES > 1 && __GNUC__ >= 8
#define PACKS_FOR(header) _Pragma("GCC unroll 256") for (header)
#else
#define PACKS_FOR(header) for (header)
#endif
#if OCP_SMALL
#define UNROLLED_FOR PACKS_FOR
#else
#define UNROLLED_FOR for
#endif

/* Lane or entry i of one or several lanes, as a double. */
#define AT(array, i) (((double *)(array))[i])

#if LANES == 1

typedef int mask;
#define ALL(x) ((double)(x))
#define EACH(f, a) f(a)
#define EACH2(f, a, b) f(a, b)
#define FOLD(f, a) (a)
#define LANE_NUMBERS 0.0
INLINE lanes blend(mask m, lanes a, lanes b) { return m ? a : b; }
INLINE lanes magnitude(lanes a) { return fabs(a); }
INLINE lanes one_later(lanes a, lanes next) { return (void)a, next; }
INLINE lanes one_earlier(lanes previous, lanes a) { return (void)a, previous; }

#else

typedef long long mask __attribute__((vector_size(8 * LANES)));
#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (mask){__VA_ARGS__})
#endif
#if LANES == 2
#define ALL(x) ((lanes){x, x})
#define EACH(f, a) ((lanes){f(a[0]), f(a[1])})
#define EACH2(f, a, b) ((lanes){f(a[0], b[0]), f(a[1], b[1])})
#define FOLD(f, a) f(a[0], a[1])
#define LANE_NUMBERS ((lanes){0, 1})
INLINE lanes one_later(lanes a, lanes next) { return SHUFFLE(a, next, 1, 2); }
INLINE lanes one_earlier(lanes previous, lanes a) { return SHUFFLE(previous, a, 1, 2); }
#else
#define ALL(x) ((lanes){x, x, x, x})
#define EACH(f, a) ((lanes){f(a[0]), f(a[1]), f(a[2]), f(a[3])})
#define EACH2(f, a, b) ((lanes){f(a[0], b[0]), f(a[1], b[1]), f(a[2], b[2]), f(a[3], b[3])})
#define FOLD(f, a) f(f(a[0], a[1]), f(a[2], a[3]))
#define LANE_NUMBERS ((lanes){0, 1, 2, 3})
INLINE lanes one_later(lanes a, lanes next) { return SHUFFLE(a, next, 1, 2, 3, 4); }
INLINE lanes one_earlier(lanes previous, lanes a) { return SHUFFLE(previous, a, 3, 4, 5, 6); }
#endif
INLINE lanes blend(mask m, lanes a, lanes b) { return (lanes)((m & (mask)a) | (~m & (mask)b)); }
INLINE lanes magnitude(lanes a) { return (lanes)((mask)a & ~(mask)ALL(-0.0)); }

#endif

#define ZERO ALL(0.0)
#define ONE ALL(1.0)
#define WHERE(condition, a, b) blend((mask)(condition), a, b)

/* Unlike fmax and fmin these are single instructions. They return b if either is NaN. */
INLINE double max(double a, double b) { return a > b ? a : b; }
INLINE double min(double a, double b) { return a < b ? a : b; }
INLINE double plus(double a, double b) { return a + b; }
#if LANES == 4 && defined(__AVX__)
INLINE lanes larger(lanes a, lanes b) { return __builtin_ia32_maxpd256(a, b); }
INLINE lanes smaller(lanes a, lanes b) { return __builtin_ia32_minpd256(a, b); }
INLINE int anywhere(mask m) { return __builtin_ia32_movmskpd256((lanes)m); }
#else
INLINE lanes larger(lanes a, lanes b) { return WHERE(a > b, a, b); }
INLINE lanes smaller(lanes a, lanes b) { return WHERE(a < b, a, b); }
INLINE int either(long long a, long long b) { return a || b; }
INLINE int anywhere(mask m) { return FOLD(either, m); }
#endif
#define ANY(condition) anywhere((mask)(condition))

INLINE double total(lanes a) { return FOLD(plus, a); }
INLINE double largest(lanes a) { return FOLD(max, a); }

/* Transpose a square of LANES by LANES doubles, whose rows are `from` and `to` lanes apart. */
INLINE void transpose(const lanes *in, int from, lanes *out, int to)
{
#if LANES == 1
    (void)from, (void)to;
    *out = *in;
#elif LANES == 2
    const lanes a = in[0], b = in[from];
    out[0] = SHUFFLE(a, b, 0, 2);
    out[to] = SHUFFLE(a, b, 1, 3);
#else
    const lanes a = in[0], b = in[from], c = in[2 * from], d = in[3 * from];
    const lanes even_ab = SHUFFLE(a, b, 0, 4, 2, 6), odd_ab = SHUFFLE(a, b, 1, 5, 3, 7);
    const lanes even_cd = SHUFFLE(c, d, 0, 4, 2, 6), odd_cd = SHUFFLE(c, d, 1, 5, 3, 7);
    out[0] = SHUFFLE(even_ab, even_cd, 0, 1, 4, 5);
    out[to] = SHUFFLE(odd_ab, odd_cd, 0, 1, 4, 5);
    out[2 * to] = SHUFFLE(even_ab, even_cd, 2, 3, 6, 7);
    out[3 * to] = SHUFFLE(odd_ab, odd_cd, 2, 3, 6, 7);
#endif
}

#endif

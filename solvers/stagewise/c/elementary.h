/* The functions that generated code calls, beyond those of the maths library. */
#ifndef OCP_ELEMENTARY_H
#define OCP_ELEMENTARY_H

#include "lanes.h"

#define TRUTH(condition) WHERE(condition, ONE, ZERO)

/* As fmax, fmin and the sign function are in CasADi. */
INLINE lanes maximum(lanes a, lanes b) { return WHERE(b == b, larger(a, b), a); }
INLINE lanes minimum(lanes a, lanes b) { return WHERE(b == b, smaller(a, b), a); }
INLINE lanes signum(lanes a) { return WHERE(a > ZERO, ONE, WHERE(a < ZERO, -ONE, a)); }

/* For each lane, an entry of a vector whose entries are `stride` apart. NaN reads the first. */
INLINE lanes gathered(const double *vector, int stride, int count, lanes index)
{
    lanes found = smaller(larger(index, ZERO), ALL(count - 1));
    PACKS_FOR (int i = 0; i < LANES; i++) AT(&found, i) = vector[(int)AT(&found, i) * stride];
    return found;
}

typedef struct {
    lanes sine, cosine;
} phasor;

RARE phasor library_phasor(lanes x)
{
    const phasor result = {EACH(sin, x), EACH(cos, x)};
    return result;
}

#if LANES == 1
#define phasor_of library_phasor
#else

/* Adding this rounds a number to a whole one, which is then in the sum's lowest bits. */
#define ROUNDER 0x1.8p52

/* The sine and the cosine together, to about one unit in the last place.
 *
 * With x = k pi/2 + r, Taylor's series converge to round-off for |r| <= pi/4. pi/2 is split in
 * three, so that k times each of the first two parts is exact (Cody and Waite). */
INLINE phasor phasor_of(lanes x)
{
    if (ANY(magnitude(x) > ALL(1e6))) return library_phasor(x);
    const lanes rounded = x * 0.63661977236758134 + ROUNDER, k = rounded - ROUNDER;
    const lanes r = x - k * 0x1.921fb544p0 - k * 0x1.0b4611a6p-34 - k * 0x1.3198a2e037073p-69;
    const lanes r2 = r * r, r4 = r2 * r2, r8 = r4 * r4;
    const lanes odd = (r2 * (1.0 / 120) - 1.0 / 6) + r4 * (r2 * (1.0 / 362880) - 1.0 / 5040) +
                      r8 * ((r2 * (1.0 / 6227020800) - 1.0 / 39916800) - r4 * (1 / 1307674368e3));
    const lanes even = (r2 * (1.0 / 24) - 0.5) + r4 * (r2 * (1.0 / 40320) - 1.0 / 720) +
                       r8 * ((r2 * (1.0 / 479001600) - 1.0 / 3628800) +
                             r4 * (r2 * (1 / 20922789888e3) - 1.0 / 87178291200));
    const lanes sine = r + r * r2 * odd, cosine = 1.0 + r2 * even;
    typedef unsigned long long bits __attribute__((vector_size(8 * LANES)));
    const bits quadrant = (bits)rounded;
    const mask swap = -(mask)(quadrant & 1);
    const phasor result = {(lanes)((bits)blend(swap, cosine, sine) ^ ((quadrant & 2) << 62)),
                           (lanes)((bits)blend(swap, sine, cosine) ^ (((quadrant + 1) & 2) << 62))};
    return result;
}

#endif

INLINE void sine_and_cosine(lanes x, lanes *sine, lanes *cosine)
{
    const phasor both = phasor_of(x);
    *sine = both.sine, *cosine = both.cosine;
}

#endif

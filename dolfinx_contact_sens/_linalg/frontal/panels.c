/* What the factorisation leaves for the substitutions: a list of panels.

   A panel is one step of a block elimination of [A B; C D], whose rows and columns it lists, the
   pivots first. It holds the rows of [inv(A), inv(A) B], and then those of C's transpose,
   unless the whole is symmetric. */

#include <math.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

#define LANES 4
#define CACHE_LINE 8   /* Numbers. */
#define MOST_PIVOTS 12 /* Of a panel. */

typedef double V __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef long Mask __attribute__((vector_size(8 * LANES)));
#define AT(address) (*(V*)(address))

/* The processor's widest vector. Its width changes no result. */
#ifdef __AVX512F__
#define WIDE_LANES (2 * LANES)
#else
#define WIDE_LANES LANES
#endif
typedef double Wide __attribute__((vector_size(8 * WIDE_LANES), aligned(8), may_alias));

INLINE V where(Mask mask, V x) { return (V)(mask & (Mask)x); }
INLINE V magnitude(V x) { return where(~(Mask)(V){-0.0, -0.0, -0.0, -0.0}, x); }
INLINE double larger(double a, double b) { return a > b ? a : b; }
INLINE V larger_of(V a, V b) { return (V)((Mask)where(a > b, a) | (Mask)where(~(a > b), b)); }
INLINE double largest_in(V x) { return larger(larger(x[0], x[1]), larger(x[2], x[3])); }
INLINE int any(Mask mask) { return (mask[0] | mask[1] | mask[2] | mask[3]) != 0; }

/* Have some numbers brought into the cache, while other work goes on. */
INLINE void fetch(const double* numbers, long count) {
    for (long k = 0; k < count; k += CACHE_LINE) __builtin_prefetch(numbers + k);
}

/* Its front, where its indices and its numbers begin, its pivots, and its rows. */
typedef struct {
    long front, indices, numbers, pivots, size, is_symmetric;
} Panel;

INLINE long padded(long count) { return (count + LANES - 1) / LANES * LANES; }

/* Carries the rows of a few points to the lanes of a kernel's vectors, and its outputs back.
   It stands apart, since it takes longer to compile than most kernels do. */

#define INLINE static inline __attribute__((always_inline))
#define MOST_LANES 8
#define ALIGNED __attribute__((aligned(8 * MOST_LANES)))
#ifdef __clang__
#define MIX(Picks, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define MIX(Picks, a, b, ...) __builtin_shuffle(a, b, (Picks){__VA_ARGS__})
#endif

typedef double Two __attribute__((vector_size(16), aligned(8), may_alias));
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef long long TwoPicks __attribute__((vector_size(16)));
typedef long long FourPicks __attribute__((vector_size(32)));
typedef void Body(const void* inputs, void* outputs);

INLINE void transpose_two(const double* from, long step, double* to, long stride) {
    const Two a = *(const Two*)from, b = *(const Two*)(from + step);
    *(Two*)to = MIX(TwoPicks, a, b, 0, 2);
    *(Two*)(to + stride) = MIX(TwoPicks, a, b, 1, 3);
}

INLINE void transpose_four(const double* from, long step, double* to, long stride) {
    Four a[4], b[4];
    for (int k = 0; k < 4; k++) a[k] = *(const Four*)(from + k * step);
    for (int k = 0; k < 4; k += 2) {
        b[k] = MIX(FourPicks, a[k], a[k + 1], 0, 4, 2, 6);
        b[k + 1] = MIX(FourPicks, a[k], a[k + 1], 1, 5, 3, 7);
    }
    for (int k = 0; k < 2; k++) {
        *(Four*)(to + k * stride) = MIX(FourPicks, b[k], b[k + 2], 0, 1, 4, 5);
        *(Four*)(to + (k + 2) * stride) = MIX(FourPicks, b[k], b[k + 2], 2, 3, 6, 7);
    }
}

/* The corners (l, i) of square blocks that cover some columns. The last may overlap. */
#define BLOCKS(count) \
    for (long j = 0, i; i = j + side > count ? count - side : j, j < count; j += side) \
        for (long l = 0; l < lanes; l += side)
#define TRANSPOSE (side == 4 ? transpose_four : transpose_two)

INLINE void in_lanes(const long lanes, Body* body, long count, long points, long width,
                     const double* restrict x, double* restrict y) {
    const long side = lanes > 2 ? 4 : 2;
    double in[(width + 1) * lanes] ALIGNED, out[(count + 1) * lanes] ALIGNED;
    for (long left = points; left > 0; left -= lanes, x += lanes * width, y += lanes * count) {
        if (left >= lanes && width >= side)
            BLOCKS(width) TRANSPOSE(x + l * width + i, width, in + i * lanes + l, lanes);
        else /* Spare lanes repeat the first point. */
            for (long l = 0; l < lanes; l++)
                for (long i = 0; i < width; i++) in[i * lanes + l] = x[(l < left ? l : 0) * width + i];
        body(in, out);
        if (left >= lanes && count >= side)
            BLOCKS(count) TRANSPOSE(out + i * lanes + l, lanes, y + l * count + i, count);
        else
            for (long l = 0; l < lanes && l < left; l++)
                for (long i = 0; i < count; i++) y[l * count + i] = out[i * lanes + l];
    }
}

/* Maps x, (points, width), to y, (points, count). The kernel gives its own number of lanes, as a
   cache may hold code from several compilers. */
void for_points(long lanes, Body* body, long count, long points, long width, const double* x,
                double* y) {
    if (lanes == MOST_LANES) in_lanes(MOST_LANES, body, count, points, width, x, y);
    else if (lanes == 4) in_lanes(4, body, count, points, width, x, y);
    else in_lanes(2, body, count, points, width, x, y);
}

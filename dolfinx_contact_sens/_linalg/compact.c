/* A sparse matrix of small blocks in single precision, and its products in double precision.

   It is compiled for the HEIGHT and the WIDTH of a block. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

#define LANES 4
#define VECTORS ((WIDTH + LANES - 1) / LANES)
typedef double V __attribute__((vector_size(8 * LANES), aligned(8), may_alias));

/* The numbers of one block column, and zeros up to whole vectors. */
typedef V Padded[VECTORS];

/* A scalar matrix in compressed rows. Only some of its block columns are wanted. */
typedef struct {
    const long* starts;
    const int* columns;
    const double* values;
    long first, end;
    long upper; /* Whether the blocks below the diagonal are left out. */
} Scalars;

/* List the blocks of each block row, in some unit. Without values, only count them.

   A block on the diagonal of an upper half is halved, since a product takes it twice. */
void pack(long rows, const Scalars* from, const double* unit, int* slots, long* starts, int* columns,
          float* values) {
    const double factor = 1 / *unit;
    FOR(j, from->end - from->first) slots[j] = -1;
    long count = starts[0] = 0;
    FOR(i, rows) {
        const long start = count, first = (from->first + (from->upper ? i : 0)) * WIDTH;
        FOR(r, HEIGHT)
            for (long e = from->starts[i * HEIGHT + r]; e < from->starts[i * HEIGHT + r + 1]; e++) {
                if (from->columns[e] < first || from->columns[e] >= from->end * WIDTH) continue;
                const long j = from->columns[e] / WIDTH - from->first;
                if (slots[j] < start) slots[j] = count++;
                if (!values) continue;
                columns[slots[j]] = j;
                const double share = from->upper && j == i ? factor / 2 : factor;
                values[((long)slots[j] * HEIGHT + r) * WIDTH + from->columns[e] % WIDTH] =
                    share * from->values[e];
            }
        starts[i + 1] = count;
    }
}

typedef struct {
    long rows, block_columns;
    const long* starts;
    const int* columns;
    const float* values; /* A row's last vector runs on into the next row. */
    const double* unit;
    Padded *read, *written;
} Blocks;

/* Add A x to y, or the transpose of A times x, or both. */
INLINE void multiply(const int plain, const int transposed, const Blocks* A, const double* x,
                     double* y) {
    Padded *restrict read = A->read, *restrict written = A->written;
    const double unit = *A->unit;
    if (plain) FOR(j, A->block_columns) memcpy(read[j], x + j * WIDTH, WIDTH * sizeof(double));
    if (transposed) memset(written, 0, A->block_columns * sizeof(Padded));
    FOR(i, A->rows) {
        V sums[HEIGHT] = {0};
        double own[HEIGHT] = {0};
        if (transposed) FOR(r, HEIGHT) own[r] = x[i * HEIGHT + r];
        for (long e = A->starts[i], end = A->starts[i + 1]; e < end; e++) {
            const long j = A->columns[e];
            FOR(v, VECTORS) {
                V back = {0};
                FOR(r, HEIGHT) {
                    const float* a = A->values + (e * HEIGHT + r) * WIDTH + v * LANES;
                    const V row = {a[0], a[1], a[2], a[3]};
                    if (plain) sums[r] += row * read[j][v];
                    if (transposed) back += own[r] * row;
                }
                if (transposed) written[j][v] += back;
            }
        }
        if (plain) FOR(r, HEIGHT)
            y[i * HEIGHT + r] += unit * (sums[r][0] + sums[r][1] + (sums[r][2] + sums[r][3]));
    }
    if (transposed) FOR(j, A->block_columns) FOR(c, WIDTH)
        y[j * WIDTH + c] += unit * written[j][c / LANES][c % LANES];
}

void add_plain(const Blocks* A, const double* x, double* y) { multiply(1, 0, A, x, y); }
void add_transposed(const Blocks* A, const double* x, double* y) { multiply(0, 1, A, x, y); }
void add_both(const Blocks* A, const double* x, double* y) { multiply(1, 1, A, x, y); }

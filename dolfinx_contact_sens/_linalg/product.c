/* The product of a matrix in compressed rows with a block whose rows are contiguous. */

#define LANES 4
#define MOST_VECTORS 7 /* Of a row, that stay in registers. */
typedef double V __attribute__((vector_size(8 * LANES), aligned(8)));

/* A few vectors of one row of the product. */
static inline __attribute__((always_inline)) void strip(
    const int vectors, long entries, const int* columns, const double* values, const double* x,
    long stride, double* y) {
    V sums[MOST_VECTORS] = {0};
    for (long j = 0; j < entries; j++) {
        const V* row = (const V*)(x + columns[j] * stride);
        for (int v = 0; v < vectors; v++) sums[v] += values[j] * row[v];
    }
    for (int v = 0; v < vectors; v++) ((V*)y)[v] = sums[v];
}

/* The block has at least LANES columns. A last vector may overlap the one before it. */
void product(long rows, const int* starts, const int* columns, const double* values, long width,
             const double* x, long stride, double* y) {
    for (long i = 0; i < rows; i++) {
        const long start = starts[i], entries = starts[i + 1] - start;
        for (long first = 0; first < width;) {
            if (first + LANES > width) first = width - LANES;
            const long left = (width - first) / LANES;
            const long vectors = left < MOST_VECTORS ? left : MOST_VECTORS;
#define CASE(n) \
    case n: strip(n, entries, columns + start, values + start, x + first, stride, y + first); break;
            switch (vectors) { CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6) CASE(7) }
            first += vectors * LANES;
        }
        y += width;
    }
}

/* Solves with the panels of a factorisation, or with their transpose.

   A block of right-hand sides has contiguous rows, of one number or of whole vectors. */

#define MOST_VECTORS 7 /* Of a row, that stay in registers. */

typedef struct {
    const double* numbers;
    long row_stride, column_stride;
} Dense;

INLINE Dense transpose(Dense m) { return (Dense){m.numbers, m.column_stride, m.row_stride}; }

/* Some rows of a block. */
typedef struct {
    double* numbers;
    const int* indices;
    long count;
} Rows;

/* to += sign m from, for a few vectors of each row. Two rows at a time share what they read. */
INLINE void add_strip(const int vectors, long width, long first, double sign, Dense m, Rows from,
                      Rows to) {
    for (long i = 0; i < to.count; i += 2) {
        const long next = i + 1 < to.count ? i + 1 : i;
        const double *a = m.numbers + i * m.row_stride, *b = m.numbers + next * m.row_stride;
        V upper[MOST_VECTORS] = {0}, lower[MOST_VECTORS] = {0};
        FOR(j, from.count) {
            const double* x = from.numbers + from.indices[j] * width + first;
            const double above = a[j * m.column_stride], below = b[j * m.column_stride];
            FOR(v, vectors) {
                V entry = AT(x + v * LANES);
                upper[v] += above * entry;
                lower[v] += below * entry;
            }
        }
        double* y = to.numbers + to.indices[i] * width + first;
        FOR(v, vectors) AT(y + v * LANES) += sign * upper[v];
        y = to.numbers + to.indices[next] * width + first;
        if (next > i) FOR(v, vectors) AT(y + v * LANES) += sign * lower[v];
    }
}

/* The same for one right-hand side, by products along the rows of m. */
static void add_by_rows(double sign, Dense m, Rows from, Rows to, double* restrict gathered) {
    const long whole = from.count / LANES * LANES;
    FOR(j, from.count) gathered[j] = from.numbers[from.indices[j]];
    FOR(i, to.count) {
        const double* row = m.numbers + i * m.row_stride;
        V sums = {0};
        for (long j = 0; j < whole; j += LANES) sums += AT(row + j) * AT(gathered + j);
        double sum = sums[0] + sums[1] + (sums[2] + sums[3]);
        for (long j = whole; j < from.count; j++) sum += row[j] * gathered[j];
        to.numbers[to.indices[i]] += sign * sum;
    }
}

/* The same by sums of its columns, of which there are few. */
static void add_by_columns(double sign, Dense m, Rows from, Rows to, double* restrict sums) {
    double x[MOST_PIVOTS];
    FOR(j, from.count) x[j] = sign * from.numbers[from.indices[j]];
    for (long i = 0; i < to.count; i += LANES) {
        V sum = {0};
        FOR(j, from.count) sum += x[j] * AT(m.numbers + j * m.column_stride + i);
        AT(sums + i) = sum;
    }
    FOR(i, to.count) to.numbers[to.indices[i]] += sums[i];
}

static void add_product(long width, double sign, Dense m, Rows from, Rows to, double* work) {
    if (width == 1) {
        (m.column_stride == 1 ? add_by_rows : add_by_columns)(sign, m, from, to, work);
        return;
    }
    for (long first = 0; first < width; first += MOST_VECTORS * LANES) {
#define CASE(vectors) case vectors: add_strip(vectors, width, first, sign, m, from, to); break;
        switch ((width - first) / LANES) {
            CASE(1) CASE(2) CASE(3) CASE(4) CASE(5) CASE(6)
            default: add_strip(MOST_VECTORS, width, first, sign, m, from, to);
        }
    }
}

/* Find x, which must be zero, and spoil b. */
void substitute(long count, const Panel* panels, const int* indices, const double* numbers,
                long transposed, long width, double* b, double* x, double* work) {
    FOR(step, 2 * count) {
        const int forward = step < count;
        const Panel p = panels[forward ? step : 2 * count - 1 - step];
        const long rest = p.size - p.pivots;
        const int *rows = indices + p.indices, *columns = rows + p.size;
        const int *of_b = transposed ? columns : rows, *of_x = transposed ? rows : columns;
        const Rows own_b = {b, of_b, p.pivots}, later_b = {b, of_b + p.pivots, rest};
        const Rows own_x = {x, of_x, p.pivots}, later_x = {x, of_x + p.pivots, rest};
        const Dense inverse = {numbers + p.numbers, p.size, 1};
        const Dense right = {inverse.numbers + p.pivots, p.size, 1};
        const Dense below = {inverse.numbers + p.pivots * p.size, 1, rest};
        if (forward && !transposed) {
            add_product(width, 1, inverse, own_b, own_x, work);
            add_product(width, -1, below, own_x, later_b, work);
        } else if (!transposed) {
            add_product(width, -1, right, later_x, own_x, work);
        } else if (forward) {
            add_product(width, -1, transpose(right), own_b, later_b, work);
        } else {
            add_product(width, -1, transpose(below), later_x, own_b, work);
            add_product(width, 1, transpose(inverse), own_b, own_x, work);
        }
    }
}

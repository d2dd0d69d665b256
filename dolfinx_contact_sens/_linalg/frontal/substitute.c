/* Solves with the panels of a factorisation, or with their transpose.

   A block of right-hand sides has contiguous rows, of one number or of whole vectors. */

#define MOST_VECTORS (WIDE_LANES > LANES ? 4 : 3) /* Of each of four rows, that fit into registers. */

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

/* to += sign m from, for a few vectors of a few rows, whose sums stay in registers. */
INLINE void add_tile(const int rows, const int vectors, long first_row, long width, double sign,
                     Dense m, Rows from, Rows to) {
    const double* factors = m.numbers + first_row * m.row_stride;
    Wide sums[rows][vectors];
    FOR(i, rows) FOR(v, vectors) sums[i][v] = (Wide){0};
    FOR(j, from.count) {
        const Wide* x = (const Wide*)(from.numbers + from.indices[j] * width);
        FOR(i, rows) FOR(v, vectors) sums[i][v] += factors[i * m.row_stride] * x[v];
        factors += m.column_stride;
    }
    FOR(i, rows) {
        Wide* y = (Wide*)(to.numbers + to.indices[first_row + i] * width);
        FOR(v, vectors) y[v] += sign * sums[i][v];
    }
}

INLINE void add_strip(const int vectors, long width, double sign, Dense m, Rows from, Rows to) {
    long i = 0;
    for (; i + 4 <= to.count; i += 4) add_tile(4, vectors, i, width, sign, m, from, to);
    for (; i + 2 <= to.count; i += 2) add_tile(2, vectors, i, width, sign, m, from, to);
    if (i < to.count) add_tile(1, vectors, i, width, sign, m, from, to);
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
    for (long left = width / WIDE_LANES; left > 0; left -= MOST_VECTORS) {
        if (left >= MOST_VECTORS) add_strip(MOST_VECTORS, width, sign, m, from, to);
        else if (left == 3) add_strip(3, width, sign, m, from, to);
        else if (left == 2) add_strip(2, width, sign, m, from, to);
        else add_strip(1, width, sign, m, from, to);
        from.numbers += MOST_VECTORS * WIDE_LANES;
        to.numbers += MOST_VECTORS * WIDE_LANES;
    }
}

/* Find x, which must be zero, and spoil b. */
void substitute(long count, const Panel* panels, const int* indices, const double* numbers,
                long transposed, long width, double* b, double* x, double* work) {
    FOR(step, 2 * count) {
        const int forward = step < count;
        const Panel p = panels[forward ? step : 2 * count - 1 - step];
        if (!forward && step + 1 < 2 * count) { /* The processor does not foresee this jump. */
            const Panel next = panels[2 * count - 2 - step];
            fetch(numbers + next.numbers, next.pivots * next.size);
        }
        const long rest = p.size - p.pivots;
        const int *rows = indices + p.indices, *columns = rows + p.size;
        const int *of_b = transposed ? columns : rows, *of_x = transposed ? rows : columns;
        const Rows own_b = {b, of_b, p.pivots}, later_b = {b, of_b + p.pivots, rest};
        const Rows own_x = {x, of_x, p.pivots}, later_x = {x, of_x + p.pivots, rest};
        const Dense inverse = {numbers + p.numbers, p.size, 1};
        const Dense right = {inverse.numbers + p.pivots, p.size, 1};
        const Dense below = {inverse.numbers + p.pivots * p.size, 1, rest};
        if (forward && p.is_symmetric) {
            add_product(width, 1, inverse, own_b, own_x, work);
            add_product(width, -1, transpose(right), own_b, later_b, work);
        } else if (forward && !transposed) {
            add_product(width, 1, inverse, own_b, own_x, work);
            add_product(width, -1, below, own_x, later_b, work);
        } else if (p.is_symmetric || !transposed) {
            add_product(width, -1, right, later_x, own_x, work);
        } else if (forward) {
            add_product(width, -1, transpose(right), own_b, later_b, work);
        } else {
            add_product(width, -1, transpose(below), later_x, own_b, work);
            add_product(width, 1, transpose(inverse), own_b, own_x, work);
        }
    }
}

/* Eliminates a front's unknowns in panels, with threshold pivoting. */

#define THRESHOLD 0.01 /* A pivot is at least this share of its row's largest entry. */
#define CONDITION 1e3  /* A product with an inverse loses so much more than an elimination. */
#define STRIP 2        /* Vectors in each row of a tile. */
#define VECTORS (MOST_PIVOTS / LANES)

static const V PLACES[VECTORS] = {{0, 1, 2, 3}, {4, 5, 6, 7}, {8, 9, 10, 11}};

/* C less A B, for a tile with so many vectors of a type in each row. */
#define UPDATE_TILE(Vector, count, b, c) {                                             \
    Vector sums[TILE][count];                                                          \
    FOR(r, TILE) FOR(v, count) sums[r][v] = ((Vector*)(c + r * stride))[v];            \
    FOR(k, pivots) FOR(r, TILE) FOR(v, count)                                          \
        sums[r][v] -= a[is_half ? k * stride + r : r * stride + k] *                   \
                      ((Vector*)(b + k * size))[v];                                    \
    FOR(r, TILE) FOR(v, count) ((Vector*)(c + r * stride))[v] = sums[r][v];            \
}

/* The Schur complement of a panel, given its stored rows. In a half, its rows stand for its columns. */
INLINE void update_rest(const Front* f, long pivots, const double* top, const int is_half) {
    const long size = f->size - f->eliminated, stride = f->stride;
    double* corner = row_of(f, f->eliminated) + f->eliminated;
    for (long i = pivots; i < size; i += TILE) {
        double* row = corner + i * stride;
        const double* a = is_half ? corner + i : row;
        long j = is_half ? i : pivots;
        for (; j + STRIP * WIDE_LANES - LANES < size; j += STRIP * WIDE_LANES)
            UPDATE_TILE(Wide, STRIP, top + j, row + j)
        for (; j + WIDE_LANES - LANES < size; j += WIDE_LANES) UPDATE_TILE(Wide, 1, top + j, row + j)
        if (j < size) UPDATE_TILE(V, 1, top + j, row + j)
    }
}

STAGE void update_half(const Front* f, long pivots, const double* top) { update_rest(f, pivots, top, 1); }
STAGE void update_whole(const Front* f, long pivots, const double* top) { update_rest(f, pivots, top, 0); }

/* Gauss and Jordan's inversion in place, with the diagonal for pivots. Returns whether those do. */
INLINE int invert(long pivots, double block[MOST_PIVOTS][MOST_PIVOTS]) {
    FOR(k, pivots) {
        const double pivot = block[k][k], bound = fabs(pivot) / THRESHOLD;
        V scaled[VECTORS];
        Mask others[VECTORS], large = {0};
        FOR(v, VECTORS) {
            const V row = AT(block[k] + v * LANES);
            others[v] = PLACES[v] != (double)k;
            large |= (PLACES[v] > (double)k) & (magnitude(row) > bound);
            scaled[v] = (where(others[v], row) + where(~others[v], (V){1, 1, 1, 1})) * (1 / pivot);
        }
        if (pivot == 0 || any(large)) return 0;
        FOR(i, pivots) {
            const double factor = block[i][k];
            FOR(v, VECTORS) {
                double* own = block[i] + v * LANES;
                AT(own) = where(others[v], AT(own)) - factor * scaled[v];
            }
        }
        FOR(v, VECTORS) AT(block[k] + v * LANES) = scaled[v];
    }
    return 1;
}

/* The largest entry of a block's inverse, if the block's rows had been divided by their norms. */
INLINE double condition_of(long pivots, double inverse[MOST_PIVOTS][MOST_PIVOTS], const double* norms) {
    double largest = 0;
    FOR(v, VECTORS) {
        V column = {0};
        FOR(i, pivots) column = larger_of(column, magnitude(AT(inverse[i] + v * LANES)));
        largest = larger(largest, largest_in(column * AT(norms + v * LANES)));
    }
    return largest;
}

/* Store the product of a panel's inverse and the rest of its rows. Returns whether it is small. */
STAGE int solve_rows(const Front* f, long pivots, double inverse[MOST_PIVOTS][MOST_PIVOTS], double* top) {
    enum { COUNT = STRIP * LANES / WIDE_LANES, ROWS = MOST_PIVOTS / COUNT };
    const long size = f->size - f->eliminated, stride = f->stride;
    const double* rows = row_of(f, f->eliminated) + f->eliminated;
    const long last = size - STRIP * LANES; /* The last strip may overlap the one before it. */
    __auto_type large = (Wide){0} > 0;
    for (long start = pivots; start < size; start += STRIP * LANES)
        for (long i = 0; i < pivots; i += ROWS) {
            const long j = start < last ? start : last;
            Wide sums[ROWS][COUNT] = {0};
            FOR(k, pivots) FOR(r, ROWS) FOR(v, COUNT)
                sums[r][v] += inverse[i + r][k] * ((Wide*)(rows + k * stride + j))[v];
            FOR(r, ROWS) FOR(v, COUNT) if (i + r < pivots) {
                large |= sums[r][v] * sums[r][v] > 1 / (THRESHOLD * THRESHOLD);
                ((Wide*)(top + (i + r) * size + j))[v] = sums[r][v];
            }
        }
    FOR(l, WIDE_LANES) if (large[l]) return 0;
    return 1;
}

/* Store the rows of the next panel, if its own block inverts well and no entry grows too much.

   That is the usual case, and twice as fast as a search for each pivot. */
STAGE int take_diagonal(const Front* f, long pivots, double* top) {
    const long size = f->size - f->eliminated, stride = f->stride;
    const double* rows = row_of(f, f->eliminated) + f->eliminated;
    double block[MOST_PIVOTS][MOST_PIVOTS] = {0}, norms[MOST_PIVOTS] = {0};
    fetch(top, pivots * size);
    if (f->is_half) mirror(f, f->eliminated + pivots);
    FOR(i, pivots) {
        V largest = {0};
        for (long j = 0; j < pivots; j += LANES) {
            AT(block[i] + j) = where(PLACES[j / LANES] < (double)pivots, AT(rows + i * stride + j));
            largest = larger_of(largest, magnitude(AT(block[i] + j)));
        }
        norms[i] = largest_in(largest);
    }
    if (!invert(pivots, block) || !(condition_of(pivots, block, norms) < CONDITION)) return 0;
    /* The rest of each row overwrites the surplus of these vectors. */
    FOR(i, pivots) for (long j = 0; j < pivots; j += LANES) AT(top + i * size + j) = AT(block[i] + j);
    return solve_rows(f, pivots, block, top);
}

/* The next row, less its multiples of the panel's rows so far. Returns its largest entry. */
STAGE double reduce(const Front* f, long pivots, double* restrict reduced) {
    const long first = f->eliminated, size = f->size, stride = f->stride;
    double* row = row_of(f, first + pivots);
    const double* top = row_of(f, first);
    double factors[MOST_PIVOTS], largest[LANES] = {0};
    FOR(k, pivots) factors[k] = row[first + k], row[first + k] = 0;
    for (long j = first; j < size; j += LANES) {
        V sum = AT(row + j);
        FOR(k, pivots) sum -= factors[k] * AT(top + k * stride + j);
        AT(reduced + j) = sum;
    }
    FOR(k, pivots) row[first + k] = factors[k];
    AT(reduced + size) = (V){0};
    for (long j = first + pivots; j < size; j += LANES) FOR(l, LANES) {
        double entry = fabs(reduced[j + l]);
        largest[l] = entry > largest[l] ? entry : largest[l];
    }
    FOR(l, LANES) largest[0] = largest[l] > largest[0] ? largest[l] : largest[0];
    return largest[0];
}

/* Whether the next row nearly repeats the panel's. Their inverse would lose digits, so it begins the next. */
static int cancels(const Front* f, long pivots, double largest) {
    const double* row = row_of(f, f->eliminated + pivots) + f->eliminated;
    FOR(k, pivots) if (fabs(row[k]) > CONDITION * largest) return 1;
    return 0;
}

/* The column of a reduced row's pivot, the diagonal if that will do; -1 if none will. */
static long pivot_of(const Front* f, long diagonal, const double* reduced, double largest) {
    long best = diagonal;
    if (!(fabs(reduced[best]) >= THRESHOLD * largest))
        for (long j = diagonal + 1; j < f->ready; j++)
            if (fabs(reduced[j]) > fabs(reduced[best])) best = j;
    return fabs(reduced[best]) >= THRESHOLD * largest && largest > 0 ? best : -1;
}

#define SWAP(a, b) { __auto_type kept = a; a = b; b = kept; }

static void swap_rows(const Front* f, long a, long b) {
    for (long j = f->eliminated; j < f->size; j++) SWAP(row_of(f, a)[j], row_of(f, b)[j])
    SWAP(f->rows[a], f->rows[b])
}

static void swap_columns(const Front* f, long a, long b, double* reduced) {
    for (long i = f->eliminated; i < f->size; i++) SWAP(row_of(f, i)[a], row_of(f, i)[b])
    SWAP(reduced[a], reduced[b])
    SWAP(f->columns[a], f->columns[b])
}

/* Let a reduced row join the panel: a step of Gauss and Jordan's inversion in place. */
STAGE void join(const Front* f, long pivots, double* restrict reduced) {
    const long first = f->eliminated, diagonal = first + pivots, size = f->size, stride = f->stride;
    const double inverse = 1 / reduced[diagonal];
    double *top = row_of(f, first), factors[MOST_PIVOTS];
    reduced[diagonal] = 1;
    FOR(k, pivots) factors[k] = top[k * stride + diagonal], top[k * stride + diagonal] = 0;
    for (long j = first; j < size; j += LANES) {
        V scaled = AT(top + pivots * stride + j) = inverse * AT(reduced + j);
        FOR(k, pivots) AT(top + k * stride + j) -= factors[k] * scaled;
    }
}

/* Store the rows of the next panel, and return its pivots. Rows without one go behind the candidates. */
static long gather_panel(Front* f, long* candidates, double* reduced, double* top) {
    const long left = *candidates - f->eliminated, size = f->size - f->eliminated;
    const long panels = (left + MOST_PIVOTS - 1) / MOST_PIVOTS, wanted = (left + panels - 1) / panels;
    if (size - wanted >= STRIP * LANES && take_diagonal(f, wanted, top)) return wanted;
    make_whole(f);
    long pivots = 0;
    while (pivots < wanted && f->eliminated + pivots < *candidates) {
        long diagonal = f->eliminated + pivots;
        const double largest = reduce(f, pivots, reduced);
        if (cancels(f, pivots, largest)) break;
        const long column = pivot_of(f, diagonal, reduced, largest);
        if (column < 0) {
            swap_rows(f, diagonal, --*candidates);
            swap_columns(f, diagonal, *candidates, reduced);
            continue;
        }
        if (column != diagonal) swap_columns(f, diagonal, column, reduced);
        join(f, pivots++, reduced);
    }
    FOR(k, pivots)
        memcpy(top + k * size, row_of(f, f->eliminated + k) + f->eliminated, size * sizeof(double));
    return pivots;
}

/* Store the columns of a panel below its rows, which end at the start of some room. */
STAGE void store_columns(const Front* f, long pivots, Room* room) {
    const long first = f->eliminated, rest = f->size - first - pivots, stride = f->stride;
    const double* below = row_of(f, first + pivots) + first;
    double* restrict side = room->numbers;
    room->numbers += pivots * rest;
    FOR(k, pivots) for (long i = 0; i < rest; i += LANES) {
        const double* entry = below + i * stride + k;
        AT(side + k * rest + i) = (V){entry[0], entry[stride], entry[2 * stride], entry[3 * stride]};
    }
}

/* Finish a panel whose rows are stored at the start of some room. */
static void eliminate_panel(Front* f, long pivots, Room* room) {
    const long first = f->eliminated, size = f->size - first;
    const double* top = room->numbers;
    memcpy(room->indices, f->rows + first, size * sizeof(int));
    memcpy(room->indices + size, f->columns + first, size * sizeof(int));
    room->numbers += pivots * size;
    room->indices += 2 * size;
    if (!f->is_half) store_columns(f, pivots, room);
    (f->is_half ? update_half : update_whole)(f, pivots, top);
    f->eliminated += pivots;
}

static int has_room_for_panel(const Front* f, const Room* room) {
    const long size = f->size - f->eliminated;
    return room->numbers + 2 * MOST_PIVOTS * size + LANES <= room->numbers_end &&
           room->indices + 2 * size <= room->indices_end;
}

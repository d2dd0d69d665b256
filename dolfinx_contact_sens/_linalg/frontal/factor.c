/* The multifrontal LU, with threshold pivoting. A row that finds no pivot waits for the parent.

   Rows are contiguous. Loops run over whole vectors, and so a little past a front's last row and
   column, where it has zeros. */

#define THRESHOLD 0.01 /* A pivot is at least this share of its row's largest entry. */
#define TILE 6         /* Rows that are updated together. */
#define STRIP 2        /* Vectors of each. */

enum { DONE, SINGULAR, OUT_OF_ROOM };

typedef struct {
    double* entries;
    int *rows, *columns;
    long size, stride;
    long ready;      /* Its first so many rows and columns are complete. */
    long eliminated; /* Of those. */
} Front;

/* Room for numbers and indices. */
typedef struct {
    double *numbers, *numbers_end;
    int *indices, *indices_end;
} Room;

INLINE double* row_of(const Front* f, long i) { return f->entries + i * f->stride; }

/* C -= A B for a tile of C, where all three have one stride. */
INLINE void update_tile(const int strip, long pivots, long stride, const double* a, const double* b,
                        double* c) {
    V sums[TILE][STRIP];
    FOR(i, TILE) FOR(j, strip) sums[i][j] = AT(c + i * stride + j * LANES);
    FOR(k, pivots) {
        V row[STRIP];
        FOR(j, strip) row[j] = AT(b + k * stride + j * LANES);
        FOR(i, TILE) FOR(j, strip) sums[i][j] -= a[i * stride + k] * row[j];
    }
    FOR(i, TILE) FOR(j, strip) AT(c + i * stride + j * LANES) = sums[i][j];
}

/* The Schur complement of a panel. */
static void update_rest(const Front* f, long pivots) {
    const long first = f->eliminated, rest = first + pivots, size = f->size, stride = f->stride;
    const double* top = row_of(f, first);
    for (long i = rest; i < size; i += TILE) {
        double* row = row_of(f, i);
        long j = rest;
        for (; j + LANES < size; j += STRIP * LANES)
            update_tile(STRIP, pivots, stride, row + first, top + j, row + j);
        if (j < size) update_tile(1, pivots, stride, row + first, top + j, row + j);
    }
}

/* The next row, less its multiples of the panel's rows so far. Returns its largest entry. */
static double reduce(const Front* f, long pivots, double* restrict reduced) {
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
static void join(const Front* f, long pivots, double* restrict reduced) {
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

/* Gather the next panel, and return its pivots. Rows without one go behind the candidates. */
static long gather_panel(const Front* f, long* candidates, double* reduced) {
    const long left = *candidates - f->eliminated, panels = (left + MOST_PIVOTS - 1) / MOST_PIVOTS;
    long pivots = 0;
    while (pivots * panels < left && f->eliminated + pivots < *candidates) {
        long diagonal = f->eliminated + pivots;
        long column = pivot_of(f, diagonal, reduced, reduce(f, pivots, reduced));
        if (column < 0) {
            swap_rows(f, diagonal, --*candidates);
            swap_columns(f, diagonal, *candidates, reduced);
            continue;
        }
        if (column != diagonal) swap_columns(f, diagonal, column, reduced);
        join(f, pivots++, reduced);
    }
    return pivots;
}

static int store_panel(const Front* f, long pivots, Room* room) {
    const long first = f->eliminated, size = f->size - first, rest = size - pivots;
    double *top = room->numbers, *side = top + pivots * size;
    int* indices = room->indices;
    room->numbers = side + pivots * rest;
    room->indices += 2 * size;
    if (room->numbers + LANES > room->numbers_end || room->indices > room->indices_end)
        return OUT_OF_ROOM;
    memcpy(indices, f->rows + first, size * sizeof(int));
    memcpy(indices + size, f->columns + first, size * sizeof(int));
    FOR(k, pivots) memcpy(top + k * size, row_of(f, first + k) + first, size * sizeof(double));
    const double* below = row_of(f, first + pivots) + first;
    FOR(k, pivots) FOR(i, rest) side[k * rest + i] = below[i * f->stride + k];
    return DONE;
}

/* Begin a front, with its own unknowns, those that its children have left, and its border. */
static int open_front(Front* f, const int* own, long owns, const int* border, long borders,
                      const Front* children, long count, Room* room) {
    f->ready = owns;
    FOR(c, count) f->ready += children[c].ready - children[c].eliminated;
    f->eliminated = 0;
    f->size = f->ready + borders;
    f->stride = padded(f->size + LANES - 1);
    f->entries = room->numbers;
    f->rows = room->indices;
    f->columns = f->rows + f->size;
    room->numbers += (f->size + TILE - 1) * f->stride;
    room->indices += 2 * f->size;
    if (room->numbers > room->numbers_end || room->indices > room->indices_end) return OUT_OF_ROOM;
    memset(f->entries, 0, (room->numbers - f->entries) * sizeof(double));
    FOR(i, owns) f->rows[i] = f->columns[i] = own[i];
    for (const Front* child = children; child < children + count; child++)
        for (long i = child->eliminated; i < child->ready; i++)
            f->rows[owns] = child->rows[i], f->columns[owns++] = child->columns[i];
    FOR(i, borders) f->rows[f->ready + i] = f->columns[f->ready + i] = border[i];
    return DONE;
}

static void add_child(const Front* f, const Front* child, const int* row_places,
                      const int* column_places, int* restrict places) {
    const long first = child->eliminated, size = child->size - first;
    FOR(j, size) places[j] = column_places[child->columns[first + j]];
    long i = first;
    for (; i + 1 < child->size; i += 2) {
        double* restrict to = row_of(f, row_places[child->rows[i]]);
        double* restrict next = row_of(f, row_places[child->rows[i + 1]]);
        const double* restrict from = row_of(child, i) + first;
        FOR(j, size) to[places[j]] += from[j], next[places[j]] += from[child->stride + j];
    }
    if (i < child->size)
        FOR(j, size) row_of(f, row_places[child->rows[i]])[places[j]] += row_of(child, i)[first + j];
}

/* Factor a matrix, whose tree and entries are as in tree.py.

   The fronts that wait for their parents lie on two stacks, by whether their depth is odd, so that
   a parent never lies on its children. There are three pairs of arrays, numbers and indices, with
   their lengths: for the panels and for those stacks. The outcome is a status, and the count of
   the panels. */
void factor(long n, long fronts, const int* children, const int* depths, const int* own_starts,
            const int* own, const int* border_starts, const int* borders, const int* entry_starts,
            const int* entries, const int* rows, const int* columns, const double* values,
            const long* arrays, Front* waiting, int* places, double* reduced, Panel* panels,
            long* outcome) {
    Room rooms[3], *factors = rooms + 2;
    FOR(r, 3) {
        double* numbers = (double*)arrays[4 * r];
        int* indices = (int*)arrays[4 * r + 2];
        rooms[r] = (Room){numbers, numbers + arrays[4 * r + 1], indices, indices + arrays[4 * r + 3]};
    }
    const Room start = *factors;
    int *row_places = places, *column_places = places + n;
    outcome[1] = 0;
    FOR(t, fronts) {
        Front f;
        waiting -= children[t];
        Room *stack = rooms + depths[t] % 2, *other = rooms + 1 - depths[t] % 2;
        const long owns = own_starts[t + 1] - own_starts[t];
        const long border = border_starts[t + 1] - border_starts[t];
        *outcome = open_front(&f, own + own_starts[t], owns, borders + border_starts[t], border,
                              waiting, children[t], stack);
        if (*outcome) return;
        FOR(i, f.size) row_places[f.rows[i]] = column_places[f.columns[i]] = i;
        for (long e = entry_starts[t]; e < entry_starts[t + 1]; e++)
            row_of(&f, row_places[rows[e]])[column_places[columns[e]]] = values[entries[e]];
        FOR(c, children[t]) add_child(&f, waiting + c, row_places, column_places, places + 2 * n);
        if (children[t]) other->numbers = waiting->entries, other->indices = waiting->rows;

        for (long candidates = f.ready, pivots; (pivots = gather_panel(&f, &candidates, reduced));) {
            panels[outcome[1]++] = (Panel){factors->indices - start.indices,
                                           factors->numbers - start.numbers, pivots,
                                           f.size - f.eliminated};
            if ((*outcome = store_panel(&f, pivots, factors))) return;
            update_rest(&f, pivots);
            f.eliminated += pivots;
        }
        if (depths[t]) *waiting++ = f;
        else if (f.eliminated == f.size) stack->numbers = f.entries, stack->indices = f.rows;
        else return (void)(*outcome = SINGULAR);
    }
}

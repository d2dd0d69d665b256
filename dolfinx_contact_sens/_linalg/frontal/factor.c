/* The multifrontal LU, with threshold pivoting. A row that finds no pivot waits for the parent.

   Rows are contiguous. Loops run over whole vectors, and so a little past a front's last row and
   column, where it has room for that. */

#define THRESHOLD 0.01 /* A pivot is at least this share of its row's largest entry. */
#define CONDITION 1e3  /* A product with an inverse loses so much more than an elimination. */
#define TILE 6         /* Rows that are updated together. */
#define STRIP 2        /* Vectors of each. */
#define VECTORS (MOST_PIVOTS / LANES)

/* Within one large function, the loops would run short of registers. */
#define STAGE __attribute__((noinline)) static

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

/* C less A B, for a tile with so many vectors of a type in each row. */
#define UPDATE_TILE(Vector, count, a, b, b_stride, c) {                                \
    Vector sums[TILE][count];                                                          \
    FOR(r, TILE) FOR(v, count) sums[r][v] = ((Vector*)(c + r * stride))[v];            \
    FOR(k, pivots) FOR(r, TILE) FOR(v, count)                                          \
        sums[r][v] -= a[r * stride + k] * ((Vector*)(b + k * b_stride))[v];            \
    FOR(r, TILE) FOR(v, count) ((Vector*)(c + r * stride))[v] = sums[r][v];            \
}

/* The Schur complement of a panel, given its stored rows. */
STAGE void update_rest(const Front* f, long pivots, const double* top) {
    const long size = f->size - f->eliminated, stride = f->stride;
    for (long i = pivots; i < size; i += TILE) {
        double* row = row_of(f, f->eliminated + i) + f->eliminated;
        long j = pivots;
        for (; j + STRIP * WIDE_LANES - LANES < size; j += STRIP * WIDE_LANES)
            UPDATE_TILE(Wide, STRIP, row, top + j, size, row + j)
        for (; j + WIDE_LANES - LANES < size; j += WIDE_LANES)
            UPDATE_TILE(Wide, 1, row, top + j, size, row + j)
        if (j < size) UPDATE_TILE(V, 1, row, top + j, size, row + j)
    }
}

/* Gauss and Jordan's inversion in place, with the diagonal for pivots. Returns whether those do. */
INLINE int invert(long pivots, double block[MOST_PIVOTS][MOST_PIVOTS]) {
    static const V places[VECTORS] = {{0, 1, 2, 3}, {4, 5, 6, 7}, {8, 9, 10, 11}};
    FOR(k, pivots) {
        const double pivot = block[k][k], bound = fabs(pivot) / THRESHOLD;
        V scaled[VECTORS];
        Mask others[VECTORS], large = {0};
        FOR(v, VECTORS) {
            const V row = AT(block[k] + v * LANES);
            others[v] = places[v] != (double)k;
            large |= (places[v] > (double)k) & (magnitude(row) > bound);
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

INLINE double largest_of(long pivots, double block[MOST_PIVOTS][MOST_PIVOTS]) {
    V lanes = {0};
    FOR(i, pivots) FOR(v, VECTORS) {
        const V entry = magnitude(AT(block[i] + v * LANES));
        lanes = where(entry > lanes, entry) + where(~(entry > lanes), lanes);
    }
    return fmax(fmax(lanes[0], lanes[1]), fmax(lanes[2], lanes[3]));
}

/* Store the rows of the next panel, if its own block inverts well and no entry grows too much.

   That is the usual case, and twice as fast as a search for each pivot. */
STAGE int take_diagonal(const Front* f, long pivots, double* top) {
    const long size = f->size - f->eliminated, stride = f->stride;
    const double* rows = row_of(f, f->eliminated) + f->eliminated;
    double block[MOST_PIVOTS][MOST_PIVOTS] = {0};
    FOR(i, pivots) FOR(j, pivots) block[i][j] = rows[i * stride + j];
    const double norm = largest_of(pivots, block);
    if (!invert(pivots, block) || !(norm * largest_of(pivots, block) < CONDITION)) return 0;
    Mask large = {0};
    const long last = size - STRIP * LANES; /* The last strip may overlap the one before it. */
    for (long start = pivots; start < size; start += STRIP * LANES)
        for (long i = 0; i < pivots; i += TILE) {
            const long j = start < last ? start : last;
            V sums[TILE][STRIP] = {0};
            FOR(k, pivots) FOR(r, TILE) FOR(v, STRIP)
                sums[r][v] -= block[i + r][k] * AT(rows + k * stride + j + v * LANES);
            FOR(r, TILE) FOR(v, STRIP) {
                large |= magnitude(sums[r][v]) > 1 / THRESHOLD;
                if (i + r < pivots) AT(top + (i + r) * size + j + v * LANES) = -sums[r][v];
            }
        }
    FOR(i, pivots) FOR(j, pivots) top[i * size + j] = block[i][j];
    return !any(large);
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
static long gather_panel(const Front* f, long* candidates, double* reduced, double* top) {
    const long left = *candidates - f->eliminated, size = f->size - f->eliminated;
    const long panels = (left + MOST_PIVOTS - 1) / MOST_PIVOTS, wanted = (left + panels - 1) / panels;
    if (size - wanted >= STRIP * LANES && take_diagonal(f, wanted, top)) return wanted;
    long pivots = 0;
    while (pivots < wanted && f->eliminated + pivots < *candidates) {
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
    FOR(k, pivots)
        memcpy(top + k * size, row_of(f, f->eliminated + k) + f->eliminated, size * sizeof(double));
    return pivots;
}

/* Store the rest of a panel, after its rows. */
STAGE void finish_panel(const Front* f, long pivots, Room* room) {
    const long first = f->eliminated, size = f->size - first, rest = size - pivots;
    double* restrict side = room->numbers + pivots * size;
    memcpy(room->indices, f->rows + first, size * sizeof(int));
    memcpy(room->indices + size, f->columns + first, size * sizeof(int));
    room->numbers = side + pivots * rest;
    room->indices += 2 * size;
    const double* below = row_of(f, first + pivots) + first;
    const long stride = f->stride;
    FOR(k, pivots) for (long i = 0; i < rest; i += LANES) {
        const double* entry = below + i * stride + k;
        AT(side + k * rest + i) = (V){entry[0], entry[stride], entry[2 * stride], entry[3 * stride]};
    }
}

static int has_room_for_panel(const Front* f, const Room* room) {
    const long size = f->size - f->eliminated;
    return room->numbers + 2 * MOST_PIVOTS * size + LANES <= room->numbers_end &&
           room->indices + 2 * size <= room->indices_end;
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

/* Put the matrix's own entries into a front. Their places ignore what its children have left. */
STAGE void add_entries(const Front* f, long owns, long count, const int* entries, const int* rows,
                       const int* columns, const double* restrict values) {
    const long left = f->ready - owns, stride = f->stride;
    double* restrict front = f->entries;
    if (!left) FOR(e, count) front[rows[e] * stride + columns[e]] = values[entries[e]];
    else FOR(e, count) {
        const long i = rows[e] + (rows[e] < owns ? 0 : left);
        const long j = columns[e] + (columns[e] < owns ? 0 : left);
        front[i * stride + j] = values[entries[e]];
    }
}

/* Most of a child's columns lie side by side in its parent too, and are added as vectors. */
STAGE void add_child(const Front* f, const Front* child, const int* row_places,
                     const int* column_places, int* restrict moves) {
    const long first = child->eliminated, size = child->size;
    const int* columns = child->columns;
    int *whole_end = moves, *const single_end = moves + 2 * size, *single = single_end;
    for (long j = first; j < size;) {
        const long place = column_places[columns[j]];
        long run = 1;
        while (run < LANES && j + run < size && column_places[columns[j + run]] == place + run) run++;
        if (run == LANES) *whole_end++ = j, *whole_end++ = place;
        else FOR(k, run) *--single = place + k, *--single = j + k;
        j += run;
    }
    for (long i = first; i < size; i += 2) {
        /* The row after a front's last is spare. */
        double* restrict to = row_of(f, row_places[child->rows[i]]);
        double* restrict next = row_of(f, i + 1 < size ? row_places[child->rows[i + 1]] : f->size);
        const double *from = row_of(child, i), *below = from + child->stride;
        for (const int* m = moves; m < whole_end; m += 2)
            AT(to + m[1]) += AT(from + m[0]), AT(next + m[1]) += AT(below + m[0]);
        for (const int* m = single; m < single_end; m += 2)
            to[m[1]] += from[m[0]], next[m[1]] += below[m[0]];
    }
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
        const long e = entry_starts[t];
        add_entries(&f, owns, entry_starts[t + 1] - e, entries + e, rows + e, columns + e, values);
        if (children[t]) FOR(i, f.size) row_places[f.rows[i]] = column_places[f.columns[i]] = i;
        FOR(c, children[t]) add_child(&f, waiting + c, row_places, column_places, places + 2 * n);
        if (children[t]) other->numbers = waiting->entries, other->indices = waiting->rows;

        for (long candidates = f.ready; f.eliminated < candidates;) {
            if (!has_room_for_panel(&f, factors)) return (void)(*outcome = OUT_OF_ROOM);
            double* top = factors->numbers;
            const long pivots = gather_panel(&f, &candidates, reduced, top);
            if (!pivots) break;
            panels[outcome[1]++] = (Panel){factors->indices - start.indices, top - start.numbers,
                                           pivots, f.size - f.eliminated};
            finish_panel(&f, pivots, factors);
            update_rest(&f, pivots, top);
            f.eliminated += pivots;
        }
        if (depths[t]) *waiting++ = f;
        else if (f.eliminated == f.size) stack->numbers = f.entries, stack->indices = f.rows;
        else return (void)(*outcome = SINGULAR);
    }
}

/* Assembles a front: the dense matrix of some unknowns that are ready, and of their border.

   Rows are contiguous. Loops run over whole vectors, and so a little past a front's last row and
   column, where it has room for that. */

#define ROUND_OFF 1e-14 /* Of a front's largest entry: a difference that leaves it symmetric. */
#define TILE 6          /* Rows that are updated together. */

/* Within one large function, the loops would run short of registers. */
#define STAGE __attribute__((noinline)) static

typedef struct {
    double* entries;
    int *rows, *columns;
    long size, stride;
    long ready;      /* Its first so many rows and columns are complete. */
    long eliminated; /* Of those. */
    int is_symmetric;
    int is_half; /* Whether the numbers below the diagonal have no meaning. */
    int is_kept; /* Whether it lies among the panels, and not on a stack. */
} Front;

/* Room for numbers and indices. */
typedef struct {
    double *numbers, *numbers_end;
    int *indices, *indices_end;
} Room;

/* The places among the matrix's values of an entry in an own row of a front, and of its mirror
   image; negative for a zero. The column is the front's, without what its children have left. */
typedef struct {
    int upper, lower, column;
} Pair;

/* The row of the matrix that holds the equation of each unknown, and the weight of that. */
typedef struct {
    const double* values;
    const int* rows;
    const double* weights;
} Matrix;

INLINE double* row_of(const Front* f, long i) { return f->entries + i * f->stride; }
INLINE double value_of(const double* values, long entry) { return entry < 0 ? 0 : values[entry]; }

/* Copy the upper half of what is not yet eliminated into the lower, up to some row. */
INLINE void mirror(const Front* f, long end) {
    for (long i = f->eliminated + 1; i < end; i++) {
        double* row = row_of(f, i);
        for (long j = f->eliminated; j < i; j++) row[j] = row_of(f, j)[i];
    }
}

STAGE void make_whole(Front* f) {
    if (f->is_half) mirror(f, f->size);
    f->is_half = 0;
}

/* Begin a front, with its own unknowns, those that its children have left, and its border.

   Returns whether there is room for it. */
static int open_front(Front* f, const Matrix* matrix, const int* own, long owns, const int* border,
                      long borders, const Front* children, long count, Room* room) {
    f->ready = owns;
    FOR(c, count) f->ready += children[c].ready - children[c].eliminated;
    f->is_symmetric = f->ready == owns;
    FOR(c, count) f->is_symmetric &= children[c].is_symmetric;
    f->eliminated = 0;
    f->size = f->ready + borders;
    f->stride = padded(f->size + LANES - 1);
    f->entries = room->numbers;
    f->rows = room->indices;
    f->columns = f->rows + f->size;
    room->numbers += (f->size + TILE - 1) * f->stride;
    room->indices += 2 * f->size;
    if (room->numbers > room->numbers_end || room->indices > room->indices_end) return 0;
    memset(f->entries, 0, (room->numbers - f->entries) * sizeof(double));
    FOR(i, owns) f->rows[i] = matrix->rows[f->columns[i] = own[i]];
    for (const Front* child = children; child < children + count; child++)
        for (long i = child->eliminated; i < child->ready; i++)
            f->rows[owns] = child->rows[i], f->columns[owns++] = child->columns[i];
    FOR(i, borders) f->rows[f->ready + i] = matrix->rows[f->columns[f->ready + i] = border[i]];
    return 1;
}

/* Put the upper entries into a front. Returns whether they mirror the lower ones. */
STAGE int add_upper_entries(const Front* f, const Matrix* matrix, const int* starts,
                            const Pair* pairs, double* restrict inverse_weights) {
    const double* values = matrix->values;
    double misfit = 0, largest = 0;
    FOR(j, f->size) inverse_weights[j] = 1 / matrix->weights[f->columns[j]];
    FOR(i, f->ready) {
        double* restrict row = row_of(f, i);
        const double weight = matrix->weights[f->columns[i]];
        for (const Pair* pair = pairs + starts[i]; pair < pairs + starts[i + 1]; pair++) {
            const double upper = weight * value_of(values, pair->upper);
            const double lower = value_of(values, pair->lower);
            row[pair->column] = upper;
            misfit = larger(misfit, fabs(upper * inverse_weights[pair->column] - lower));
            largest = larger(largest, fabs(lower));
        }
    }
    return misfit <= ROUND_OFF * largest;
}

STAGE void add_all_entries(const Front* f, const Matrix* matrix, long owns, const int* starts,
                           const Pair* pairs) {
    const double *values = matrix->values, *weights = matrix->weights;
    const long left = f->ready - owns, stride = f->stride;
    FOR(i, owns) {
        double *row = row_of(f, i), *column = f->entries + i;
        const double weight = weights[f->columns[i]];
        for (const Pair* pair = pairs + starts[i]; pair < pairs + starts[i + 1]; pair++) {
            const long j = pair->column + (pair->column < owns ? 0 : left);
            row[j] = weight * value_of(values, pair->upper);
            column[j * stride] = weights[f->columns[j]] * value_of(values, pair->lower);
        }
    }
}

/* Put the matrix's own entries into a front: only the upper ones, if it stays symmetric. */
static void add_entries(Front* f, const Matrix* matrix, long owns, const int* starts,
                        const Pair* pairs, double* work) {
    f->is_symmetric = f->is_symmetric && add_upper_entries(f, matrix, starts, pairs, work);
    f->is_half = f->is_symmetric;
    if (!f->is_half) add_all_entries(f, matrix, owns, starts, pairs);
}

/* Most of a child's columns lie side by side in its parent too, and are added as vectors.

   A border keeps its order there, so the upper half of a child goes into that of its parent. */
STAGE void add_child(const Front* f, Front* child, const int* row_places, const int* column_places,
                     int* restrict moves) {
    const long first = child->eliminated, size = child->size;
    const int* columns = child->columns;
    int *whole_end = moves, *single_end = moves + 2 * size, *single = single_end;
    if (!f->is_half) make_whole(child);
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
        if (f->is_half) {
            while (moves < whole_end && moves[0] + LANES <= i) moves += 2;
            while (single < single_end && single_end[-2] < i) single_end -= 2;
        }
        for (const int* m = moves; m < whole_end; m += 2)
            AT(to + m[1]) += AT(from + m[0]), AT(next + m[1]) += AT(below + m[0]);
        for (const int* m = single; m < single_end; m += 2)
            to[m[1]] += from[m[0]], next[m[1]] += below[m[0]];
    }
}

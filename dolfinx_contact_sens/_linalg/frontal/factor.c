/* The multifrontal LU. A row that finds no pivot in its front waits for the parent.

   The rows are weighted, so that most of a tangent is symmetric. A front is so too, if its own
   entries and its children are, and then needs half the work and half the memory. */

enum { DONE, SINGULAR, OUT_OF_ROOM };

/* What to do with a front. The top of an unchanged subtree is kept once, and then recalled. */
enum { SKIP, FACTOR, FACTOR_AND_KEEP, RECALL };

/* How many panels there are, and how much of their room is taken. */
typedef struct {
    long status, panels, numbers, indices;
} Progress;

INLINE void take_off(const Front* f, Room* stack) {
    if (!f->is_kept) stack->numbers = f->entries, stack->indices = f->rows;
}

/* Eliminate what is ready in the front t. Returns whether there was room for its panels. */
static int eliminate(Front* f, long t, Room* room, Room start, double* work, Panel* panels,
                     Progress* progress) {
    for (long candidates = f->ready; f->eliminated < candidates;) {
        if (!has_room_for_panel(f, room)) return 0;
        const long pivots = gather_panel(f, &candidates, work, room->numbers);
        if (!pivots) break;
        panels[progress->panels++] = (Panel){t, room->indices - start.indices,
                                             room->numbers - start.numbers, pivots,
                                             f->size - f->eliminated, f->is_half};
        eliminate_panel(f, pivots, room);
    }
    return 1;
}

/* Go on with the factors of a matrix, whose tree and entries are as in tree.py.

   The fronts that wait for their parents lie on two stacks, by whether their depth is odd, so that
   a parent never lies on its children. There are three pairs of arrays, numbers and indices, with
   their lengths: for those stacks and for the panels. */
void factor(long n, long fronts, const int* children, const int* depths, const int* own_starts,
            const int* own, const int* border_starts, const int* borders, const int* pair_starts,
            const Pair* pairs, const int* rows, const double* weights, const double* values,
            const int* tasks, const long* arrays, Front* waiting, Front* kept, int* places,
            double* work, Panel* panels, Progress* progress) {
    const Matrix matrix = {values, rows, weights};
    Room rooms[3], *factors = rooms + 2;
    FOR(r, 3) {
        double* numbers = (double*)arrays[4 * r];
        int* indices = (int*)arrays[4 * r + 2];
        rooms[r] = (Room){numbers, numbers + arrays[4 * r + 1], indices, indices + arrays[4 * r + 3]};
    }
    const Room start = *factors;
    factors->numbers += progress->numbers;
    factors->indices += progress->indices;
    int *row_places = places, *column_places = places + n;
    progress->status = OUT_OF_ROOM;
    FOR(t, fronts) {
        if (tasks[t] == RECALL) *waiting++ = kept[t];
        if (tasks[t] == RECALL || tasks[t] == SKIP) continue;
        Front f = {.is_kept = tasks[t] == FACTOR_AND_KEEP};
        waiting -= children[t];
        Room *stack = rooms + depths[t] % 2, *other = rooms + 1 - depths[t] % 2;
        const long owns = own_starts[t + 1] - own_starts[t];
        const long border = border_starts[t + 1] - border_starts[t];
        if (!open_front(&f, &matrix, own + own_starts[t], owns, borders + border_starts[t], border,
                        waiting, children[t], f.is_kept ? factors : stack))
            return;
        add_entries(&f, &matrix, owns, pair_starts + own_starts[t], pairs, work);
        if (children[t]) FOR(i, f.size) row_places[f.rows[i]] = column_places[f.columns[i]] = i;
        FOR(c, children[t]) add_child(&f, waiting + c, row_places, column_places, places + 2 * n);
        for (long c = children[t] - 1; c >= 0; c--) take_off(waiting + c, other);

        if (!eliminate(&f, t, factors, start, work, panels, progress)) return;
        if (f.is_kept) kept[t] = f;
        else if (depths[t]) *waiting++ = f;
        else if (f.eliminated == f.size) take_off(&f, stack);
        else return (void)(progress->status = SINGULAR);
    }
    *progress = (Progress){DONE, progress->panels, factors->numbers - start.numbers,
                           factors->indices - start.indices};
}

/* The multifrontal LU. A row that finds no pivot in its front waits for the parent.

   The rows are weighted, so that most of a tangent is symmetric. A front is so too, if its own
   entries and its children are, and then needs half the work and half the memory. */

enum { DONE, SINGULAR, OUT_OF_ROOM };

/* Factor a matrix, whose tree and entries are as in tree.py.

   The fronts that wait for their parents lie on two stacks, by whether their depth is odd, so that
   a parent never lies on its children. There are three pairs of arrays, numbers and indices, with
   their lengths: for the panels and for those stacks. The outcome is a status, and the count of
   the panels. */
void factor(long n, long fronts, const int* children, const int* depths, const int* own_starts,
            const int* own, const int* border_starts, const int* borders, const int* pair_starts,
            const Pair* pairs, const int* rows, const double* weights, const double* values,
            const long* arrays, Front* waiting, int* places, double* reduced, Panel* panels,
            long* outcome) {
    const Matrix matrix = {values, rows, weights};
    Room rooms[3], *factors = rooms + 2;
    FOR(r, 3) {
        double* numbers = (double*)arrays[4 * r];
        int* indices = (int*)arrays[4 * r + 2];
        rooms[r] = (Room){numbers, numbers + arrays[4 * r + 1], indices, indices + arrays[4 * r + 3]};
    }
    const Room start = *factors;
    int *row_places = places, *column_places = places + n;
    outcome[0] = DONE;
    outcome[1] = 0;
    FOR(t, fronts) {
        Front f;
        waiting -= children[t];
        Room *stack = rooms + depths[t] % 2, *other = rooms + 1 - depths[t] % 2;
        const long owns = own_starts[t + 1] - own_starts[t];
        const long border = border_starts[t + 1] - border_starts[t];
        if (!open_front(&f, &matrix, own + own_starts[t], owns, borders + border_starts[t], border,
                        waiting, children[t], stack))
            return (void)(*outcome = OUT_OF_ROOM);
        add_entries(&f, &matrix, owns, pair_starts + own_starts[t], pairs, reduced);
        if (children[t]) FOR(i, f.size) row_places[f.rows[i]] = column_places[f.columns[i]] = i;
        FOR(c, children[t]) add_child(&f, waiting + c, row_places, column_places, places + 2 * n);
        if (children[t]) other->numbers = waiting->entries, other->indices = waiting->rows;

        for (long candidates = f.ready; f.eliminated < candidates;) {
            if (!has_room_for_panel(&f, factors)) return (void)(*outcome = OUT_OF_ROOM);
            double* top = factors->numbers;
            const long pivots = gather_panel(&f, &candidates, reduced, top);
            if (!pivots) break;
            panels[outcome[1]++] = (Panel){factors->indices - start.indices, top - start.numbers,
                                           pivots, f.size - f.eliminated, f.is_half};
            eliminate_panel(&f, pivots, factors);
        }
        if (depths[t]) *waiting++ = f;
        else if (f.eliminated == f.size) stack->numbers = f.entries, stack->indices = f.rows;
        else return (void)(*outcome = SINGULAR);
    }
}

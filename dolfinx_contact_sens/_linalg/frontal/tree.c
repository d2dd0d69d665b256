/* Groups the unknowns of a sparse matrix into a tree of fronts, given their order of elimination.

   A front is a dense matrix. It eliminates its own unknowns, and leaves a Schur complement on its
   border, which goes to its parent (Duff and Reid 1983). The pattern counts as symmetric. */

#include <string.h>

#define FOR(i, n) for (long i = 0; i < (n); i++)
#define NONE (-1)

/* The times of a factorisation and its substitutions, in cycles. */
#define PER_FRONT 600.0
#define PER_PRODUCT 0.15
#define PER_FACTOR_ENTRY 5.0
#define PER_PASSED_ENTRY 0.8

/* A stable sort of the items by their keys: those of key k stand from starts[k] on. */
void sort_by(long items, long kinds, const int* keys, int* starts, int* sorted) {
    memset(starts, 0, (kinds + 2) * sizeof(int));
    FOR(i, items) starts[keys[i] + 2]++;
    FOR(k, kinds) starts[k + 2] += starts[k + 1];
    FOR(i, items) sorted[starts[keys[i] + 1]++] = i;
}

/* Each unknown's parent, which is the first of its border, and the size of that border (Liu 1990).

   The unknowns are numbered in the order of elimination. Each lists its earlier neighbours. */
void eliminate(long n, const int* starts, const int* earlier, int* parent, int* border, int* seen) {
    FOR(i, n) {
        parent[i] = NONE;
        border[i] = 0;
        seen[i] = i;
        for (long e = starts[i]; e < starts[i + 1]; e++)
            for (long j = earlier[e]; seen[j] != i; j = parent[j]) {
                seen[j] = i;
                border[j]++;
                if (parent[j] == NONE) parent[j] = i;
            }
    }
}

static double cycles(double own, double border) {
    double products = own * (border * border + own * border + own * own / 2);
    double entries = own * (own + 2 * border);
    return PER_FRONT + PER_PRODUCT * products + PER_FACTOR_ENTRY * entries +
           PER_PASSED_ENTRY * border * border;
}

/* For each unknown, the last of its front. One joins its parent where the zeros cost less. */
void amalgamate(long n, const int* parent, const int* border, int* own, int* last) {
    FOR(i, n) own[i] = 1;
    FOR(i, n) {
        long p = parent[i];
        last[i] = i;
        if (p == NONE) continue;
        double apart = cycles(own[i], border[i]) + cycles(own[p], border[p]);
        if (cycles(own[i] + own[p], border[p]) > apart) continue;
        own[p] += own[i];
        last[i] = p;
    }
    for (long i = n - 1; i >= 0; i--) last[i] = last[last[i]];
}

/* Renumber the fronts, of which parents come later, so that each subtree is in one piece. */
void postorder(long fronts, const int* parent, int* size, int* number, int* depth) {
    long unused = fronts;
    FOR(f, fronts) size[f] = 1;
    FOR(f, fronts) if (parent[f] != NONE) size[parent[f]] += size[f];
    for (long f = fronts - 1; f >= 0; f--) {
        long p = parent[f];
        /* From here on, a front's size is the end of the numbers that its children have left. */
        long end = p == NONE ? unused : size[p];
        if (p == NONE) unused -= size[f];
        else size[p] -= size[f];
        size[f] = number[f] = end - 1;
        depth[f] = p == NONE ? 0 : depth[p] + 1;
    }
}

/* Let every ancestor of a marked front be marked too. */
void mark_ancestors(long fronts, const int* parent, char* marks) {
    FOR(f, fronts) if (parent[f] != NONE) marks[parent[f]] |= marks[f];
}

/* Add an unknown to the borders of a front and its ancestors, up to the one that owns it.

   The unknowns come in the order of elimination, so that each border is sorted. */
void list_borders(long n, const int* starts, const int* earlier, const int* front_of,
                  const int* parent, int* ends, int* borders, int* seen) {
    FOR(i, n) {
        seen[front_of[i]] = i;
        for (long e = starts[i]; e < starts[i + 1]; e++)
            for (long f = front_of[earlier[e]]; seen[f] != i; f = parent[f]) {
                seen[f] = i;
                borders[ends[f]++] = i;
            }
    }
}

/* List the entries of each front's own rows, each with its mirror image, as a Pair of fronts.c.

   The entries are sorted by the earlier of their two unknowns. Every slot must be NONE. */
void pair_entries(long fronts, const int* own_starts, const int* own, const int* border_starts,
                  const int* borders, const int* starts, const int* entries, const int* rows,
                  const int* columns, int* pair_starts, int (*pairs)[3], int* places, int* slots) {
    long count = pair_starts[0] = 0;
    FOR(f, fronts) {
        int place = 0;
        for (long i = own_starts[f]; i < own_starts[f + 1]; i++) places[own[i]] = place++;
        for (long i = border_starts[f]; i < border_starts[f + 1]; i++) places[borders[i]] = place++;
        for (long i = own_starts[f]; i < own_starts[f + 1]; i++) {
            for (long k = starts[own[i]]; k < starts[own[i] + 1]; k++) {
                const int e = entries[k], other = rows[e] + columns[e] - own[i];
                if (slots[other] < pair_starts[i]) {
                    slots[other] = count;
                    memcpy(pairs[count++], (int[]){NONE, NONE, places[other]}, sizeof *pairs);
                }
                if (rows[e] == own[i]) pairs[slots[other]][0] = e;
                if (columns[e] == own[i]) pairs[slots[other]][1] = e;
            }
            pair_starts[i + 1] = count;
        }
    }
}

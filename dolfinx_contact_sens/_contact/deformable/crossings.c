/* Finds where lines on the secondary side pass over the edges of the primary's facets. It follows
   projection.c. A line is a polynomial in s: for each rising power, the coefficients of x. */

#define LEVELS (2 * EDGES)
#define SECANT_STEPS 6
#define SETTLED 1e-7 /* A secant step after which the error is negligible. */

/* A number for a closest point that stays the same while the integrand stays smooth. */
static inline long zone(const Primary* side, long facet, const double* place, char found) {
    long number = facet << EDGES;
    FOR(e, EDGES) number += (side->open[facet * EDGES + e] && distance_inside(side->inside, e, place) < 0) << e;
    return found ? number : -1;
}

/* Functions that are zero on each edge but a crease, and where each fringe ends; else NaN. */
static inline void levels_of(const Primary* side, long facet, const double* place, double* levels) {
    FOR(e, EDGES) {
        const double distance = distance_inside(side->inside, e, place);
        levels[e] = side->creased[facet * EDGES + e] ? NAN : distance;
        levels[EDGES + e] = side->open[facet * EDGES + e] ? distance + side->fringe : NAN;
    }
}

/* The same at a place on a line, as seen from one facet. */
static void levels_at(const Primary* side, Projections* lanes, long facet, long powers,
                      const double* line, double s, double* levels) {
    double x[DIM] = {0}, places[LANES][PLACE];
    for (long k = powers - 1; k >= 0; k--) FOR(i, DIM) x[i] = x[i] * s + line[k * DIM + i];
    set_lane(lanes, 0, side->table + facet * TERMS * 2 * DIM, x);
    onto_facets(lanes, (Mask){-1}, places);
    levels_of(side, facet, places[0], levels);
}

/* Where a line first leaves a facet on its way from one sample to another, or NaN. The first
   sample lies opposite a place on that facet. */
static double exit_from(const Primary* side, long facet, const double* place, long powers,
                        const double* line, double near, double far) {
    double at_near[LEVELS], levels[LEVELS], share = INFINITY;
    int first = -1;
    Projections lanes = {0};
    levels_of(side, facet, place, at_near);
    levels_at(side, &lanes, facet, powers, line, far, levels);
    FOR(k, LEVELS) {
        const double own = at_near[k] / (at_near[k] - levels[k]);
        if (at_near[k] * levels[k] <= 0 && own < share) share = own, first = k;
    }
    if (first < 0) return NAN;
    double last = at_near[first], step = share * (far - near), s = near + step;
    FOR(iteration, SECANT_STEPS) {
        levels_at(side, &lanes, facet, powers, line, s, levels);
        const double onward = step * levels[first] / (last - levels[first]);
        if (!isfinite(onward)) break;
        step = fmin(fmax(s + onward, fmin(near, far)), fmax(near, far)) - s;
        s += step;
        last = levels[first];
        if (fabs(step) <= SETTLED) break;
    }
    return s;
}

/* Between each two samples of each wanted line, up to two crossings: one from either side.

   `facets`, `places` and `found` are the samples' closest points, line by line. The result has the
   shape (lines, samples - 1, 2), and is left as it is where nothing is sought. */
void crossings(long lines, long count, const double* samples, const char* wanted, const double* fits,
               const long* facets, const double* places, const char* found, const double* table,
               const double* inside, const long* beyond, const char* creased, const char* open,
               const double* fringe, double* result) {
    const Primary side = {table, inside, beyond, creased, open, *fringe};
    for (long l = 0; l < lines; l++) FOR(k, wanted[l] ? count - 1 : 0) {
        const long a = l * count + k, b = a + 1;
        const double *line = fits + l * count * DIM, *at_a = places + a * PLACE, *at_b = at_a + PLACE;
        if (zone(&side, facets[a], at_a, found[a]) == zone(&side, facets[b], at_b, found[b])) continue;
        int adjacent = facets[a] == facets[b];
        FOR(e, EDGES) adjacent |= beyond[facets[a] * EDGES + e] == facets[b];
        double* pair = result + 2 * (a - l);
        if (found[a]) pair[0] = exit_from(&side, facets[a], at_a, count, line, samples[k], samples[k + 1]);
        if (found[b] && !(adjacent && found[a]))
            pair[1] = exit_from(&side, facets[b], at_b, count, line, samples[k + 1], samples[k]);
    }
}

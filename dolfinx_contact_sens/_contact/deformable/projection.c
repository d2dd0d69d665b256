/* The projection of points onto the primary side along its normals: y(xi) + gamma m(xi) = x.

   It is compiled for a DIM, and for the TERMS and the EDGES of a facet. A facet is a polynomial: for
   each term, the coefficients of y and then those of m. A place is (xi..., gamma, gap). */

#include <math.h>

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define XI (DIM - 1)
#define PLACE (DIM + 1)

#define ITERATIONS 12
#define CONVERGED_STEP 1e-8 /* Lengths are in a facet's coordinates. */
#define RUNS_ON 1.0         /* A facet is continued so far beyond an edge. */
#define ON_EDGE 1e-12       /* A point so little outside a facet has arrived. */

/* The first terms of this list are those of each kind of facet. */
static inline void monomials(const double* xi, double terms[DIM][9]) {
#if DIM == 2
    const double a = xi[0];
    const double all[DIM][9] = {{1, a, a * a}, {0, 1, 2 * a}};
#else
    const double a = xi[0], b = xi[1];
    const double all[DIM][9] = {
        {1, a, b, a * b, a * a, b * b, a * a * b, a * b * b, a * a * b * b},
        {0, 1, 0, b, 2 * a, 0, 2 * a * b, b * b, 2 * a * b * b},
        {0, 0, 1, a, 0, 2 * b, a * a, 2 * a * b, 2 * a * a * b}};
#endif
    FOR(d, DIM) FOR(t, TERMS) terms[d][t] = all[d][t];
}

/* Cramer's rule, for a matrix that is given by its columns. */
static inline void solve(double J[DIM][DIM], const double* b, double* x) {
#if DIM == 2
    const double determinant = J[0][0] * J[1][1] - J[1][0] * J[0][1];
    x[0] = (b[0] * J[1][1] - b[1] * J[1][0]) / determinant;
    x[1] = (b[1] * J[0][0] - b[0] * J[0][1]) / determinant;
#else
    double determinant = 0;
    FOR(k, 3) {
        const double *u = J[(k + 1) % 3], *v = J[(k + 2) % 3];
        const double dual[3] = {
            u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]};
        x[k] = dual[0] * b[0] + dual[1] * b[1] + dual[2] * b[2];
        if (!k) FOR(i, 3) determinant += dual[i] * J[0][i];
    }
    FOR(k, 3) x[k] /= determinant;
#endif
}

/* Newton's method from the facet's centre. The place is NaN if there is none. */
static inline void onto_facet(const double* facet, const double* x, double* place) {
    FOR(a, XI) place[a] = EDGES == 3 ? 1.0 / 3 : 0.5;
    place[XI] = 0;
    FOR(iteration, ITERATIONS) {
        double terms[DIM][9], ym[DIM][2 * DIM] = {{0}}, J[DIM][DIM], miss[DIM], step[DIM];
        monomials(place, terms);
        FOR(d, DIM) FOR(t, TERMS) FOR(i, 2 * DIM) ym[d][i] += terms[d][t] * facet[t * 2 * DIM + i];
        const double gamma = place[XI], *y = ym[0], *m = ym[0] + DIM;
        FOR(i, DIM) {
            FOR(a, XI) J[a][i] = ym[1 + a][i] + gamma * ym[1 + a][DIM + i];
            J[XI][i] = m[i];
            miss[i] = x[i] - y[i] - gamma * m[i];
        }
        solve(J, miss, step);
        FOR(i, DIM) place[i] += step[i];
        /* A point far outside needs no accuracy: it only shows the way to the next facet. */
        int close = 1, moves = 0;
        FOR(a, XI) {
            close &= fabs(place[a] - 0.5) < 0.5 + RUNS_ON;
            moves |= fabs(step[a]) > CONVERGED_STEP;
        }
        if (close && moves) continue;
        double square = 0;
        FOR(i, DIM) square += m[i] * m[i];
        place[DIM] = place[XI] * sqrt(square);
        if (isfinite(place[0] + place[XI - 1] + place[DIM])) return;
        break;
    }
    FOR(i, PLACE) place[i] = NAN;
}

/* How far a place lies inside an edge, given each edge's linear function. */
static inline double distance_inside(const double* inside, int edge, const double* place) {
    double distance = inside[edge * DIM];
    FOR(a, XI) distance += inside[edge * DIM + 1 + a] * place[a];
    return distance;
}

/* Walk within a patch from a first facet, or from none if that is -1, to the one opposite each point.

   `inside` holds each edge's linear function that is positive inside, and `beyond` each facet's
   neighbours or -1. A point up to `fringe` outside the surface is still found. The last four arrays
   take the results, of which `ends` is the last facet that a walk has seen. A facet whose polynomial
   is NaN ends a walk, and is marked as `visited` like any other. */
void walk(long points, const double* x, const long* starts, long facet_count, const double* table,
          const double* inside, const long* beyond, const char* creased, const double* fringe,
          char* visited, long* facets, double* places, char* found, long* ends) {
    for (long p = 0; p < points; p++) {
        long here = starts[p], previous = -1;
        double best = -*fringe; /* How far inside its facet the best place so far lies. */
        for (long count = 0; here >= 0 && count < facet_count; count++) {
            double place[PLACE], margin = INFINITY, furthest = -ON_EDGE;
            long next = -1;
            int has_crease = 0;
            visited[here] = 1;
            onto_facet(table + here * TERMS * 2 * DIM, x + p * DIM, place);
            if (isnan(place[0])) {
                previous = here;
                break;
            }
            FOR(e, EDGES) {
                const long neighbour = beyond[here * EDGES + e];
                const int is_crease = creased[here * EDGES + e];
                const double distance = distance_inside(inside, e, place);
                margin = fmin(margin, is_crease ? distance * *fringe / RUNS_ON : distance);
                has_crease |= is_crease;
                /* Cross the edge that the point lies furthest beyond, but never go back. */
                if (neighbour >= 0 && neighbour != previous && distance < furthest)
                    furthest = distance, next = neighbour;
            }
            /* Along a crease, all margins may be those to the crease. The walk's end must win. */
            if (margin > (next >= 0 || !has_crease ? best : -*fringe)) {
                best = margin;
                found[p] = 1;
                facets[p] = here;
                FOR(i, PLACE) places[p * PLACE + i] = place[i];
            }
            previous = here;
            here = next == starts[p] ? -1 : next;
        }
        ends[p] = found[p] ? facets[p] : previous;
    }
}

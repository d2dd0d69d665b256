/* The projection of points onto the primary side along its normals: y(xi) + gamma m(xi) = x.

   It is compiled for a DIM, and for the TERMS and the EDGES of a facet. A facet is a polynomial: for
   each term, the coefficients of y and then those of m. A place is (xi..., gamma, gap).

   Newton's method mostly waits for its own results, so it takes a few points at once, in lanes. */

#include <math.h>

#define FOR(i, n) for (int i = 0; i < (n); i++)
#define XI (DIM - 1)
#define PLACE (DIM + 1)

#define ITERATIONS 12
#define CONVERGED_STEP 1e-8 /* Lengths are in a facet's coordinates. */
#define RUNS_ON 1.0         /* A facet is continued so far beyond an edge. */
#define ON_EDGE 1e-12       /* A point so little outside a facet has arrived. */

#define LANES 4
typedef double V __attribute__((vector_size(8 * LANES)));
typedef long Mask __attribute__((vector_size(8 * LANES)));

/* In each lane, a point and a facet. */
typedef struct {
    V x[DIM], polynomial[TERMS][2 * DIM];
    const double* held[LANES];
} Projections;

static inline void set_lane(Projections* lanes, int lane, const double* facet, const double* x) {
    FOR(i, DIM) lanes->x[i][lane] = x[i];
    if (facet == lanes->held[lane]) return;
    lanes->held[lane] = facet;
    FOR(t, TERMS) FOR(i, 2 * DIM) lanes->polynomial[t][i][lane] = facet[t * 2 * DIM + i];
}

static inline V choose(Mask mask, V a, V b) { return (V)((mask & (Mask)a) | (~mask & (Mask)b)); }

/* A component of a polynomial, and then its derivatives. The terms are the first of a list: 1, a, aa
   in 2D, and 1, a, b, ab, aa, bb, aab, abb, aabb in 3D. */
static inline void evaluate(const V polynomial[TERMS][2 * DIM], int i, const V* xi, V* result) {
#define C(t) polynomial[t < TERMS ? t : 0][i]
    const V a = xi[0];
#if DIM == 2
    result[0] = C(0) + a * C(1), result[1] = C(1);
    if (TERMS > 2) result[0] += a * a * C(2), result[1] += 2 * a * C(2);
#else
    const V b = xi[1];
    V f = C(0) + a * C(1) + b * C(2), by_a = C(1), by_b = C(2);
    if (TERMS > 3) f += a * b * C(3), by_a += b * C(3), by_b += a * C(3);
    if (TERMS > 4) f += a * a * C(4) + b * b * C(5), by_a += 2 * a * C(4), by_b += 2 * b * C(5);
    if (TERMS > 6) {
        f += a * b * (a * C(6) + b * C(7) + a * b * C(8));
        by_a += b * (2 * a * C(6) + b * C(7) + 2 * a * b * C(8));
        by_b += a * (a * C(6) + 2 * b * C(7) + 2 * a * b * C(8));
    }
    result[0] = f, result[1] = by_a, result[2] = by_b;
#endif
}

/* Cramer's rule, for a matrix that is given by its columns. */
static inline void solve(V J[DIM][DIM], const V* b, V* x) {
#if DIM == 2
    const V determinant = J[0][0] * J[1][1] - J[1][0] * J[0][1];
    x[0] = (b[0] * J[1][1] - b[1] * J[1][0]) / determinant;
    x[1] = (b[1] * J[0][0] - b[0] * J[0][1]) / determinant;
#else
    V determinant = {0};
    FOR(k, 3) {
        const V *u = J[(k + 1) % 3], *v = J[(k + 2) % 3];
        const V dual[3] = {
            u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]};
        x[k] = dual[0] * b[0] + dual[1] * b[1] + dual[2] * b[2];
        if (!k) FOR(i, 3) determinant += dual[i] * J[0][i];
    }
    FOR(k, 3) x[k] /= determinant;
#endif
}

/* Newton's method from the facets' centres, in some lanes. A place is NaN if there is none. */
static void onto_facets(const Projections* lanes, Mask busy, double places[LANES][PLACE]) {
    V place[DIM] = {0}, square = {0}; /* That of the length of m. */
    FOR(a, XI) place[a] += EDGES == 3 ? 1.0 / 3 : 0.5;
    for (int iteration = 0; iteration < ITERATIONS && busy[0] | busy[1] | busy[2] | busy[3]; iteration++) {
        V J[DIM][DIM], miss[DIM], step[DIM], new_square = {0};
        const V gamma = place[XI];
        FOR(i, DIM) {
            V y[DIM], m[DIM];
            evaluate(lanes->polynomial, i, place, y);
            evaluate(lanes->polynomial, DIM + i, place, m);
            FOR(a, XI) J[a][i] = y[1 + a] + gamma * m[1 + a];
            J[XI][i] = m[0];
            miss[i] = lanes->x[i] - y[0] - gamma * m[0];
            new_square += m[0] * m[0];
        }
        solve(J, miss, step);
        FOR(i, DIM) place[i] = choose(busy, place[i] + step[i], place[i]);
        square = choose(busy, new_square, square);
        /* A point far outside needs no accuracy: it only shows the way to the next facet. */
        Mask moves = {0};
        FOR(a, XI) {
            busy &= (place[a] > -RUNS_ON) & (place[a] < 1 + RUNS_ON);
            moves |= (step[a] > CONVERGED_STEP) | (step[a] < -CONVERGED_STEP);
        }
        busy &= moves;
    }
    FOR(lane, LANES) {
        double* own = places[lane];
        FOR(i, DIM) own[i] = place[i][lane];
        own[DIM] = own[XI] * sqrt(square[lane]);
        if (busy[lane] || !isfinite(own[0] + own[XI - 1] + own[DIM])) FOR(i, PLACE) own[i] = NAN;
    }
}

/* How far a place lies inside an edge, given each edge's linear function. */
static inline double distance_inside(const double* inside, int edge, const double* place) {
    double distance = inside[edge * DIM];
    FOR(a, XI) distance += inside[edge * DIM + 1 + a] * place[a];
    return distance;
}

typedef struct {
    const double *table, *inside;
    const long* beyond;
    const char *creased, *open;
    double fringe;
} Primary;

/* A point on its way from facet to facet. */
typedef struct {
    long point, start, here, previous, count;
    double best; /* How far inside its facet the best place so far lies. */
} Walk;

/* Go on from the place on the present facet. Returns whether that place is the best so far. */
static inline int step_on(const Primary* side, const double* place, Walk* w) {
    double margin = INFINITY, furthest = -ON_EDGE;
    long next = -1;
    int has_crease = 0;
    FOR(e, EDGES) {
        const long neighbour = side->beyond[w->here * EDGES + e];
        const int is_crease = side->creased[w->here * EDGES + e];
        const double distance = distance_inside(side->inside, e, place);
        const double own = is_crease ? distance * side->fringe / RUNS_ON : distance;
        margin = own < margin ? own : margin;
        has_crease |= is_crease;
        /* Cross the edge that the point lies furthest beyond, but never go back. */
        if (neighbour >= 0 && neighbour != w->previous && distance < furthest)
            furthest = distance, next = neighbour;
    }
    /* Along a crease, all margins may be those to the crease. The walk's end must win. */
    const int is_best = !isnan(place[0]) && margin > (next >= 0 || !has_crease ? w->best : -side->fringe);
    if (is_best) w->best = margin;
    w->previous = w->here;
    w->here = next == w->start ? -1 : next;
    return is_best;
}

/* Walk within a patch from a first facet, or from none if that is -1, to the one opposite each point.

   `inside` holds each edge's linear function that is positive inside, and `beyond` each facet's
   neighbours or -1. A point up to `fringe` outside the surface is still found. The last four arrays
   take the results, of which `ends` is the last facet that a walk has seen. A facet whose polynomial
   is NaN ends a walk, and is marked as `visited` like any other. */
void walk(long points, const double* x, const long* starts, long facet_count, const double* table,
          const double* inside, const long* beyond, const char* creased, const double* fringe,
          char* visited, long* facets, double* places, char* found, long* ends) {
    const Primary side = {table, inside, beyond, creased, 0, *fringe};
    Projections lanes = {0};
    Walk walks[LANES];
    Mask busy = {0};
    for (long p = 0;;) {
        FOR(lane, LANES) {
            Walk* w = walks + lane;
            for (; !busy[lane] && p < points; p++) {
                *w = (Walk){p, starts[p], starts[p], -1, 0, -*fringe};
                busy[lane] = -(w->here >= 0);
                ends[p] = -1;
            }
            if (busy[lane]) set_lane(&lanes, lane, table + w->here * TERMS * 2 * DIM, x + w->point * DIM);
        }
        if (!(busy[0] | busy[1] | busy[2] | busy[3])) return;
        double seen[LANES][PLACE];
        onto_facets(&lanes, busy, seen);
        FOR(lane, LANES) if (busy[lane]) {
            Walk* w = walks + lane;
            const long q = w->point;
            visited[w->here] = 1;
            if (step_on(&side, seen[lane], w)) {
                found[q] = 1;
                facets[q] = w->previous;
                FOR(i, PLACE) places[q * PLACE + i] = seen[lane][i];
            }
            ends[q] = found[q] ? facets[q] : w->previous;
            busy[lane] = -(w->here >= 0 && ++w->count < facet_count);
        }
    }
}

/* Loops over points that NumPy could run only through large temporary arrays.

   A point p lies in the element p / per. Its shape functions are the entry
   kind[element] * per + p % per of a table (entries, rows, functions), and belong to the nodes
   dofs[owner[element]]. Each routine takes the points from first to first + n. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

#define LANES 4
#define MOST_FUNCTIONS 27
#define MOST_TERMS 9
#define BATCH 3000 /* Numbers. */

typedef double V __attribute__((vector_size(8 * LANES)));
typedef double Loose __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
typedef struct {
    long first, n, per, rows, functions;
    const double* table;
    const int *kind, *owner, *dofs;
    double *nodal, *at;
    long node_stride, stride;
} Transfer;

/* For any width. A shape function that is zero hides any NaN. */
INLINE void carefully(const int back, long width, Transfer s) {
    long e = s.first / s.per, q = s.first % s.per;
    FOR(p, s.n) {
        const double* t = s.table + (s.kind[e] * s.per + q) * s.rows * s.functions;
        const int* nodes = s.dofs + s.owner[e] * s.functions;
        FOR(r, s.rows) {
            double* restrict row = s.at + p * s.stride + r * width;
            if (!back) FOR(w, width) row[w] = 0;
            FOR(f, s.functions) {
                const double weight = t[r * s.functions + f];
                double* restrict node = s.nodal + nodes[f] * s.node_stride;
                if (weight == 0) continue;
                if (back) FOR(w, width) node[w] += weight * row[w];
                else FOR(w, width) row[w] += weight * node[w];
            }
        }
        if (++q == s.per) q = 0, e++;
    }
}

INLINE V load(const long width, const double* x) {
    return (V){x[0], width > 1 ? x[1] : 0, width > 2 ? x[2] : 0, width > 3 ? x[3] : 0};
}

INLINE int is_finite(V x) { return x[0] * 0 + x[1] * 0 + x[2] * 0 + x[3] * 0 == 0; }

/* The same for a few components, which share a register. It gives up at any that is not finite. */
INLINE int sample_narrow(const long width, const long rows, Transfer s) {
    V nodes[MOST_FUNCTIONS], check = {0};
    long e = s.first / s.per, q = s.first % s.per, held = -1;
    FOR(p, s.n) {
        const double* t = s.table + (s.kind[e] * s.per + q) * rows * s.functions;
        if (s.owner[e] != held) {
            held = s.owner[e];
            const int* dofs = s.dofs + held * s.functions;
            FOR(f, s.functions) nodes[f] = load(width, s.nodal + dofs[f] * s.node_stride);
        }
        V sum[LANES] = {{0}};
        FOR(f, s.functions) FOR(r, rows) sum[r] += t[r * s.functions + f] * nodes[f];
        FOR(r, rows) FOR(w, width) s.at[p * s.stride + r * width + w] = sum[r][w];
        check += sum[0];
        if (++q == s.per) q = 0, e++;
    }
    return is_finite(check);
}

INLINE int gather_narrow(const long width, const long rows, Transfer s) {
    V nodes[MOST_FUNCTIONS], row[LANES], check = {0};
    FOR(p, s.n) FOR(r, rows) check += load(width, s.at + p * s.stride + r * width);
    if (!is_finite(check)) return 0;
    FOR(f, s.functions) nodes[f] = (V){0};
    long e = s.first / s.per, q = s.first % s.per;
    FOR(p, s.n) {
        const double* t = s.table + (s.kind[e] * s.per + q) * rows * s.functions;
        const long held = s.owner[e];
        FOR(r, rows) row[r] = load(width, s.at + p * s.stride + r * width);
        FOR(f, s.functions) FOR(r, rows) nodes[f] += t[r * s.functions + f] * row[r];
        if (++q == s.per) q = 0, e++;
        if (p + 1 < s.n && s.owner[e] == held) continue;
        FOR(f, s.functions) {
            FOR(w, width) s.nodal[s.dofs[held * s.functions + f] * s.node_stride + w] += nodes[f][w];
            nodes[f] = (V){0};
        }
    }
    return 1;
}

/* A field's nodal values, its tables, and its first column at the points. Without any functions, it
   has a row for each point. */
typedef struct {
    double* nodal;
    long width, node_stride, column;
    long per, rows, functions;
    const int* dofs;
    const double* table;
    const int *kind, *owner;
} Field;

/* The widths and the rows that have loops of their own. Apart, these keep to the registers. */
#define USUAL(DO, name)                                                                  \
    DO(name, 1, 1) DO(name, 2, 1) DO(name, 3, 1) DO(name, 4, 1) DO(name, 1, 2) DO(name, 2, 2) \
    DO(name, 2, 3) DO(name, 1, 3) DO(name, 3, 3) DO(name, 3, 4)
#define DEFINE(name, w, r) \
    __attribute__((noinline)) static int name##w##r(const Transfer* s) { return name##_narrow(w, r, *s); }
#define TRY(name, w, r) if (f->width == w && f->rows == r && name##w##r(&s)) return;
#define TRANSFER(name, back)                                                             \
    USUAL(DEFINE, name)                                                                  \
    void name(const Field* f, long first, long n, double* at, long stride) {             \
        const Transfer s = {first, n, f->per, f->rows, f->functions, f->table, f->kind,  \
                            f->owner, f->dofs, f->nodal, at + f->column, f->node_stride, stride}; \
        if (f->functions <= MOST_FUNCTIONS) { USUAL(TRY, name) }                         \
        carefully(back, f->width, s);                                                    \
    }

/* at[point, row] = table . nodal, and its transpose, which adds to nodal. */
TRANSFER(sample, 0)
TRANSFER(gather, 1)

/* Sample some fields at all points, in batches whose rows stay in the processor's cache. */
void sample_all(const Field* fields, long count, long points, double* at, long stride) {
    const long batch = 1 + BATCH / (stride + 1);
    for (long first = 0; first < points; first += batch, at += batch * stride) {
        const long n = points - first < batch ? points - first : batch;
        for (const Field* f = fields; f < fields + count; f++) {
            if (f->functions) sample(f, first, n, at, stride);
            else FOR(p, n) FOR(w, f->width)
                at[p * stride + f->column + w] = f->nodal[(first + p) * f->node_stride + w];
        }
    }
}

/* At each point, the polynomials of its facet, which are at most quadratic along each of that one's
   axes. Their factors are (facets, terms, whole vectors). The last vector may pass the table's end. */
void tabulate(long n, long dim, const double* points, const long* facets, const long* axes, long terms,
              const long* powers, const double* factors, long width, double* table) {
    const long vectors = (width + LANES - 1) / LANES;
    FOR(p, n) {
        const long* own = axes + facets[p] * (dim - 1);
        const double a = points[p * dim + own[0]], b = points[p * dim + own[dim - 2]];
        const double of_a[] = {1, a, a * a}, of_b[] = {1, b, b * b};
        double monomials[MOST_TERMS];
        FOR(t, terms)
            monomials[t] = dim == 2 ? of_a[powers[t]] : of_a[powers[2 * t]] * of_b[powers[2 * t + 1]];
        const Loose* factor = (const Loose*)factors + facets[p] * terms * vectors;
        FOR(v, vectors) {
            V sum = {0};
            FOR(t, terms) sum += monomials[t] * factor[t * vectors + v];
            ((Loose*)(table + p * width))[v] = sum;
        }
    }
}

INLINE long nearest_of(const long dim, long count, const double* point, const double* places) {
    double least = 0;
    long best = 0;
    FOR(k, count) {
        double square = 0;
        FOR(i, dim) square += (point[i] - places[k * dim + i]) * (point[i] - places[k * dim + i]);
        if (!k || square < least) least = square, best = k;
    }
    return best;
}

/* For each point, the index of the nearest among the places (kinds, count, dim) of its kind. */
void nearest(long n, long dim, long count, const double* points, const long* kinds,
             const double* places, long* restrict result) {
    FOR(p, n) {
        const double *point = points + p * dim, *own = places + kinds[p] * count * dim;
        result[p] = dim == 2 ? nearest_of(2, count, point, own) : nearest_of(3, count, point, own);
    }
}

/* result[p, o, :] += jacobian[p, i, o] * seeds[p, i, :]. A seed of zero hides any NaN. */
void jvp(long n, long inputs, long outputs, long count, const double* jacobian, long stride,
         const double* restrict seeds, long seed_stride, double* restrict result) {
    FOR(p, n) FOR(i, inputs) {
        const double* seed = seeds + p * seed_stride + i * count;
        int moves = 0;
        FOR(k, count) moves |= seed[k] != 0;
        if (moves) FOR(o, outputs) {
            const double slope = jacobian[p * stride + i * outputs + o];
            if (slope != 0) FOR(k, count) result[(p * outputs + o) * count + k] += slope * seed[k];
        }
    }
}

/* result[p, i, :] = jacobian[p, i, o] * weights[p, o, :]. A weight of zero hides any NaN. */
void vjp(long n, long inputs, long outputs, long count, const double* jacobian,
         const double* weights, double* restrict result) {
    memset(result, 0, n * inputs * count * sizeof(double));
    FOR(p, n) FOR(o, outputs) FOR(k, count) {
        const double weight = weights[(p * outputs + o) * count + k];
        if (weight != 0) FOR(i, inputs)
            result[(p * inputs + i) * count + k] += weight * jacobian[(p * inputs + i) * outputs + o];
    }
}

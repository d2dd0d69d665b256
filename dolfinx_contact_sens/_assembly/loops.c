/* Loops over points that NumPy could run only through large temporary arrays.

   A point p lies in the element p / per. Its shape functions are the entry
   kind[element] * per + p % per of a table (entries, rows, functions), and belong to the nodes
   dofs[owner[element]]. Each routine takes the points from first to first + n. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)
#define LEAST(a, b) ((a) < (b) ? (a) : (b))

#define LANES 4
#define STRIP 6 /* Vectors. */
#define GROUP 9 /* Points. */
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

/* A row of numbers, and its factor in a sum. */
typedef struct {
    double factor;
    const double* row;
} Summand;

INLINE void sum_strip(const int vectors, const int adds, const Summand* first, const Summand* end,
                      long column, double* restrict result) {
    V sums[STRIP];
    Loose* own = (Loose*)(result + column);
    FOR(v, vectors) sums[v] = adds ? own[v] : (Loose){0};
    for (const Summand* s = first; s < end; s++)
        FOR(v, vectors) sums[v] += s->factor * ((const Loose*)(s->row + column))[v];
    FOR(v, vectors) own[v] = sums[v];
}

/* Store or add the sum of some rows, in strips that stay in registers. */
INLINE void sum_rows(const int adds, const Summand* first, const Summand* end, long width,
                     double* restrict result) {
    long w = 0;
    for (; w + STRIP * LANES <= width; w += STRIP * LANES) sum_strip(STRIP, adds, first, end, w, result);
    for (; w + LANES <= width; w += LANES) sum_strip(1, adds, first, end, w, result);
    for (; w < width; w++) {
        double sum = adds ? result[w] : 0;
        for (const Summand* s = first; s < end; s++) sum += s->factor * s->row[w];
        result[w] = sum;
    }
}

/* For any width. A shape function that is zero hides any NaN. */
static void sample_any(long width, Transfer s) {
    Summand summands[s.functions + 1];
    long e = s.first / s.per, q = s.first % s.per;
    FOR(p, s.n) {
        const double* t = s.table + (s.kind[e] * s.per + q) * s.rows * s.functions;
        const int* nodes = s.dofs + s.owner[e] * s.functions;
        FOR(r, s.rows) {
            Summand* end = summands;
            FOR(f, s.functions) {
                *end = (Summand){*t++, s.nodal + nodes[f] * s.node_stride};
                end += end->factor != 0;
            }
            sum_rows(0, summands, end, width, s.at + p * s.stride + r * width);
        }
        if (++q == s.per) q = 0, e++;
    }
}

/* Its transpose, for a few points of an element at a time. */
static void gather_any(long width, Transfer s) {
    Summand summands[GROUP * s.rows + 1];
    for (long p = 0, count; p < s.n; p += count) {
        const long e = (s.first + p) / s.per, q = (s.first + p) % s.per;
        const double* t = s.table + (s.kind[e] * s.per + q) * s.rows * s.functions;
        const int* nodes = s.dofs + s.owner[e] * s.functions;
        count = LEAST(GROUP, LEAST(s.per - q, s.n - p));
        FOR(f, s.functions) {
            Summand* end = summands;
            FOR(k, count) FOR(r, s.rows) {
                *end = (Summand){t[(k * s.rows + r) * s.functions + f], s.at + (p + k) * s.stride + r * width};
                end += end->factor != 0;
            }
            sum_rows(1, summands, end, width, s.nodal + nodes[f] * s.node_stride);
        }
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
#define TRANSFER(name)                                                                   \
    USUAL(DEFINE, name)                                                                  \
    void name(const Field* f, long first, long n, double* at, long stride) {             \
        const Transfer s = {first, n, f->per, f->rows, f->functions, f->table, f->kind,  \
                            f->owner, f->dofs, f->nodal, at + f->column, f->node_stride, stride}; \
        if (f->functions <= MOST_FUNCTIONS) { USUAL(TRY, name) }                         \
        name##_any(f->width, s);                                                         \
    }

/* at[point, row] = table . nodal, and its transpose, which adds to nodal. */
TRANSFER(sample)
TRANSFER(gather)

/* Sample some fields at all points, in batches whose rows stay in the processor's cache. */
void sample_all(const Field* fields, long count, long points, double* at, long stride) {
    const long batch = 1 + BATCH / (stride + 1);
    for (long first = 0; first < points; first += batch, at += batch * stride) {
        const long n = LEAST(points - first, batch);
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

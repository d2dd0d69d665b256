/* Loops over points that NumPy could run only through large temporary arrays.

   A point p lies in the element p / per. Its shape functions are the entry
   kind[element] * per + p % per of a table (entries, rows, functions), and belong to the nodes
   dofs[owner[element]]. Each routine takes the points from first to first + n. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

#ifndef FUNCTIONS_A

#define LANES 4
#define MOST_FUNCTIONS 27

typedef double V __attribute__((vector_size(8 * LANES)));
typedef struct {
    long first, n, per, rows, functions;
    const double* table;
    const int *kind, *owner, *dofs;
    double *nodal, *at;
    long stride;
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
                double* restrict node = s.nodal + nodes[f] * width;
                if (weight == 0) continue;
                if (back) FOR(w, width) node[w] += weight * row[w];
                else FOR(w, width) row[w] += weight * node[w];
            }
        }
        if (++q == s.per) q = 0, e++;
    }
}

INLINE V load(const long width, const double* x) {
    return (V){x[0], width > 1 ? x[1] : 0, width > 2 ? x[2] : 0, 0};
}

INLINE int is_finite(V x) { return x[0] * 0 + x[1] * 0 + x[2] * 0 == 0; }

/* The same for a few components, which share a register. It gives up at any that is not finite. */
INLINE int sample_narrow(const long width, const long rows, Transfer s) {
    V nodes[MOST_FUNCTIONS], check = {0};
    long e = s.first / s.per, q = s.first % s.per, held = -1;
    FOR(p, s.n) {
        const double* t = s.table + (s.kind[e] * s.per + q) * rows * s.functions;
        if (s.owner[e] != held) {
            held = s.owner[e];
            FOR(f, s.functions) nodes[f] = load(width, s.nodal + s.dofs[held * s.functions + f] * width);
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
            FOR(w, width) s.nodal[s.dofs[held * s.functions + f] * width + w] += nodes[f][w];
            nodes[f] = (V){0};
        }
    }
    return 1;
}

#define NARROW(name, w, r) \
    if (width == w && rows == r && functions <= MOST_FUNCTIONS && name##_narrow(w, r, s)) return;
#define TRANSFER(name, back)                                                            \
    void name(long width, long first, long n, long per, long rows, long functions,      \
              const double* table, const int* kind, const int* owner, const int* dofs,  \
              double* nodal, double* at, long stride) {                                 \
        const Transfer s = {first, n, per, rows, functions, table, kind, owner, dofs,   \
                            nodal, at, stride};                                         \
        NARROW(name, 1, 1) NARROW(name, 2, 1) NARROW(name, 3, 1)                        \
        NARROW(name, 2, 2) NARROW(name, 2, 3) NARROW(name, 3, 3) NARROW(name, 3, 4)     \
        carefully(back, width, s);                                                      \
    }

/* at[point, row] = table . nodal, and its transpose, which adds to nodal. */
TRANSFER(sample, 0)
TRANSFER(gather, 1)

/* For each point, the index of the nearest among the places (kinds, count, dim) of its kind. */
void nearest(long n, long dim, long count, const double* points, const long* kinds,
             const double* places, long* restrict result) {
    FOR(p, n) {
        double least = 0;
        FOR(k, count) {
            const double* place = places + (kinds[p] * count + k) * dim;
            double square = 0;
            FOR(i, dim) square += (points[p * dim + i] - place[i]) * (points[p * dim + i] - place[i]);
            if (!k || square < least) least = square, result[p] = k;
        }
    }
}

/* Append the non-zero values (pairs, height, width) to a list of entries that has *size of them.
   The nodes of each pair have the rows row_of[node, :] and the columns column_of[node, :]. */
void nonzeros(long pairs, long height, long width, const double* values, const long* tests,
              const long* trials, const long* row_of, const long* column_of, long* size,
              long* restrict rows, long* restrict columns, double* restrict entries) {
    long k = *size;
    FOR(p, pairs) FOR(i, height) FOR(j, width) {
        const double value = values[(p * height + i) * width + j];
        if (value == 0) continue;
        rows[k] = row_of[tests[p] * height + i];
        columns[k] = column_of[trials[p] * width + j];
        entries[k++] = value;
    }
    *size = k;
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

#else

#define PAIR (WIDTH_A * WIDTH_B)
#define LINE (FUNCTIONS_B * PAIR)

/* Add A^T D B of each point to values[slots[element, I, J], i, j], where D[b, j, a, i] is in a row
   of the jacobian. Each point has its element, and its entry in either table. */
void couple(long n, const int* element, const double* A, const int* in_a, const double* B,
            const int* in_b, const double* jacobian, long stride, long outputs, const int* slots,
            double* restrict values) {
    double sum[FUNCTIONS_A][LINE], half[ROWS_A][LINE], D[ROWS_A][ROWS_B][PAIR];
    FOR(p, n) {
        const double* a = A + (long)in_a[p] * ROWS_A * FUNCTIONS_A;
        const double* b = B + (long)in_b[p] * ROWS_B * FUNCTIONS_B;
        if (!p || element[p] != element[p - 1]) memset(sum, 0, sizeof sum);
        FOR(s, ROWS_B) FOR(j, WIDTH_B) FOR(r, ROWS_A) FOR(i, WIDTH_A)
            D[r][s][i * WIDTH_B + j] = jacobian[p * stride + (s * WIDTH_B + j) * outputs + r * WIDTH_A + i];
        FOR(r, ROWS_A) FOR(J, FUNCTIONS_B) FOR(k, PAIR) {
            double x = 0;
            FOR(s, ROWS_B) x += D[r][s][k] * b[s * FUNCTIONS_B + J];
            half[r][J * PAIR + k] = x;
        }
        FOR(I, FUNCTIONS_A) FOR(k, LINE) {
            double x = sum[I][k];
            FOR(r, ROWS_A) x += a[r * FUNCTIONS_A + I] * half[r][k];
            sum[I][k] = x;
        }
        if (p + 1 < n && element[p + 1] == element[p]) continue;
        const int* slot = slots + (long)element[p] * FUNCTIONS_A * FUNCTIONS_B;
        FOR(I, FUNCTIONS_A) FOR(J, FUNCTIONS_B) FOR(k, PAIR)
            values[(long)slot[I * FUNCTIONS_B + J] * PAIR + k] += sum[I][J * PAIR + k];
    }
}

#endif

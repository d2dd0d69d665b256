/* Loops over points that NumPy could run only through large temporary arrays.

   A point p lies in the element p / per. Its shape functions are the entry
   kind[element] * per + p % per of a table (entries, rows, functions), and belong to the nodes
   dofs[owner[element]]. Each routine takes the points from first to first + n. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

#ifndef FUNCTIONS_A

#define NARROW 4 /* So many components are summed in registers. */

INLINE void transfer(const int back, const long width, long first, long n, long per, long rows,
                     long functions, const double* table, const int* kind, const int* owner,
                     const int* dofs, double* restrict nodal, double* restrict at, long stride) {
    long e = first / per, q = first % per;
    FOR(p, n) {
        const double* t = table + (kind[e] * per + q) * rows * functions;
        const int* nodes = dofs + owner[e] * functions;
        FOR(r, rows) {
            double* row = at + p * stride + r * width;
            double registers[NARROW];
            double* sum = width <= NARROW ? registers : row;
            if (!back) FOR(w, width) sum[w] = 0;
            FOR(f, functions) {
                const double weight = t[r * functions + f];
                double* restrict node = nodal + nodes[f] * width;
                if (weight == 0) continue;
                if (back) FOR(w, width) node[w] += weight * row[w];
                else FOR(w, width) sum[w] += weight * node[w];
            }
            if (!back && width <= NARROW) FOR(w, width) row[w] = sum[w];
        }
        if (++q == per) q = 0, e++;
    }
}

#define WITH(back, w) \
    transfer(back, w, first, n, per, rows, functions, table, kind, owner, dofs, nodal, at, stride)
#define BY_WIDTH(name, back)                                                                  \
    void name(long width, long first, long n, long per, long rows, long functions,            \
              const double* table, const int* kind, const int* owner, const int* dofs,        \
              double* nodal, double* at, long stride) {                                       \
        if (width == 1) WITH(back, 1);                                                        \
        else if (width == 2) WITH(back, 2);                                                   \
        else if (width == 3) WITH(back, 3);                                                   \
        else if (width == 4) WITH(back, 4);                                                   \
        else WITH(back, width);                                                               \
    }

/* at[point, row] = table . nodal, and its transpose, which adds to nodal. */
BY_WIDTH(sample, 0)
BY_WIDTH(gather, 1)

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

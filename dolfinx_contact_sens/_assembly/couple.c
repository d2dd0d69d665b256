/* The matrix between the shape functions A of a test field, and those B of a trial field.

   It is compiled for the FUNCTIONS, the ROWS (values and derivatives) and the WIDTH of each. */

#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define STAGE __attribute__((noinline)) static /* Apart, the loops keep to the registers. */
#define FOR(i, n) for (long i = 0; i < (n); i++)
#define PARTS(count, size) (((count) + (size) - 1) / (size))

#define LANES 4
typedef double V __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define AT(address) (*(V*)(address))

#define PAIR (WIDTH_A * WIDTH_B)  /* The entries between two nodes. */
#define LINE (FUNCTIONS_B * PAIR) /* Those of one test node in an element. */
/* A tile of the element's matrix stays in registers: so many lines, and vectors of each. */
#define TILE (FUNCTIONS_A < 3 ? FUNCTIONS_A : FUNCTIONS_A % 3 ? 4 : 3)
#define STRIP 3
#define HEIGHT (PARTS(FUNCTIONS_A, TILE) * TILE)
#define LENGTH (PARTS(LINE, STRIP * LANES) * STRIP * LANES)
#define GROUP 10 /* Points that are summed together. */

/* A row of A at a point, and the same row of D B. */
typedef struct {
    double a[HEIGHT], line[LENGTH + LANES];
} Term;

/* D's entry k between two nodes, from where its rows for these begin in the jacobian. */
INLINE double entry(const double* d, long outputs, const long k) {
    return k < PAIR ? d[k % WIDTH_B * outputs + k / WIDTH_B] : 0;
}

/* One row of D B. Each function's vectors overwrite the surplus of the one before. */
INLINE void times_b(const double* d, long outputs, const double* b, double* restrict line) {
    V D[ROWS_B][PARTS(PAIR, LANES)];
    FOR(s, ROWS_B) FOR(v, PARTS(PAIR, LANES)) {
        const double* own = d + s * WIDTH_B * outputs;
        const long k = v * LANES;
        D[s][v] = (V){entry(own, outputs, k), entry(own, outputs, k + 1),
                      entry(own, outputs, k + 2), entry(own, outputs, k + 3)};
    }
    FOR(J, FUNCTIONS_B) FOR(v, PARTS(PAIR, LANES)) {
        V sum = D[0][v] * b[J];
        FOR(s, ROWS_B - 1) sum += D[s + 1][v] * b[(s + 1) * FUNCTIONS_B + J];
        AT(line + J * PAIR + v * LANES) = sum;
    }
}

/* The outer products of some terms, as the element's matrix or added to it. */
STAGE void sum_terms(const Term* terms, long count, int adds, double matrix[HEIGHT][LENGTH]) {
#pragma GCC unroll 1
    for (long first = 0; first < HEIGHT; first += TILE)
#pragma GCC unroll 1
        for (long k = 0; k < LENGTH; k += STRIP * LANES) {
            V sums[TILE][STRIP] = {0};
            if (adds) FOR(I, TILE) FOR(v, STRIP) sums[I][v] = AT(matrix[first + I] + k + v * LANES);
            for (const Term* term = terms; term < terms + count; term++)
                FOR(I, TILE) FOR(v, STRIP)
                    sums[I][v] += term->a[first + I] * AT(term->line + k + v * LANES);
            FOR(I, TILE) FOR(v, STRIP) AT(matrix[first + I] + k + v * LANES) = sums[I][v];
        }
}

STAGE void scatter(double matrix[HEIGHT][LENGTH], const int* slots, double* restrict values) {
#pragma GCC unroll 1
    FOR(I, FUNCTIONS_A)
#pragma GCC unroll 1
        FOR(J, FUNCTIONS_B) {
            double* to = values + (long)*slots++ * PAIR;
            const double* from = matrix[I] + J * PAIR;
            FOR(v, PAIR / LANES) AT(to + v * LANES) += AT(from + v * LANES);
            for (long k = PAIR / LANES * LANES; k < PAIR; k++) to[k] += from[k];
        }
}

/* Add A^T D B of the points from first to end to values[slots[element, I, J], i, j].

   D[b, j, a, i] is in a row of the jacobian, which begins with the first of these points. Each point
   has its element, and its entry in either table. */
void couple(long first, long end, const double* jacobian, long stride, long outputs,
            const int* element, const double* A, const int* in_a, const double* B, const int* in_b,
            const int* slots, double* values) {
    Term terms[GROUP * ROWS_A];
    double matrix[HEIGHT][LENGTH];
    memset(terms, 0, sizeof terms);
    long count = 0;
    int adds = 0;
    for (long p = first; p < end; p++, jacobian += stride) {
        const double* a = A + (long)in_a[p] * ROWS_A * FUNCTIONS_A;
        const double* b = B + (long)in_b[p] * ROWS_B * FUNCTIONS_B;
#pragma GCC unroll 1
        FOR(r, ROWS_A) {
            memcpy(terms[count].a, a + r * FUNCTIONS_A, FUNCTIONS_A * sizeof(double));
            times_b(jacobian + r * WIDTH_A, outputs, b, terms[count++].line);
        }
        const int goes_on = p + 1 < end && element[p + 1] == element[p];
        if (goes_on && count < GROUP * ROWS_A) continue;
        sum_terms(terms, count, adds, matrix);
        count = 0;
        adds = goes_on;
        if (!goes_on) scatter(matrix, slots + (long)element[p] * FUNCTIONS_A * FUNCTIONS_B, values);
    }
}

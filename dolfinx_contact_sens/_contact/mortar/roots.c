/* The real roots of many polynomials between -1 and 1.

   The roots of a polynomial's derivative separate its own, so they are found from the highest
   derivative down. */

#include <math.h>

#define MOST 32 /* Coefficients. */
#define SETTLED 1e-15

static double value_at(const double* c, long count, double x, double* slope) {
    double value = 0;
    *slope = 0;
    for (long k = count - 1; k >= 0; k--) {
        *slope = *slope * x + value;
        value = value * x + c[k];
    }
    return value;
}

/* Newton's method, which halves the bracket where it would leave it. */
static double root_between(const double* c, long count, double low, double high, int rises) {
    double x = (low + high) / 2, slope;
    for (int i = 0; i < 100; i++) {
        const double value = value_at(c, count, x, &slope);
        if ((value > 0) == rises) high = x;
        else low = x;
        double next = x - value / slope;
        if (fabs(next - x) < SETTLED) break;
        if (!(next > low && next < high)) next = (low + high) / 2;
        if (high - low < SETTLED) break;
        x = next;
    }
    return x;
}

static long roots_of(const double* c, long count, double* found) {
    double derivative[MOST], ends[MOST], slope, rest = 0;
    for (long k = 1; k < count; k++) {
        derivative[k - 1] = k * c[k];
        rest += fabs(c[k]);
    }
    if (!(fabs(c[0]) < rest)) return 0;
    const long turns = roots_of(derivative, count - 1, ends + 1);
    ends[0] = -1;
    ends[turns + 1] = 1;
    long n = 0;
    int was_positive = value_at(c, count, -1, &slope) > 0;
    for (long i = 0; i <= turns; i++) {
        const int is_positive = value_at(c, count, ends[i + 1], &slope) > 0;
        if (is_positive != was_positive)
            found[n++] = root_between(c, count, ends[i], ends[i + 1], is_positive);
        was_positive = is_positive;
    }
    return n;
}

/* Each row of coefficients rises in degree. Its row of results is filled from the left. */
void roots(long n, long count, const double* coefficients, double* results) {
    for (long p = 0; p < n; p++) roots_of(coefficients + p * count, count, results + p * count);
}

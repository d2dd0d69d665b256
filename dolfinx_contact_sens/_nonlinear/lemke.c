/* Lemke's method for the linear complementarity problem w = q + M x, with w, x >= 0 and w x = 0.

   It follows the solution from a known one, x = 0 at q + d >= 0, as the share z of d falls from 1 to 0.
   Each row of the table gives one basic variable: its value, and its slopes by the n + 1 others. */

#define FOR(i, n) for (long i = 0; i < (n); i++)
#define LEAST_PIVOT 1e-13

/* Exchange the basic variable of a row with the variable of a column. */
static void exchange(long n, double* table, long row, long column) {
    const long width = n + 2;
    double* restrict own = table + row * width;
    const double inverse = 1 / own[column];
    own[column] = -1;
    FOR(j, width) own[j] *= -inverse;
    FOR(i, n) if (i != row) {
        double* restrict other = table + i * width;
        const double factor = other[column];
        other[column] = 0;
        FOR(j, width) other[j] += factor * own[j];
    }
}

/* The table is [M, -d, q + d], and is overwritten. The variables are numbered: w from 0, x from n,
   and 1 - z as 2 n. The result is x; *solved is 0 if the path ends in a ray, or is too long. */
void lemke(long n, double* table, long most_pivots, double* x, long* solved) {
    const long width = n + 2, value = n + 1, progress = 2 * n;
    long basic[n], other[n + 1], entering = n, progress_row = -1;
    FOR(i, n) basic[i] = i, other[i] = n + i;
    other[n] = progress;
    *solved = 0;
    FOR(count, most_pivots) {
        long row = -1;
        double least = 0;
        FOR(i, n) {
            const double slope = table[i * width + entering];
            if (i == progress_row || !(slope < -LEAST_PIVOT)) continue;
            const double way = table[i * width + value] / -slope;
            if (row < 0 || way < least) row = i, least = way;
        }
        const double* of_progress = table + progress_row * width;
        const double done = progress_row < 0 ? 0 : of_progress[value];
        const double speed = progress_row < 0 ? 1 : of_progress[entering];
        if (speed > 0 && (row < 0 || done + speed * least >= 1)) {
            const double way = (1 - done) / speed;
            FOR(i, n) x[i] = other[entering] == n + i ? way : 0;
            FOR(i, n) if (basic[i] >= n && basic[i] != progress)
                x[basic[i] - n] = table[i * width + value] + way * table[i * width + entering];
            *solved = 1;
            return;
        }
        if (row < 0) return;
        exchange(n, table, row, entering);
        const long leaving = basic[row];
        basic[row] = other[entering];
        other[entering] = leaving;
        if (basic[row] == progress) progress_row = row;
        const long complement = leaving < n ? leaving + n : leaving - n;
        FOR(j, n + 1) if (other[j] == complement) entering = j;
    }
}

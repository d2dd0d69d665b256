/* Between the points of a contact and the nodes of a field, for blocks with `count` columns.

   Each point has a sparse vector: `width` values at each of its `functions` nodes. */

#define FOR(i, n) for (long i = 0; i < (n); i++)

/* Add the product of each point's vector with a block to that point's row. */
void add_products(long points, long functions, long width, const int* nodes, const double* values,
                  long count, const double* block, double* restrict rows) {
    FOR(p, points) FOR(f, functions) FOR(c, width) {
        const double value = values[(p * functions + f) * width + c];
        const double* row = block + (nodes[p * functions + f] * width + c) * count;
        FOR(k, count) rows[p * count + k] += value * row[k];
    }
}

/* Add the vector of each point with a depth, times that, to the point's column of a block. */
void add_loads(long points, long functions, long width, const int* nodes, const double* values,
               long count, const double* depths, const long* columns, double* restrict block) {
    FOR(p, points) if (depths[p] != 0) FOR(f, functions) FOR(c, width)
        block[(nodes[p * functions + f] * width + c) * count + columns[p]] +=
            depths[p] * values[(p * functions + f) * width + c];
}

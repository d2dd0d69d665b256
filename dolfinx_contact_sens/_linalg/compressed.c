/* Sums the tiles of a sparse matrix into compressed rows. */

#include <limits.h>

#define INLINE static inline __attribute__((always_inline))
#define FOR(i, n) for (long i = 0; i < (n); i++)

/* The entries between two nodes, whose columns follow a first. */
typedef struct {
    const double* values;
    const long* rows;
    long column, height, width;
} Tile;

/* A row of the matrix, which is one of the rows of a range of the sorted tiles. */
typedef struct {
    long row, within, first, end;
} Line;

typedef struct {
    long tiles, entries, lines;
} Counts;

/* Append the tiles that are not all zero, each with a key by which to sort them. */
void list_tiles(long pairs, long height, long width, const double* values, const long* tests,
                const long* trials, const long* rows, const long* columns, long all_columns,
                Counts* restrict counts, Tile* restrict tiles, long* restrict keys) {
    FOR(p, pairs) {
        const Tile tile = {values + p * height * width, rows + tests[p] * height, columns[trials[p]],
                           height, width};
        long entries = 0;
        FOR(k, height * width) entries += tile.values[k] != 0;
        if (!entries) continue;
        counts->entries += entries;
        keys[counts->tiles] = tile.rows[0] * all_columns + tile.column;
        tiles[counts->tiles++] = tile;
    }
}

/* List the owned rows, and then the others that have tiles. */
void list_rows(const Tile* tiles, const long* order, long first_owned, long owned,
               Counts* restrict counts, Line* restrict lines) {
    FOR(i, owned) lines[i] = (Line){first_owned + i};
    counts->lines = owned;
    for (long first = 0, end = 0; first < counts->tiles; first = end) {
        const Tile* tile = tiles + order[first];
        while (end < counts->tiles && tiles[order[end]].rows[0] == tile->rows[0]) end++;
        FOR(i, tile->height) {
            const long own = tile->rows[i] - first_owned;
            lines[0 <= own && own < owned ? own : counts->lines++] = (Line){tile->rows[i], i, first, end};
        }
    }
}

/* Write the rows of some lines. Each has its diagonal, even if that is zero. */
void fill_rows(const Tile* tiles, const long* order, long count, const Line* lines, long* starts,
               long* restrict columns, double* restrict values) {
    long k = starts[0] = 0;
    FOR(i, count) {
        const Line line = lines[i];
        int lacks_diagonal = 1;
        for (long first = line.first, end = first; first < line.end; first = end) {
            const Tile* tile = tiles + order[first];
            const long column = tile->column, width = tile->width, offset = line.within * width;
            while (++end < line.end && tiles[order[end]].column == column) continue;
            if (lacks_diagonal && column > line.row) columns[k] = line.row, values[k++] = 0;
            lacks_diagonal &= column + width <= line.row;
            FOR(j, width) {
                double sum = tile->values[offset + j];
                for (long t = first + 1; t < end; t++) sum += tiles[order[t]].values[offset + j];
                columns[k] = column + j;
                values[k] = sum;
                k += (sum != 0) | (column + j == line.row);
            }
        }
        if (lacks_diagonal) columns[k] = line.row, values[k++] = 0;
        starts[i + 1] = k;
    }
}

/* The sum of two matrices whose rows are sorted, with all entries of both. */
void add_rows(long count, const long* a_starts, const long* a_columns, const double* a_values,
              const long* b_starts, const long* b_columns, const double* b_values, long* starts,
              long* restrict columns, double* restrict values) {
    long k = starts[0] = 0;
    FOR(i, count) {
        long a = a_starts[i], b = b_starts[i];
        while (a < a_starts[i + 1] || b < b_starts[i + 1]) {
            const long in_a = a < a_starts[i + 1] ? a_columns[a] : LONG_MAX;
            const long in_b = b < b_starts[i + 1] ? b_columns[b] : LONG_MAX;
            columns[k] = in_a < in_b ? in_a : in_b;
            values[k++] = (in_a <= in_b ? a_values[a++] : 0) + (in_b <= in_a ? b_values[b++] : 0);
        }
        starts[i + 1] = k;
    }
}

/* For each tile in a pattern that holds it: its first column, and each row with its first entry. */
void locate(long pairs, long height, const long* tests, const long* trials, const long* rows,
            const long* columns, const long* starts, const long* in_pattern, int* restrict places) {
    FOR(p, pairs) {
        const long column = *places++ = columns[trials[p]];
        FOR(i, height) {
            const long row = *places++ = rows[tests[p] * height + i];
            long entry = starts[row];
            for (long count = starts[row + 1] - entry; count > 1; count -= count / 2)
                entry += in_pattern[entry + count / 2] <= column ? count / 2 : 0;
            *places++ = entry;
        }
    }
}

INLINE void add_sized(long pairs, const long height, const long width, const double* tiles,
                      const int* places, const double* of_rows, const double* of_columns,
                      double* restrict values) {
    FOR(p, pairs) {
        const double* scales = of_columns + *places++;
        FOR(i, height) {
            const double scale = of_rows[*places++];
            double* row = values + *places++;
            FOR(j, width) row[j] += *tiles++ * scale * scales[j];
        }
    }
}

/* Add tiles at those places, times the scales of the rows and of the columns. */
void add_tiles(long pairs, long height, long width, const double* tiles, const int* places,
               const double* of_rows, const double* of_columns, double* values) {
#define ADD(h, w) add_sized(pairs, h, w, tiles, places, of_rows, of_columns, values)
    if (height == 2 && width == 2) ADD(2, 2);
    else if (height == 3 && width == 3) ADD(3, 3);
    else ADD(height, width);
}

/* The nearest triangle to each of some points, in a complete binary tree of boxes.

   Node k has the children 2 k and 2 k + 1. Leaf j is node `leaves + j`, and holds the triangles
   from PER_LEAF j on. A box is (low, high), and a triangle is its three corners. */

#include <math.h>

#define PER_LEAF 4
#define EACH for (int i = 0; i < 3; i++)
#define TIE 1e-9 /* Squared distances within this share are equal. */

static double dot(const double* a, const double* b) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

static void cross(const double* a, const double* b, double* c) {
    EACH c[i] = a[(i + 1) % 3] * b[(i + 2) % 3] - a[(i + 2) % 3] * b[(i + 1) % 3];
}

static double to_box(const double* y, const double* box) {
    double d[3];
    EACH {
        const double below = box[i] - y[i], above = y[i] - box[3 + i];
        d[i] = below > 0 ? below : above > 0 ? above : 0;
    }
    return dot(d, d);
}

/* The squared distance to a triangle. That to its plane goes into `height`. */
static double to_triangle(const double* y, const double* x, double* height) {
    double edge[3][3], arm[3][3], normal[3], turn[3], nearest = INFINITY;
    for (int k = 0; k < 3; k++) EACH {
        edge[k][i] = x[3 * ((k + 1) % 3) + i] - x[3 * k + i];
        arm[k][i] = y[i] - x[3 * k + i];
    }
    cross(edge[0], edge[1], normal);
    *height = dot(arm[0], normal) * dot(arm[0], normal) / dot(normal, normal);
    for (int k = 0; k < 3; k++) {
        cross(edge[k], arm[k], turn);
        if (dot(turn, normal) >= 0) continue; /* The point lies on the inner side of this edge. */
        double along = dot(arm[k], edge[k]) / dot(edge[k], edge[k]), miss[3];
        along = along < 0 ? 0 : along > 1 ? 1 : along;
        EACH miss[i] = arm[k][i] - along * edge[k][i];
        if (dot(miss, miss) < nearest) nearest = dot(miss, miss);
    }
    return nearest < INFINITY ? nearest : *height;
}

/* Of triangles that share the nearest edge or corner, the one whose plane is furthest away wins:
   only that one tells on which side of the surface the point lies. */
void nearest(long points, const double* y, long leaves, const double* boxes, long triangles,
             const double* corners, long* found) {
    for (long p = 0; p < points; p++, y += 3) {
        double best = INFINITY, best_height = 0;
        long stack[128] = {1}, depth = 1;
        found[p] = 0;
        while (depth) {
            const long node = stack[--depth];
            if (!(to_box(y, boxes + 6 * node) <= best * (1 + TIE))) continue;
            if (node < leaves) {
                const int right_first = to_box(y, boxes + 12 * node + 6) < to_box(y, boxes + 12 * node);
                stack[depth++] = 2 * node + !right_first;
                stack[depth++] = 2 * node + right_first;
                continue;
            }
            const long first = PER_LEAF * (node - leaves);
            for (long t = first; t < first + PER_LEAF && t < triangles; t++) {
                double height;
                const double distance = to_triangle(y, corners + 9 * t, &height);
                if (distance < best * (1 - TIE) || (distance <= best * (1 + TIE) && height > best_height)) {
                    best = distance;
                    best_height = height;
                    found[p] = t;
                }
            }
        }
    }
}

/* The correction of A e = r by gradients of potentials, and the sparse products of its multigrid. */

#include "single.h"

typedef vec Potential[PARTS];

/* A cell on which a potential varies. potentials.py fills it. */
typedef struct {
    int32_t cell;
    int32_t unknown[2][POTENTIAL_NODES];  /* of the potentials of E and of H */
    real scale[2];
    real slope[NODES][DIMENSION][3];  /* d(reference coordinate) / dx at each node */
} Support;

/* b += G^T (r - A e), where G takes potentials to their gradients' values.
 *
 * On straight cells G^T M_h is zero, so most of A need not be applied. */
void restrict_residual(const Operator *A, int64_t count, const Support *supports, const Node *r,
                       const Node *e, Potential *b)
{
    unsigned control = flush_underflows();
    for (int64_t s = 0; s < count; s++) {
        const Support *support = &supports[s], *next = &supports[s + AHEAD < count ? s + AHEAD : s];
        int64_t k = support->cell, n = next->cell;
        for (int part = 0; part < PARTS; part++) {
            Field x;
            fetch_cell(A, n, part);
            if (HAS_CURVED_CELLS) {
                apply_cell(A, k, e, r, part, x);
            } else {
                Field v;
                load(e + k * NODES, part, v);
                mass_and_noise(A, k, part, MASS, TRIPLE, v, x);
            }
            EACH_UNKNOWN {
                if (LANES >= 8) PREFETCH(r[n * NODES + i][c]), PREFETCH(e[n * NODES + i][c]);
                x[i][c] = r[k * NODES + i][c][part] - x[i][c];
            }
            UNROLLED for (int field = 0; field < 2; field++) {
                vec along[NODES][DIMENSION];
                UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++)
                    UNROLLED for (int axis = 0; axis < DIMENSION; axis++) {
                        const real *slope = support->slope[i][axis];
                        const vec *f = x[i] + 3 * field;
                        along[i][axis] = slope[0] * f[0] + slope[1] * f[1] + slope[2] * f[2];
                    }
                UNROLLED_IF_SMALL for (int m = 0; m < POTENTIAL_NODES; m++) {
                    vec sum[3] = {ZERO};
                    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++)
                        UNROLLED for (int axis = 0; axis < DIMENSION; axis++)
                            add_scaled(GRADIENT[i][m * DIMENSION + axis], along[i][axis], &sum[axis]);
                    b[support->unknown[field][m]][part] +=
                        support->scale[field] * (sum[0] + sum[1] + sum[2]);
                }
            }
        }
    }
    restore_underflows(control);
}

/* e += share * G x, with a share for each sample. */
void add_gradients(int64_t count, const Support *supports, const Potential *x, const vec *share,
                   Node *e)
{
    unsigned control = flush_underflows();
    for (int64_t s = count - 1; s >= 0; s--) {
        const Support *support = &supports[s];
        int64_t k = support->cell, n = supports[s >= AHEAD ? s - AHEAD : s].cell;
        for (int part = 0; part < PARTS; part++)
            UNROLLED for (int field = 0; field < 2; field++) {
                vec potential[POTENTIAL_NODES], scale = support->scale[field] * share[part];
                UNROLLED_IF_SMALL for (int m = 0; m < POTENTIAL_NODES; m++)
                    potential[m] = scale * x[support->unknown[field][m]][part];
                UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) {
                    vec along[DIMENSION] = {ZERO};
                    UNROLLED_IF_SMALL for (int m = 0; m < POTENTIAL_NODES; m++)
                        UNROLLED for (int axis = 0; axis < DIMENSION; axis++)
                            add_scaled(GRADIENT[i][m * DIMENSION + axis], potential[m], &along[axis]);
                    UNROLLED for (int c = 0; c < 3; c++) {
                        if (LANES >= 8) PREFETCH(e[n * NODES + i][3 * field + c]);
                        vec sum = e[k * NODES + i][3 * field + c][part];
                        UNROLLED for (int axis = 0; axis < DIMENSION; axis++)
                            sum += support->slope[i][axis][c] * along[axis];
                        e[k * NODES + i][3 * field + c][part] = sum;
                    }
                }
            }
    }
    restore_underflows(control);
}

/* A matrix in compressed rows. */
typedef struct {
    int64_t rows;
    const int64_t *starts;
    const int32_t *columns;
    const real *entries;
} Sparse;

INLINE void row_times(const Sparse *M, int64_t row, const Potential *x, Potential out)
{
    vec even[PARTS] = {ZERO}, odd[PARTS] = {ZERO};
    int64_t at = M->starts[row], end = M->starts[row + 1];
    for (; at + 1 < end; at += 2)
        UNROLLED for (int part = 0; part < PARTS; part++) {
            even[part] += M->entries[at] * x[M->columns[at]][part];
            odd[part] += M->entries[at + 1] * x[M->columns[at + 1]][part];
        }
    UNROLLED for (int part = 0; part < PARTS; part++) {
        if (at < end) even[part] += M->entries[at] * x[M->columns[at]][part];
        out[part] = even[part] + odd[part];
    }
}

/* y += M x. */
void add_product(const Sparse *M, const Potential *x, Potential *y)
{
    unsigned control = flush_underflows();
    for (int64_t row = 0; row < M->rows; row++) {
        Potential product;
        row_times(M, row, x, product);
        UNROLLED for (int part = 0; part < PARTS; part++) y[row][part] += product[part];
    }
    restore_underflows(control);
}

/* Gauss-Seidel for M x = b: each unknown takes its residual times its weight. */
void relax(const Sparse *M, const real *weights, const Potential *b, Potential *x, int64_t backwards)
{
    unsigned control = flush_underflows();
    for (int64_t visit = 0; visit < M->rows; visit++) {
        int64_t row = backwards ? M->rows - 1 - visit : visit;
        Potential product;
        row_times(M, row, x, product);
        UNROLLED for (int part = 0; part < PARTS; part++)
            x[row][part] += weights[row] * (b[row][part] - product[part]);
    }
    restore_underflows(control);
}

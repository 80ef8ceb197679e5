/* Block Gauss-Seidel for A e = r, in single precision: twice the lanes and half the traffic. */

typedef float real;
#define REAL_BYTES 4
#include "cell.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#define UNKNOWNS (6 * NODES)
/* Rows of the inverse block whose sums stay in registers. One sample vectorises over them. */
#define TILE (LANES == 1 ? UNKNOWNS : UNKNOWNS % 12 ? 10 : 12)

/* The inverse of a cell's noise-free diagonal block, column by column. */
typedef real Block[UNKNOWNS][UNKNOWNS];

INLINE void add_product(const Block inverse, const vec *residual, int part, vec (*e)[PARTS])
{
    for (int first = 0; first < UNKNOWNS; first += TILE) {
        vec sum[TILE];
        for (int i = 0; i < TILE; i++) sum[i] = e[first + i][part];
        for (int j = 0; j < UNKNOWNS; j++)
#if LANES > 1
            UNROLLED
#endif
            for (int i = 0; i < TILE; i++) sum[i] += inverse[j][first + i] * residual[j];
        for (int i = 0; i < TILE; i++) e[first + i][part] = sum[i];
    }
}

/* Visits the cells forwards or backwards. Each takes its residual from the newest values of its
 * neighbours and is corrected in place. `squares` gets the sum of those residuals' squares. */
void sweep(int64_t count, const Cell *cells, const Across *across, const Scalar *theta,
           const Block *inverses, const Node *r, Node *e, int backwards, double *squares)
{
#ifdef __SSE2__
    /* Far from a pulse the values underflow, which many processors handle very slowly. */
    unsigned int control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    vec sums[PARTS] = {ZERO};
    for (int64_t visit = 0; visit < count; visit++) {
        int64_t k = backwards ? count - 1 - visit : visit;
        for (int part = 0; part < PARTS; part++) {
            vec residual[NODES][6], square[6] = {ZERO};
            apply_cell(&cells[k], across[k], theta[k], e, k, part, residual);
            UNROLLED for (int i = 0; i < NODES; i++)
                UNROLLED for (int c = 0; c < 6; c++) {
                    residual[i][c] = r[k * NODES + i][c][part] - residual[i][c];
                    square[c] += residual[i][c] * residual[i][c];
                }
            sums[part] += square[0] + square[1] + square[2] + square[3] + square[4] + square[5];
            add_product(inverses[k], (vec *)residual, part, (vec (*)[PARTS])(e + k * NODES));
        }
    }
    for (int lane = 0; lane < LANES; lane++) squares[lane] = ((real *)sums)[lane];
#ifdef __SSE2__
    _mm_setcsr(control);
#endif
}

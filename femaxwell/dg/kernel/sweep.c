/* Block Gauss-Seidel for A e = r, in single precision: twice the lanes and half the traffic. */

typedef float real;
#define REAL_BYTES 4
#include "cell.h"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

#define UNKNOWNS (6 * NODES)
#define PADDED ((UNKNOWNS + 7) / 8 * 8)

typedef struct {
    /* The inverse of a cell's noise-free diagonal block D, column by column. */
    real inverse[UNKNOWNS][PADDED];
    /* Times theta's first coefficient, this is the mean of theta times a typical value of D^-1. */
    real response[8];
} Block;

/* The block with its noise is about (1 - t J) D. This undoes the first factor, which saves a third
 * of the sweeps and lets them converge for much stronger noise. */
INLINE void turn_back(vec t, vec x[NODES][6])
{
    vec cosine = 1 / (1 + t * t), sine = t * cosine;
    UNROLLED for (int i = 0; i < NODES; i++)
        UNROLLED for (int c = 0; c < 3; c++) {
            vec electric = x[i][E + c], magnetic = x[i][H + c];
            x[i][E + c] = cosine * electric - sine * magnetic;
            x[i][H + c] = cosine * magnetic + sine * electric;
        }
}

/* What a cell further on will read. Asking for it a little at a time hides the wait for memory. */
typedef struct { const Block *block; const Node *r, *e; const int32_t *across; } Ahead;

INLINE void fetch(Ahead next, int j)
{
    UNROLLED for (int i = 0; i < PADDED; i += 16) PREFETCH(&next.block->inverse[j][i]);
    if (LANES < 8) return;
    PREFETCH((const real *)next.r + j * LANES);
    if (j < 8 * FACE_NODES)
        UNROLLED for (int c = 0; c < 3; c++) PREFETCH(next.e[next.across[j / 2]][j % 2 * 3 + c]);
}

/* e += D^-1 x. */
INLINE void add_product(const Block *block, const vec *x, int part, vec (*e)[PARTS], Ahead next)
{
#if LANES == 1
    /* With no samples to fill the lanes, the block's rows do. */
    typedef real Rows __attribute__((vector_size(32), aligned(4), may_alias));
    Rows sum[PADDED / 8] = {{0}};
    for (int j = 0; j < UNKNOWNS; j++) {
        fetch(next, j);
        UNROLLED for (int i = 0; i < PADDED / 8; i++) sum[i] += ((Rows *)block->inverse[j])[i] * x[j];
    }
    for (int i = 0; i < UNKNOWNS; i++) e[i][0] += sum[i / 8][i % 8];
#else
    /* As many rows at a time as there are registers for. */
    enum { TILE = REGISTER_BYTES == 64 ? (UNKNOWNS % 24 ? 30 : 24) : (UNKNOWNS % 12 ? 10 : 12) };
    for (int first = 0; first < UNKNOWNS; first += TILE) {
        vec sum[TILE];
        UNROLLED for (int i = 0; i < TILE; i++) sum[i] = e[first + i][part];
        NOT_UNROLLED for (int j = 0; j < UNKNOWNS; j++) {
            if (first == 0 && part == 0) fetch(next, j);
            UNROLLED for (int i = 0; i < TILE; i++) sum[i] += block->inverse[j][first + i] * x[j];
        }
        UNROLLED for (int i = 0; i < TILE; i++) e[first + i][part] = sum[i];
    }
#endif
}

/* Visits the cells forwards or backwards. Each takes its residual from the newest values of its
 * neighbours and is corrected in place. `squares` gets the sum of those residuals' squares. */
void sweep(int64_t count, const Cell *cells, const Across *across, const Scalar *theta,
           const Block *blocks, const Node *r, Node *e, int backwards, double *squares)
{
#ifdef __SSE2__
    /* Far from a pulse the values underflow, which many processors handle very slowly. */
    unsigned int control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
#endif
    vec sums[PARTS] = {ZERO};
    for (int64_t visit = 0; visit < count; visit++) {
        int64_t k = backwards ? count - 1 - visit : visit;
        int64_t n = visit + AHEAD >= count ? k : backwards ? k - AHEAD : k + AHEAD;
        fetch_cell(&cells[n], theta[n]);
        Ahead next = {&blocks[n], r + n * NODES, e, across[n][0]};
        for (int part = 0; part < PARTS; part++) {
            vec residual[NODES][6], square[6] = {ZERO};
            apply_cell(&cells[k], across[k], theta[k], e, k, part, residual);
            UNROLLED for (int i = 0; i < NODES; i++)
                UNROLLED for (int c = 0; c < 6; c++) {
                    residual[i][c] = r[k * NODES + i][c][part] - residual[i][c];
                    square[c] += residual[i][c] * residual[i][c];
                }
            sums[part] += square[0] + square[1] + square[2] + square[3] + square[4] + square[5];
            turn_back(blocks[k].response[0] * theta[k][0][part], residual);
            add_product(&blocks[k], (vec *)residual, part, (vec (*)[PARTS])(e + k * NODES), next);
        }
    }
    for (int lane = 0; lane < LANES; lane++) squares[lane] = ((real *)sums)[lane];
#ifdef __SSE2__
    _mm_setcsr(control);
#endif
}

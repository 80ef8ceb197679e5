/* The two products that every step takes with a noise. products.py has them in NumPy too.
 *
 * The lanes are a multiple of eight. */

#include <stdint.h>
#include "registers.h"

#define WIDTH (REGISTER_BYTES / 8)
#define PARTS (8 / WIDTH)
/* As many rows as the registers have sums for. */
#define TILE (8 / PARTS)
#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < count; i++)

typedef double vec __attribute__((vector_size(REGISTER_BYTES), aligned(8), may_alias));

static inline __attribute__((always_inline)) void sum_rows(
    int rows, int64_t modes, int64_t lanes, const double *shapes, const double *amplitudes,
    double *out)
{
    for (int64_t lane = 0; lane < lanes; lane += 8) {
        vec sum[TILE][PARTS] = {{{0}}};
        for (int64_t mode = 0; mode < modes; mode++) {
            const vec *amplitude = (const vec *)(amplitudes + mode * lanes + lane);
            __builtin_prefetch(shapes + rows * (4 * modes + mode));
            EACH(row, rows) EACH(p, PARTS) sum[row][p] += shapes[row * modes + mode] * amplitude[p];
        }
        EACH(row, rows) EACH(p, PARTS) ((vec *)(out + row * lanes + lane))[p] = sum[row][p];
    }
}

/* out = shapes amplitudes. BLAS would spend most of its time on copying these thin matrices. */
void sum_modes(int64_t rows, int64_t modes, int64_t lanes, const double *shapes,
               const double *amplitudes, double *out)
{
    int64_t row = 0;
    for (; row + TILE <= rows; row += TILE)
        sum_rows(TILE, modes, lanes, shapes + row * modes, amplitudes, out + row * lanes);
    for (; row < rows; row++)
        sum_rows(1, modes, lanes, shapes + row * modes, amplitudes, out + row * lanes);
}

/* field += factor a dW, where a has six components in each cell. */
void add_outer(int64_t cells, int64_t functions, int64_t lanes, double factor, const double *a,
               const vec *dW, vec *field)
{
    int64_t parts = lanes / WIDTH;
    for (int64_t cell = 0; cell < cells; cell++, a += 6)
        for (int64_t function = 0; function < functions; function++, dW += parts)
            for (int c = 0; c < 6; c++, field += parts)
                for (int64_t p = 0; p < parts; p++) field[p] += factor * a[c] * dW[p];
}

/* The squared norm of each lane of a batch. vectors.py has it in NumPy too, at a third of the speed.
 *
 * The lanes are a multiple of eight. */

#include <stdint.h>
#include "registers.h"

#define WIDTH (REGISTER_BYTES / 8)
/* So many rows are summed apart, which keeps the round-off small and the additions overlapping. */
#define TILE 16

typedef double vec __attribute__((vector_size(REGISTER_BYTES), aligned(8), may_alias));

void add_squares(int64_t rows, int64_t lanes, const vec *batch, vec *sums)
{
    int64_t parts = lanes / WIDTH;
    for (int64_t first = 0; first < rows; first += TILE)
        for (int64_t p = 0; p < parts; p++) {
            vec sum = {0};
            for (int64_t row = first; row < first + TILE && row < rows; row++) {
                const vec *x = batch + row * parts + p;
                __builtin_prefetch(x + 2 * TILE * parts);
                sum += *x * *x;
            }
            sums[p] += sum;
        }
}

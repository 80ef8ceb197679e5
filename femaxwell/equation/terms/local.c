/* A term whose cells share one matrix, which is mostly zeros: its part of a solve, in one pass each.
 * local.py has both in NumPy too.
 *
 * `field` points at the term's own three components. Those of one function are `run` numbers in a
 * row, a multiple of eight, and the other three follow. A block has such runs for each unknown. */

#include <stdint.h>
#include "registers.h"

#define WIDTH (REGISTER_BYTES / 8)

typedef double vec __attribute__((vector_size(REGISTER_BYTES), aligned(8), may_alias));

/* field += weights . x */
void condense(int64_t rows, int64_t functions, int64_t run, int64_t count, const int64_t *cells,
              const double *weights, const vec *x, vec *field)
{
    int64_t parts = run / WIDTH, size = functions * parts;
    for (int64_t row = 0; row < rows; row++, x += count * size)
        for (int64_t j = 0; j < count; j++)
            for (int64_t f = 0; f < functions; f++) {
                vec *own = field + 2 * (cells[row] * functions + f) * parts;
                const vec *from = x + j * size + f * parts;
                for (int64_t p = 0; p < parts; p++) {
                    __builtin_prefetch(from + p + count * size);
                    own[p] += weights[j] * from[p];
                }
            }
}

/* solution = matrix (field, x), for a matrix in compressed rows. */
void recover(int64_t rows, int64_t functions, int64_t run, int64_t count, const int64_t *cells,
             const int32_t *starts, const int32_t *columns, const double *entries,
             const vec *field, const vec *x, vec *solution)
{
    int64_t parts = run / WIDTH, size = functions * parts;
    vec sums[count];
    for (int64_t row = 0; row < rows; row++, x += count * size, solution += count * size)
        for (int64_t f = 0; f < functions; f++)
            for (int64_t p = 0, at = f * parts; p < parts; p++, at++) {
                const vec *own = field + 2 * (cells[row] * functions + f) * parts + p;
                __builtin_prefetch(own + 2 * size);
                for (int64_t i = 0; i < count; i++) {
                    vec sum = {0};
                    __builtin_prefetch(x + (count + i) * size + at);
                    __builtin_prefetch(solution + (count + i) * size + at, 1);
                    for (int32_t n = starts[i]; n < starts[i + 1]; n++)
                        sum += entries[n] * (columns[n] ? x[(columns[n] - 1) * size + at] : *own);
                    sums[i] = sum;
                }
                /* The solution may take the place of x. */
                for (int64_t i = 0; i < count; i++) solution[i * size + at] = sums[i];
            }
}

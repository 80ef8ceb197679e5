/* The products of a direct solve, on all the lanes of a batch at once.
 *
 * constants.h sets LANES and `real`, the precision in which the matrices are kept and applied.
 * Each entry of a matrix is read once and serves every lane, so a solve runs at about the speed at
 * which memory can deliver the factor. Matrices are stored row by row. */

#include <stdint.h>
#include <string.h>
#include "constants.h"
#include "registers.h"
#include "underflows.h"

#define REGISTER_LANES (REGISTER_BYTES / REAL_BYTES)
#define WIDTH (LANES < REGISTER_LANES ? LANES : REGISTER_LANES)
#define PARTS (LANES / WIDTH)
/* So many vectors of lanes and so many rows are kept in registers. */
#define PAIR (PARTS > 1 ? 2 : 1)
#define TILE (PAIR == 1 || REGISTERS == 32 ? 8 : 6)

#if LANES == 1
typedef real vec;
typedef double wide;
#define CONVERT(value, type) ((type)(value))
#else
typedef real vec __attribute__((vector_size(WIDTH * REAL_BYTES), aligned(REAL_BYTES), may_alias));
typedef double wide __attribute__((vector_size(WIDTH * 8), aligned(8), may_alias));
#define CONVERT __builtin_convertvector
#endif
typedef vec Row[PARTS];
typedef wide StateRow[PARTS];

#define INLINE static inline __attribute__((always_inline))
#define FETCH(entry) __builtin_prefetch((const char *)(entry) + 4096, 0, 3)
#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)

/* out = M x, for a few rows of M and their first columns. */
INLINE void tile_times(int tile, const real *M, int64_t stride, int64_t columns, const Row *x,
                       Row *out)
{
    for (int part = 0; part < PARTS; part += PAIR) {
        vec sum[TILE][PAIR] = {0};
        for (int64_t j = 0; j < columns; j++) {
            if (!part) FETCH(M + tile * (stride + j));
            EACH(i, tile) EACH(p, PAIR) sum[i][p] += M[i * stride + j] * x[j][part + p];
        }
        EACH(i, tile) EACH(p, PAIR) out[i][part + p] = sum[i][p];
    }
}

/* out += M^T x, likewise. */
INLINE void tile_transposed(int tile, const real *M, int64_t stride, int64_t columns,
                            const Row *x, Row *out)
{
    for (int part = 0; part < PARTS; part += PAIR) {
        vec held[TILE][PAIR];
        EACH(i, tile) EACH(p, PAIR) held[i][p] = x[i][part + p];
        for (int64_t j = 0; j < columns; j++) {
            vec sum[PAIR];
            if (!part) FETCH(M + tile * (stride + j));
            EACH(p, PAIR) sum[p] = out[j][part + p];
            EACH(i, tile) EACH(p, PAIR) sum[p] += M[i * stride + j] * held[i][p];
            EACH(p, PAIR) out[j][part + p] = sum[p];
        }
    }
}

/* Calls STEP(tile, first row, columns) over a matrix. A lower triangle's zeros are left out. */
#define OVER_TILES(STEP)                                                                        \
    int64_t i = 0;                                                                              \
    for (; i + TILE <= rows; i += TILE) STEP(TILE, i, is_lower ? i + TILE : columns);           \
    for (; i + 4 <= rows; i += 4) STEP(4, i, is_lower ? i + 4 : columns);                       \
    for (; i + 2 <= rows; i += 2) STEP(2, i, is_lower ? i + 2 : columns);                       \
    for (; i < rows; i++) STEP(1, i, columns)

static void times(const real *M, int64_t rows, int64_t columns, int is_lower, const Row *x,
                  Row *out)
{
#define TIMES(tile, i, count) tile_times(tile, M + (i) * columns, columns, count, x, out + (i))
    OVER_TILES(TIMES);
}

static void add_transposed(const real *M, int64_t rows, int64_t columns, int is_lower,
                           const Row *x, Row *out)
{
#define TRANSPOSED(tile, i, count) \
    tile_transposed(tile, M + (i) * columns, columns, count, x + (i), out)
    OVER_TILES(TRANSPOSED);
}

/* A matrix of `width` columns, which belong to the unknowns from `first` on. A square comes first.
 * Below it are `height` rows, for the unknowns that `rows` lists from `row` on. */
typedef struct { int64_t first, width, height, entry, row; } Panel;

#define UNPACK(panel)                                                                           \
    int64_t width = (panel).width, height = (panel).height;                                     \
    const real *square = entries + (panel).entry, *below = square + width * width;            \
    const int32_t *own = rows + (panel).row

/* A cell's part of b, over each lane's size, which keeps it within the range of `real`. */
INLINE void load(const StateRow *b, int64_t count, const StateRow sizes, Row *out)
{
    StateRow shrink;
    EACH(p, PARTS) shrink[p] = 1 / sizes[p];
    for (int64_t i = 0; i < count; i++) EACH(p, PARTS) out[i][p] = CONVERT(shrink[p] * b[i][p], vec);
}

/* The cells come in the tree's order, so the processor cannot foresee their rows. */
INLINE void fetch_rows(const StateRow *state, const Panel *panel)
{
    const char *start = (const char *)(state + panel->first);
    for (int64_t i = 0; i < panel->width * (int64_t)sizeof(StateRow); i += 64)
        __builtin_prefetch(start + i, 0, 2);
}

/* Takes each cell's b to its faces' x. Its panel has K^-1, and then that map, T. */
void condense(int64_t count, const Panel *panels, const real *entries, const int32_t *rows,
              const StateRow sizes, const StateRow *b, Row *x, Row *work)
{
    unsigned control = flush_underflows();
    for (int64_t n = 0; n < count; n++) {
        UNPACK(panels[n]);
        load(b + panels[n].first, width, sizes, work + height);
        if (n + 1 < count) fetch_rows(b, panels + n + 1);
        times(below, height, width, 0, work + height, work);
        for (int64_t i = 0; i < height; i++) EACH(p, PARTS) x[own[i]][p] += work[i][p];
    }
    restore_underflows(control);
}

/* v = K^-1 b + factors T^T x on each cell, with a factor for each of its unknowns. */
void recover(int64_t count, const Panel *panels, const real *entries, const int32_t *rows,
             const StateRow sizes, const StateRow *b, const real *factors, const Row *x,
             StateRow *v, Row *work)
{
    unsigned control = flush_underflows();
    for (int64_t n = 0; n < count; n++) {
        UNPACK(panels[n]);
        Row *alone = work + height, *sent = alone + width;
        load(b + panels[n].first, width, sizes, sent);
        if (n + 1 < count) fetch_rows(b, panels + n + 1);
        times(square, width, width, 0, sent, alone);
        fetch_rows(v, panels + n);
        for (int64_t i = 0; i < height; i++) EACH(p, PARTS) work[i][p] = x[own[i]][p];
        memset(sent, 0, width * sizeof(Row));
        add_transposed(below, height, width, 0, work, sent);
        for (int64_t i = 0; i < width; i++)
            EACH(p, PARTS) v[panels[n].first + i][p] =
                sizes[p] * CONVERT(alone[i][p] + factors[i] * sent[i][p], wide);
    }
    restore_underflows(control);
}

/* x <- L^-1 x. A front's panel has the inverse of its triangle of L, and then the rest of L. */
void forward(int64_t count, const Panel *panels, const real *entries, const int32_t *rows, Row *x,
             Row *work)
{
    unsigned control = flush_underflows();
    for (int64_t n = 0; n < count; n++) {
        UNPACK(panels[n]);
        Row *pivots = x + panels[n].first;
        times(square, width, width, 1, pivots, work);
        memcpy(pivots, work, width * sizeof(Row));
        times(below, height, width, 0, pivots, work);
        for (int64_t i = 0; i < height; i++) EACH(p, PARTS) x[own[i]][p] -= work[i][p];
    }
    restore_underflows(control);
}

/* x <- L^-T x */
void backward(int64_t count, const Panel *panels, const real *entries, const int32_t *rows,
              Row *x, Row *work)
{
    unsigned control = flush_underflows();
    for (int64_t n = count - 1; n >= 0; n--) {
        UNPACK(panels[n]);
        Row *pivots = x + panels[n].first;
        for (int64_t i = 0; i < height; i++) EACH(p, PARTS) work[i][p] = -x[own[i]][p];
        add_transposed(below, height, width, 0, work, pivots);
        memcpy(work, pivots, width * sizeof(Row));
        memset(pivots, 0, width * sizeof(Row));
        add_transposed(square, width, width, 1, work, pivots);
    }
    restore_underflows(control);
}

/* Adds a symmetric matrix to the lower triangle of a front, at these places among its rows. The
 * front's first `width` columns are its panel, and the others its `rest`. If the places ascend,
 * only the matrix's own lower triangle is read. */
void add_to_front(int64_t size, const double *matrix, const int32_t *places, int64_t ascend,
                  int64_t width, int64_t height, double *panel, double *rest)
{
    for (int64_t i = 0; i < size; i++) {
        int64_t row = places[i];
        for (int64_t j = 0; j < (ascend ? i + 1 : size); j++) {
            int64_t column = places[j];
            if (column > row) continue;
            if (column < width) panel[row * width + column] += matrix[i * size + j];
            else rest[(row - width) * height + column - width] += matrix[i * size + j];
        }
    }
}

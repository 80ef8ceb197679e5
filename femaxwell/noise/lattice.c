/* Projects the bumps of a lattice onto a dG space, and sums them. lattice.py says what they are.
 *
 * Lengths are in half the edge of the lattice's cube. Its points are then the whole numbers
 * (i, j, k) that are all even or all odd. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#define REACH 5
#define MOST_BUMPS 256 /* at one place, where there are about 131 */
#define FAINT 1e-7     /* a weight that single precision would lose beside the others */

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")

/* The lattice's points about one cell. `low` is even, and along z only every other k is kept. */
typedef struct { int64_t low[3], size[3]; } Box;

/* The bumps at a place x, measured from box->low: their values, and their slots in the box. */
INLINE int bumps_at(const double x[3], const Box *box, double *values, int64_t *slots)
{
    const double unit = 1.0 / (REACH * REACH);
    int count = 0;
    for (int64_t i = (int64_t)x[0] - REACH + 1; i <= (int64_t)x[0] + REACH; i++) {
        int64_t j = (int64_t)x[1] - REACH + 1, k = (int64_t)x[2] - REACH + 1;
        j += (i + j) & 1, k += (i + k) & 1;
        for (int row = 0; row < REACH; row++, j += 2) {
            double left = 1 - unit * ((x[0] - i) * (x[0] - i) + (x[1] - j) * (x[1] - j));
            int64_t slot = (i * box->size[1] + j / 2) * box->size[2] + k / 2;
            UNROLLED for (int n = 0; n < REACH; n++) {
                double z = x[2] - (k + 2 * n);
                values[count] = left - unit * z * z, slots[count] = slot + n;
                count += values[count] > 0;
            }
        }
    }
    for (int n = 0; n < count; n++) {
        double cube = values[n] * values[n] * values[n];
        values[n] = cube * (1 + cube * (1 + 4 * cube));
    }
    return count;
}

/* The rows of some cells, in compressed form: starts, and an id and `functions` weights an entry.
 * places[cell][point][3] and tests[cell][point][function] are a quadrature rule times the basis.
 * `sums` must be zero, and have room for the largest box. */
void project(int64_t cells, int64_t points, int64_t functions, const double *places,
             const double *tests, const Box *boxes, double *restrict sums, int64_t *starts,
             uint64_t *ids, float *weights)
{
    int64_t entries = starts[0] = 0;
    for (const Box *box = boxes; box < boxes + cells; box++) {
        for (int64_t point = 0; point < points; point++, places += 3, tests += functions) {
            double values[MOST_BUMPS], squares = 0;
            int64_t slots[MOST_BUMPS];
            int count = bumps_at(places, box, values, slots);
            for (int n = 0; n < count; n++) squares += values[n] * values[n];
            double scale = 1 / sqrt(squares);
            for (int n = 0; n < count; n++)
                for (int64_t f = 0; f < functions; f++)
                    sums[slots[n] * functions + f] += scale * values[n] * tests[f];
        }
        double *sum = sums;
        for (int64_t i = 0; i < box->size[0]; i++)
            for (int64_t j = i & 1; j < 2 * box->size[1]; j += 2)
                for (int64_t k = i & 1; k < 2 * box->size[2]; k += 2, sum += functions) {
                    double size = 0;
                    for (int64_t f = 0; f < functions; f++) size += sum[f] * sum[f];
                    if (size < FAINT * FAINT) continue;
                    const uint64_t mask = (1 << 21) - 1;
                    ids[entries] = ((box->low[0] + i) & mask) << 42 |
                                   ((box->low[1] + j) & mask) << 21 | ((box->low[2] + k) & mask);
                    for (int64_t f = 0; f < functions; f++) weights[entries * functions + f] = sum[f];
                    entries++;
                }
        memset(sums, 0, (sum - sums) * sizeof *sums);
        *++starts = entries;
    }
}

typedef double four __attribute__((vector_size(32), aligned(8), may_alias));

/* Defines the sum of one cell's entries for `tile` functions and `count` vectors of lanes, few
 * enough to stay in registers. */
#define DEFINE_TILE(name, vec, count)                                                             \
    INLINE void name(int tile, int64_t entries, int64_t functions, int64_t lanes,                 \
                     const int32_t *columns, const double *weights, const double *amplitudes,     \
                     double *out)                                                                 \
    {                                                                                             \
        vec sum[5][count] = {0};                                                                  \
        for (int64_t n = 0; n < entries; n++, weights += functions) {                             \
            const vec *amplitude = (const vec *)(amplitudes + columns[n] * lanes);                \
            UNROLLED for (int f = 0; f < tile; f++)                                               \
                UNROLLED for (int v = 0; v < count; v++) sum[f][v] += weights[f] * amplitude[v];  \
        }                                                                                         \
        UNROLLED for (int f = 0; f < tile; f++)                                                   \
            UNROLLED for (int v = 0; v < count; v++) ((vec *)(out + f * lanes))[v] = sum[f][v];   \
    }
DEFINE_TILE(eight_lanes, four, 2)
DEFINE_TILE(four_lanes, four, 1)
DEFINE_TILE(one_lane, double, 1)

INLINE void sum_cell(int tile, int64_t entries, int64_t functions, int64_t lanes,
                     const int32_t *columns, const double *weights, const double *amplitudes,
                     double *out)
{
#define AT(l) (tile, entries, functions, lanes, columns, weights + f, amplitudes + l, out + f * lanes + l)
    for (int64_t f = 0; f < functions; f += tile) {
        int64_t lane = 0;
        for (; lane + 8 <= lanes; lane += 8) eight_lanes AT(lane);
        for (; lane + 4 <= lanes; lane += 4) four_lanes AT(lane);
        for (; lane < lanes; lane++) one_lane AT(lane);
    }
}

/* out[cell][function][lane] of some cells, from amplitudes[column][lane]. `row` has room for the
 * weights of any one cell. A cell's number of functions is a multiple of 5, 4, 3 or 2. */
void sum_bumps(int64_t count, int64_t functions, int64_t lanes, const int64_t *cells,
               const double *scales, const int64_t *starts, const int32_t *columns,
               const float *weights, const double *amplitudes, double *restrict row, double *out)
{
    for (int64_t c = 0; c < count; c++) {
        int64_t entries = starts[c + 1] - starts[c];
        const int32_t *own = columns + starts[c];
        double *to = out + cells[c] * functions * lanes;
        for (int64_t n = 0; n < entries * functions; n++)
            row[n] = scales[c] * weights[starts[c] * functions + n];
        if (functions == 4) sum_cell(4, entries, 4, lanes, own, row, amplitudes, to);
        else if (functions % 5 == 0) sum_cell(5, entries, functions, lanes, own, row, amplitudes, to);
        else if (functions % 3 == 0) sum_cell(3, entries, functions, lanes, own, row, amplitudes, to);
        else sum_cell(2, entries, functions, lanes, own, row, amplitudes, to);
    }
}

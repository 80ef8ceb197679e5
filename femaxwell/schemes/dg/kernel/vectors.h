/* Vectors of samples, and the small products that the rest of the kernel is made of.
 *
 * The file that includes this one sets `real` and REAL_BYTES. constants.h, written by constants.py, sets
 * the sizes and the reference matrices. Every number of a field is a `vec`, which holds the same
 * quantity for several samples. */

#include <stdint.h>
#include "constants.h"

#include "registers.h"

/* A batch of LANES samples is PARTS vectors of WIDTH samples. */
#define WIDTH (LANES * REAL_BYTES < REGISTER_BYTES ? LANES : REGISTER_BYTES / REAL_BYTES)
#define PARTS (LANES / WIDTH)
#define FACES (DIMENSION + 1)

#if LANES == 1
typedef real vec;
typedef float single;
typedef double wide;
#define CONVERT(value, type) ((type)(value))
#else
typedef real vec __attribute__((vector_size(WIDTH * REAL_BYTES), aligned(REAL_BYTES), may_alias));
/* The same samples in either precision. */
typedef float single __attribute__((vector_size(WIDTH * 4), aligned(4), may_alias));
typedef double wide __attribute__((vector_size(WIDTH * 8), aligned(8), may_alias));
#define CONVERT __builtin_convertvector
#endif

#define INLINE static inline __attribute__((always_inline))
#define OUT_OF_LINE static __attribute__((noinline, unused))
#define UNROLLED _Pragma("GCC unroll 40")
#define NOT_UNROLLED _Pragma("GCC unroll 1")
#define AHEAD 4  /* cells between a prefetch and its use */
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define ZERO ((vec){0})
#define EACH_COMPONENT UNROLLED for (int c = 0; c < 6; c++)
#define EACH_UNKNOWN UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) EACH_COMPONENT

enum { E = 0, H = 3 };              /* where each field starts among the six components */
enum { AS_STORED, TRANSPOSED };
typedef vec Node[6][PARTS];         /* a node, or a basis function, of a batch */
typedef wide Scalar[NODES][PARTS];  /* a scalar function on a cell, always in double precision */
typedef vec Field[NODES][6];        /* a field on a cell, for one part of a batch */

/* sum + (n x a)[c], for a normal or a gradient n, which is zero along the axes that the mesh lacks. */
INLINE vec plus_cross(vec sum, const real n[3], const vec a[3], int c)
{
    int next = (c + 1) % 3, last = (c + 2) % 3;
    if (next < DIMENSION) sum += n[next] * a[last];
    if (last < DIMENSION) sum -= n[last] * a[next];
    return sum;
}

INLINE vec minus_cross(vec sum, const real n[3], const vec a[3], int c)
{
    int next = (c + 1) % 3, last = (c + 2) % 3;
    if (next < DIMENSION) sum -= n[next] * a[last];
    if (last < DIMENSION) sum += n[last] * a[next];
    return sum;
}

INLINE void cross(const real n[3], const vec a[3], vec out[3])
{
    UNROLLED for (int c = 0; c < 3; c++) out[c] = plus_cross(ZERO, n, a, c);
}

/* sum += entry * x. Where loops are unrolled, the compiler skips a table's zeros. */
INLINE void add_scaled(real entry, vec x, vec *sum)
{
    if (!__builtin_constant_p(entry) || entry != 0) *sum += entry * x;
}

/* y = table x for each of the six components. */
INLINE void multiply(int rows, int columns, const real *table, int transposed, const vec (*x)[6],
                     vec (*y)[6])
{
    UNROLLED_IF_SMALL for (int i = 0; i < rows; i++) {
        vec sum[6] = {ZERO};
        UNROLLED_IF_SMALL for (int j = 0; j < columns; j++) {
            real entry = table[transposed ? j * rows + i : i * columns + j];
            EACH_COMPONENT add_scaled(entry, x[j][c], &sum[c]);
        }
        EACH_COMPONENT y[i][c] = sum[c];
    }
}

INLINE void load(const Node *from, int part, Field to)
{
    EACH_UNKNOWN to[i][c] = from[i][c][part];
}

/* Asks memory for one of so many equal shares of some bytes. It serves few requests at once, so
 * they are best spread over the work on an earlier cell. */
INLINE void fetch(const void *start, unsigned size, unsigned share, unsigned shares)
{
    unsigned length = (size + shares - 1) / shares;
    UNROLLED for (unsigned i = 0; i < length; i += 64)
        PREFETCH((const char *)start + share * length + i);
}

/* One cell of the step's operator, A v = v - theta J v - (dt/2) M_h v, on a straight tetrahedron.
 *
 * The file that includes this one sets `real` and REAL_BYTES. tables.h, written by tables.py, sets
 * the sizes and the reference matrices.
 *
 * v comes as the values of (E, H) at the Lagrange nodes, so that a face's values are a subset. The
 * result goes out in the orthonormal basis, so that its plain norm is the energy norm. Every number
 * is a `vec`, which holds the same quantity for several samples. */

#include <stdint.h>
#include "tables.h"

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#elif defined(__AVX__)
#define REGISTER_BYTES 32
#else
#define REGISTER_BYTES 16
#endif

/* A batch of LANES samples is PARTS vectors of WIDTH samples. */
#define WIDTH (LANES * REAL_BYTES < REGISTER_BYTES ? LANES : REGISTER_BYTES / REAL_BYTES)
#define PARTS (LANES / WIDTH)

#if LANES == 1
typedef real vec;
#else
typedef real vec __attribute__((vector_size(WIDTH * REAL_BYTES), aligned(REAL_BYTES), may_alias));
#endif

#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 40")
#define NOT_UNROLLED _Pragma("GCC unroll 1")
#define AHEAD 4  /* cells between a prefetch and its use */
#define PREFETCH(address) __builtin_prefetch(address, 0, 2)
#define ZERO ((vec){0})

enum { E = 0, H = 3 };              /* where each field starts among the six components */
typedef vec Node[6][PARTS];         /* a node, or a basis function, of a state */
typedef vec Scalar[NODES][PARTS];   /* a scalar function on a cell */

/* Pairs are for the equations of E and of H. coefficients.py folds dt, the cell's size, epsilon
 * and mu into them. */
typedef struct {
    real normal[3];
    real mirror[2];   /* outside state = mirror * the values that `across` points at */
    real central[2];  /* Z_out / (Z_in + Z_out) and -Y_out / (Y_in + Y_out) */
    real penalty[2];  /* alpha / (Z_in + Z_out) and alpha / (Y_in + Y_out) */
} Face;

typedef struct {
    real scale[2];     /* sqrt(epsilon |det J|) and sqrt(mu |det J|) */
    real curl[2];      /* weights of curl H and of curl E */
    real conduction;   /* 1 + (dt/2) kappa / epsilon */
    real noise;        /* 1 / sqrt(|det J|) */
    real slope[3][3];  /* d(reference coordinate) / dx */
    Face face[4];
} Cell;

typedef int32_t Across[4][FACE_NODES];  /* the same points, as nodes of the cells across the faces */

INLINE void cross(const real n[3], const vec a[3], vec out[3])
{
    out[0] = n[1] * a[2] - n[2] * a[1];
    out[1] = n[2] * a[0] - n[0] * a[2];
    out[2] = n[0] * a[1] - n[1] * a[0];
}

/* y += table x for each of the six components. Unrolling lets the compiler skip the zeros. */
INLINE void multiply_add(int rows, int columns, const real *table, const vec (*x)[6], vec (*y)[6])
{
    UNROLLED_IF_SMALL for (int i = 0; i < rows; i++) {
        vec sum[6];
        UNROLLED for (int c = 0; c < 6; c++) sum[c] = y[i][c];
        UNROLLED_IF_SMALL for (int j = 0; j < columns; j++) {
            real entry = table[i * columns + j];
            if (__builtin_constant_p(entry) && entry == 0) continue;
            UNROLLED for (int c = 0; c < 6; c++) sum[c] += entry * x[j][c];
        }
        UNROLLED for (int c = 0; c < 6; c++) y[i][c] = sum[c];
    }
}

INLINE void clear(int rows, vec (*y)[6])
{
    UNROLLED for (int i = 0; i < rows; i++)
        UNROLLED for (int c = 0; c < 6; c++) y[i][c] = ZERO;
}

INLINE void load(const Node *from, int part, vec to[NODES][6])
{
    UNROLLED for (int i = 0; i < NODES; i++)
        UNROLLED for (int c = 0; c < 6; c++) to[i][c] = from[i][c][part];
}

/* From values at the nodes to the coefficients of a state. */
INLINE void to_coefficients(const Cell *cell, const vec v[NODES][6], vec out[NODES][6])
{
    clear(NODES, out);
    multiply_add(NODES, NODES, TO_COEFFICIENTS, v, out);
    UNROLLED for (int i = 0; i < NODES; i++)
        UNROLLED for (int c = 0; c < 6; c++) out[i][c] *= cell->scale[c / 3];
}

/* out = (1 + (dt/2) kappa/epsilon) v - theta J v. On a state's coefficients, J (E, H) = (-H, E). */
INLINE void mass_and_noise(const Cell *cell, const vec theta[NODES], const vec v[NODES][6],
                           vec out[NODES][6])
{
    vec u[NODES][6], product[NODES][NODES];
    to_coefficients(cell, v, u);
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++)
        UNROLLED_IF_SMALL for (int j = 0; j <= i; j++) {
            vec sum = ZERO;
            UNROLLED for (int k = 0; k < NODES; k++) {
                real entry = TRIPLE[(i * NODES + j) * NODES + k];
                if (!__builtin_constant_p(entry) || entry != 0) sum += entry * theta[k];
            }
            product[i][j] = product[j][i] = cell->noise * sum;
        }
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) {
        vec sum[6];
        UNROLLED for (int c = 0; c < 6; c++) sum[c] = (c < H ? cell->conduction : 1) * u[i][c];
        UNROLLED for (int j = 0; j < NODES; j++)
            UNROLLED for (int c = 0; c < 3; c++) {
                sum[E + c] += product[i][j] * u[j][H + c];
                sum[H + c] -= product[i][j] * u[j][E + c];
            }
        UNROLLED for (int c = 0; c < 6; c++) out[i][c] = sum[c];
    }
}

/* The volume term, (curl H, -curl E). A derivative needs only the first SLOPES basis functions. */
INLINE void add_curls(const Cell *cell, const vec v[NODES][6], vec out[NODES][6])
{
    vec derivative[3 * SLOPES][6];
    clear(3 * SLOPES, derivative);
    multiply_add(3 * SLOPES, NODES, DERIVATIVE, v, derivative);
    UNROLLED_IF_SMALL for (int i = 0; i < SLOPES; i++) {
        vec sum[6] = {ZERO};
        UNROLLED for (int axis = 0; axis < 3; axis++) {
            vec term[6];
            cross(cell->slope[axis], derivative[axis * SLOPES + i] + H, term + E);
            cross(cell->slope[axis], derivative[axis * SLOPES + i] + E, term + H);
            UNROLLED for (int c = 0; c < 6; c++) sum[c] += term[c];
        }
        UNROLLED for (int c = 0; c < 6; c++) out[i][c] += cell->curl[c / 3] * sum[c];
    }
}

/* n x [E] and n x [H] at a node of a face, where [v] is outside minus inside. */
INLINE void tangential_jumps(const Face *face, const vec inside[6], const Node outside, int part,
                             vec out[6])
{
    vec jump[6];
    UNROLLED for (int c = 0; c < 6; c++) jump[c] = face->mirror[c / 3] * outside[c][part] - inside[c];
    cross(face->normal, jump + E, out + E);
    cross(face->normal, jump + H, out + H);
}

/* The flux term: central * n x [H] - penalty * n x n x [E] for E, and the like for H. */
INLINE void add_fluxes(const Cell *cell, const Across across, const Node *state, int part,
                       const vec v[NODES][6], vec out[NODES][6])
{
    vec flux[4 * FACE_NODES][6];
    UNROLLED_IF_SMALL for (int f = 0; f < 4; f++) {
        const Face *face = &cell->face[f];
        UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++) {
            int point = f * FACE_NODES + m;
            vec once[6], twice[6];
            tangential_jumps(face, v[ON_FACE[point]], state[across[f][m]], part, once);
            cross(face->normal, once + E, twice + E);
            cross(face->normal, once + H, twice + H);
            UNROLLED for (int c = 0; c < 6; c++)
                flux[point][c] = face->central[c / 3] * once[(c + 3) % 6]
                               - face->penalty[c / 3] * twice[c];
        }
    }
    multiply_add(NODES, 4 * FACE_NODES, LIFT, flux, out);
}

INLINE void fetch_cell(const Cell *cell, const Scalar theta)
{
    UNROLLED for (unsigned i = 0; i < sizeof(Cell); i += 64) PREFETCH((const char *)cell + i);
    UNROLLED for (unsigned i = 0; i < sizeof(Scalar); i += 64) PREFETCH((const char *)theta + i);
}

/* out = A v on cell k, for one part of the batch. The factor -dt/2 is in the weights. */
INLINE void apply_cell(const Cell *cell, const Across across, const Scalar theta, const Node *state,
                       int64_t k, int part, vec out[NODES][6])
{
    vec v[NODES][6], angle[NODES];
    load(state + k * NODES, part, v);
    UNROLLED for (int i = 0; i < NODES; i++) angle[i] = theta[i][part];
    mass_and_noise(cell, angle, v, out);
    add_curls(cell, v, out);
    add_fluxes(cell, across, state, part, v, out);
}

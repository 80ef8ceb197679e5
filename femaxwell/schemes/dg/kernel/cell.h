/* One cell of the step's operator, A v = D v - theta R v - tau M_h v.
 *
 * A field on a cell comes in three forms, each of the same size:
 *
 *   coefficients  in the orthonormal basis, as a state holds them. Their norm is the energy norm.
 *   values        at the Lagrange nodes, times the cell's scale. A face's values are a subset.
 *   moments       against the Lagrange basis, over the cell's scale.
 *
 * The scale is sqrt(epsilon |det J|) for E and sqrt(mu |det J|) for H, with the J of the cell's
 * vertices. So R (E, H) = (-H, E), and all cells have numbers of one size. A takes values to moments.
 *
 * coefficients.py and curved.py fill the structures. */

#include "vectors.h"

/* Pairs are for the equations of E and of H. They include -tau and the face's flat area. */
typedef struct {
    real normal[3];
    real mirror[2];   /* outside state = mirror * the values that `across` points at */
    real central[2];  /* Z_out / (Z_in + Z_out) and -Y_out / (Y_in + Y_out) */
    real penalty[2];  /* alpha / (Z_in + Z_out) and alpha / (Y_in + Y_out) */
} Face;

typedef struct {
    real diagonal[2];  /* the factors of D on E and on H */
    real slope[DIMENSION][3];  /* d(reference coordinate) / dx, times -tau and the local speed of light */
    Face face[FACES];
    int32_t curved;    /* the cell's place among the curved ones, or -1 */
} Cell;

/* What a curved cell keeps in place of the reference matrices. */
typedef struct {
    real to_values[NODES * NODES], to_coefficients[NODES * NODES], mass[NODES * NODES];
    real triple[TRIPLES];
    real derivative[NODES][NODES][3];  /* along x, y and z, with the weight of `slope` */
    /* For each pair of a face's nodes, their product's integral with n, and with I - n n. */
    struct { real normal[3], tangential[6]; } face[FACES][FACE_PAIRS];
} Curved;

typedef int32_t Across[FACES][FACE_NODES];  /* the same points, as nodes of the cells across the faces */

/* The operator on a rank's cells. `theta` has values at the nodes, and is null without noise. */
typedef struct {
    int64_t count;
    const Cell *cells;
    const Curved *curved;
    const Across *across;
    const Scalar *theta;
} Operator;

INLINE const Curved *curved_part(const Operator *A, int64_t k)
{
    return HAS_CURVED_CELLS && A->cells[k].curved >= 0 ? A->curved + A->cells[k].curved : 0;
}

OUT_OF_LINE void multiply_curved(const real *table, int transposed, const Field x, Field y)
{
    multiply(NODES, NODES, table, transposed, x, y);
}

/* From coefficients to values or, transposed, from moments to coefficients. */
INLINE void by_values(const Operator *A, int64_t k, int transposed, const Field x, Field y)
{
    if (curved_part(A, k)) multiply_curved(curved_part(A, k)->to_values, transposed, x, y);
    else multiply(NODES, NODES, TO_VALUES, transposed, x, y);
}

/* From values to coefficients or, transposed, from coefficients to moments. */
INLINE void by_coefficients(const Operator *A, int64_t k, int transposed, const Field x, Field y)
{
    if (curved_part(A, k)) multiply_curved(curved_part(A, k)->to_coefficients, transposed, x, y);
    else multiply(NODES, NODES, TO_COEFFICIENTS, transposed, x, y);
}

/* The integrals of theta times each product of two Lagrange functions. */
INLINE void weighted_mass(const real *triple, const Scalar theta, int part, vec out[NODES][NODES])
{
    vec at[NODES];
    UNROLLED for (int k = 0; k < NODES; k++) at[k] = CONVERT(theta[k][part], vec);
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++)
        UNROLLED_IF_SMALL for (int j = 0; j <= i; j++) {
            vec sum[2] = {ZERO};
            UNROLLED for (int k = 0; k < NODES; k++)
                sum[k % 2] += triple[TRIPLE_PLACE[i * NODES + j][k]] * at[k];
            out[i][j] = out[j][i] = sum[0] + sum[1];
        }
}

/* out = D v - theta R v. */
INLINE void mass_and_noise(const Operator *A, int64_t k, int part, const real *mass,
                           const real *triple, const Field v, Field out)
{
    multiply(NODES, NODES, mass, AS_STORED, v, out);
    EACH_UNKNOWN out[i][c] *= A->cells[k].diagonal[c / 3];
    if (!A->theta) return;
    vec product[NODES][NODES];
    weighted_mass(triple, A->theta[k], part, product);
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) {
        vec sum[6];
        EACH_COMPONENT sum[c] = out[i][c];
        UNROLLED_IF_SMALL for (int j = 0; j < NODES; j++)
            UNROLLED for (int c = 0; c < 3; c++) {
                sum[E + c] += product[i][j] * v[j][H + c];
                sum[H + c] -= product[i][j] * v[j][E + c];
            }
        EACH_COMPONENT out[i][c] = sum[c];
    }
}

/* sum += (d x H, -d x E): with derivatives for d, the volume term (curl H, -curl E). */
INLINE void add_crossed(const real d[3], const vec v[6], vec sum[6])
{
    UNROLLED for (int c = 0; c < 3; c++) {
        sum[E + c] = plus_cross(sum[E + c], d, v + H, c);
        sum[H + c] = minus_cross(sum[H + c], d, v + E, c);
    }
}

/* The volume term. A derivative needs only the first SLOPES orthonormal functions. */
INLINE void add_curls(const Cell *cell, const Field v, Field out)
{
    vec derivative[DIMENSION * SLOPES][6], curls[SLOPES][6];
    multiply(DIMENSION * SLOPES, NODES, DERIVATIVE, AS_STORED, v, derivative);
    UNROLLED_IF_SMALL for (int i = 0; i < SLOPES; i++) {
        vec sum[6] = {ZERO};
        UNROLLED for (int axis = 0; axis < DIMENSION; axis++)
            add_crossed(cell->slope[axis], derivative[axis * SLOPES + i], sum);
        EACH_COMPONENT curls[i][c] = sum[c];
    }
    Field moments;
    multiply(NODES, SLOPES, TO_COEFFICIENTS, TRANSPOSED, curls, moments);
    EACH_UNKNOWN out[i][c] += moments[i][c];
}

/* [v] at node m of face f: outside minus inside. */
INLINE void jump_at(const Operator *A, int64_t k, int f, int m, const Node *state, int part,
                    vec jump[6])
{
    EACH_COMPONENT
        jump[c] = A->cells[k].face[f].mirror[c / 3] * state[A->across[k][f][m]][c][part]
                - state[k * NODES + ON_FACE[f][m]][c][part];
}

/* At node m of face f: asks for a later cell's neighbour there, and for a share of its `other`. */
INLINE void fetch_at(const Operator *A, int64_t k, int f, int m, const Node *state,
                     const Node *other, int part)
{
    if (LANES < 8) return;
    int64_t n = k + AHEAD < A->count ? k + AHEAD : k;
    fetch(state + A->across[n][f][m], sizeof(Node), part, PARTS);
    fetch(other + n * NODES, NODES * sizeof(Node), (FACES * part + f) * FACE_NODES + m,
          FACES * PARTS * FACE_NODES);
}

/* The flux term: n x (central * [H] - penalty * n x [E]) for E, and the like for H. */
INLINE void add_fluxes(const Operator *A, int64_t k, const Node *state, const Node *other, int part,
                       Field out)
{
    /* Unrolled, this loop would need more registers than there are. */
    NOT_UNROLLED for (int f = 0; f < FACES; f++) {
        const Face *face = &A->cells[k].face[f];
        vec flux[FACE_NODES][6];
        real penalty[2][3];
        EACH_COMPONENT penalty[c / 3][c % 3] = face->penalty[c / 3] * face->normal[c % 3];
        UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++) {
            vec jump[6], bracket[3];
            fetch_at(A, k, f, m, state, other, part);
            jump_at(A, k, f, m, state, part, jump);
            UNROLLED for (int field = 0; field < 2; field++) {
                const vec *own = jump + 3 * field, *dual = jump + 3 - 3 * field;
                UNROLLED for (int c = 0; c < 3; c++)
                    bracket[c] = minus_cross(face->central[field] * dual[c], penalty[field], own, c);
                cross(face->normal, bracket, flux[m] + 3 * field);
            }
        }
        UNROLLED_IF_SMALL for (int n = 0; n < FACE_NODES; n++) {
            vec sum[6];
            EACH_COMPONENT sum[c] = out[ON_FACE[f][n]][c];
            UNROLLED for (int m = 0; m < FACE_NODES; m++)
                EACH_COMPONENT sum[c] += FACE_MASS[f][n * FACE_NODES + m] * flux[m][c];
            EACH_COMPONENT out[ON_FACE[f][n]][c] = sum[c];
        }
    }
}

/* On a curved face: the moments of n x [v] and of -n x n x [v] against the function of node n. */
INLINE void face_moments(const Curved *curved, int f, int n, const vec jump[FACE_NODES][6],
                         vec once[6], vec twice[6])
{
    static const int SYMMETRIC[3][3] = {{0, 1, 2}, {1, 3, 4}, {2, 4, 5}};
    EACH_COMPONENT once[c] = twice[c] = ZERO;
    UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++) {
        const real *normal = curved->face[f][PAIR_PLACE[n][m]].normal;
        const real *tangential = curved->face[f][PAIR_PLACE[n][m]].tangential;
        UNROLLED for (int field = E; field <= H; field += 3)
            UNROLLED for (int c = 0; c < 3; c++) {
                const vec *x = jump[m] + field;
                once[field + c] = plus_cross(once[field + c], normal, x, c);
                UNROLLED for (int d = 0; d < 3; d++)
                    if (c == d || (c < DIMENSION && d < DIMENSION))
                        twice[field + c] += tangential[SYMMETRIC[c][d]] * x[d];
            }
    }
}

/* The same three terms on a curved cell. */
OUT_OF_LINE void apply_curved(const Operator *A, int64_t k, const Node *state, const Node *other,
                              int part, vec (*restrict out)[6])
{
    const Curved *curved = curved_part(A, k);
    Field v;
    load(state + k * NODES, part, v);
    mass_and_noise(A, k, part, curved->mass, curved->triple, v, out);
    NOT_UNROLLED for (int i = 0; i < NODES; i++) {
        vec sum[6];
        EACH_COMPONENT sum[c] = out[i][c];
        UNROLLED_IF_SMALL for (int j = 0; j < NODES; j++)
            add_crossed(curved->derivative[i][j], v[j], sum);
        EACH_COMPONENT out[i][c] = sum[c];
    }
    NOT_UNROLLED for (int f = 0; f < FACES; f++) {
        const Face *face = &A->cells[k].face[f];
        vec jump[FACE_NODES][6], once[6], twice[6];
        UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++) {
            fetch_at(A, k, f, m, state, other, part);
            jump_at(A, k, f, m, state, part, jump[m]);
        }
        NOT_UNROLLED for (int n = 0; n < FACE_NODES; n++) {
            face_moments(curved, f, n, jump, once, twice);
            EACH_COMPONENT
                out[ON_FACE[f][n]][c] += face->central[c / 3] * once[(c + 3) % 6]
                                       + face->penalty[c / 3] * twice[c];
        }
    }
}

/* out = A v on cell k, for one part of the batch. `other` is only fetched ahead, for the caller. */
OUT_OF_LINE void apply_cell(const Operator *A, int64_t k, const Node *state, const Node *other,
                            int part, vec (*restrict out)[6])
{
    if (curved_part(A, k)) {
        apply_curved(A, k, state, other, part, out);
        return;
    }
    Field v;
    load(state + k * NODES, part, v);
    mass_and_noise(A, k, part, MASS, TRIPLE, v, out);
    add_curls(&A->cells[k], v, out);
    add_fluxes(A, k, state, other, part, out);
}

/* Asks for a part's share of what `apply_cell` reads of cell k, but for the fields. */
INLINE void fetch_cell(const Operator *A, int64_t k, int part)
{
    fetch(&A->cells[k], sizeof(Cell), part, PARTS);
    if (A->theta) fetch(A->theta[k], sizeof(Scalar), part, PARTS);
    if (NODES <= 4 && curved_part(A, k)) fetch(curved_part(A, k), sizeof(Curved), part, PARTS);
}

/* The operator in double precision, which is what decides when a step has converged. */

typedef double real;
#define REAL_BYTES 8
#include "cell.h"

typedef single SingleNode[6][PARTS];

#define EACH_CELL_AND_PART \
    for (int64_t k = 0; k < A->count; k++) \
        for (int part = 0; part < PARTS; part++)
/* Within those loops: the unknown at hand, and a request for that of a later cell. */
#define AT(state) (state)[k * NODES + i][c][part]
#define NEXT (k + AHEAD < A->count ? k + AHEAD : k)
#define FETCH(state) if (LANES >= 8) PREFETCH(&(state)[NEXT * NODES + i][c][part])

/* From a state to values. The two may share their memory. */
void state_to_values(const Operator *A, const Node *state, Node *v)
{
    EACH_CELL_AND_PART {
        Field in, out;
        load(state + k * NODES, part, in);
        by_values(A, k, AS_STORED, in, out);
        EACH_UNKNOWN { FETCH(state); AT(v) = out[i][c]; }
    }
}

/* From values to a state. The two may share their memory. */
void values_to_state(const Operator *A, const Node *v, Node *state)
{
    EACH_CELL_AND_PART {
        Field in, out;
        load(v + k * NODES, part, in);
        by_coefficients(A, k, AS_STORED, in, out);
        EACH_UNKNOWN { FETCH(v); AT(state) = out[i][c]; }
    }
}

/* From the coefficients of theta to its values. `roots` has sqrt |det J|.
 * The coefficients and the values may share their memory. */
void rotation_to_values(const Operator *A, const real *roots, const Scalar *coefficients,
                        Scalar *theta)
{
    EACH_CELL_AND_PART {
        const real *table = curved_part(A, k) ? curved_part(A, k)->to_values : TO_VALUES;
        vec given[NODES];
        UNROLLED for (int j = 0; j < NODES; j++) given[j] = coefficients[k][j][part];
        for (int i = 0; i < NODES; i++) {
            vec sum = ZERO;
            UNROLLED for (int j = 0; j < NODES; j++) sum += table[i * NODES + j] * given[j];
            theta[k][i][part] = sum * (1 / roots[k]);
        }
    }
}

/* result = A v, as a state. */
void apply(const Operator *A, const Node *v, Node *result)
{
    EACH_CELL_AND_PART {
        Field moments, out;
        fetch_cell(A, NEXT, part);
        apply_cell(A, k, v, result, part, moments);
        by_values(A, k, TRANSPOSED, moments, out);
        EACH_UNKNOWN AT(result) = out[i][c];
    }
}

/* Poses A e = r for the first sweeps: r = b / size, with the guess that A is only D - theta R at
 * each node. Leaving the noise out of that would cost a sweep. */
void start(const Operator *A, const Node *b, const vec *size, SingleNode *r, SingleNode *e)
{
    vec shrink[PARTS];
    for (int part = 0; part < PARTS; part++) shrink[part] = 1 / size[part];
    EACH_CELL_AND_PART {
        Field in, out;
        PREFETCH(&A->cells[NEXT]);
        EACH_UNKNOWN in[i][c] = shrink[part] * AT(b);
        by_values(A, k, AS_STORED, in, out);
        const real *D = A->cells[k].diagonal;
        UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) {
            vec theta = A->theta ? (vec)A->theta[k][i][part] : ZERO;
            vec scale = 1 / (D[0] * D[1] + theta * theta), turn[2] = {-theta, theta};
            EACH_COMPONENT {
                FETCH(b); FETCH(e);
                vec guess = D[1 - c / 3] * out[i][c] + turn[c / 3] * out[i][(c + 3) % 6];
                AT(e) = CONVERT(scale * guess, single);
            }
        }
        by_coefficients(A, k, TRANSPOSED, in, out);
        EACH_UNKNOWN { FETCH(r); AT(r) = CONVERT(out[i][c], single); }
    }
}

/* v = size * e, added to v unless these were the first sweeps. Leaves e zero for the next ones. */
void correct(int64_t count, const vec *size, int64_t first, SingleNode *e, Node *v)
{
    for (int64_t node = 0; node < count * NODES; node++)
        EACH_COMPONENT
            UNROLLED for (int part = 0; part < PARTS; part++) {
                vec change = size[part] * CONVERT(e[node][c][part], vec);
                if (!first) change += v[node][c][part];
                v[node][c][part] = change;
                e[node][c][part] = (single){0};
            }
}

/* The last correction: state = v + size * e, from values. It may share its memory with v. */
void conclude(const Operator *A, const vec *size, const SingleNode *e, const Node *v, Node *state)
{
    EACH_CELL_AND_PART {
        Field in, out;
        EACH_UNKNOWN { FETCH(e); FETCH(v); in[i][c] = AT(v) + size[part] * CONVERT(AT(e), vec); }
        by_coefficients(A, k, AS_STORED, in, out);
        EACH_UNKNOWN AT(state) = out[i][c];
    }
}

/* The true residual r = (b - A v) / size, and its squared norm. */
void defect(const Operator *A, const Node *v, const Node *b, const vec *size, SingleNode *r,
            vec *squares)
{
    vec shrink[PARTS];
    for (int part = 0; part < PARTS; part++) squares[part] = ZERO, shrink[part] = 1 / size[part];
    EACH_CELL_AND_PART {
        Field moments, residual;
        vec square[6] = {ZERO};
        fetch_cell(A, NEXT, part);
        apply_cell(A, k, v, b, part, moments);
        by_values(A, k, TRANSPOSED, moments, residual);
        EACH_UNKNOWN {
            residual[i][c] = shrink[part] * (AT(b) - residual[i][c]);
            square[c] += residual[i][c] * residual[i][c];
        }
        squares[part] += square[0] + square[1] + square[2] + square[3] + square[4] + square[5];
        by_coefficients(A, k, TRANSPOSED, residual, moments);
        EACH_UNKNOWN { FETCH(r); AT(r) = CONVERT(moments[i][c], single); }
    }
}

/* For E and for H, the mean of |n x [v]|^2 over face f. */
INLINE void mean_squared_jumps(const Operator *A, int64_t k, int f, const vec jump[FACE_NODES][6],
                               vec mean[2])
{
    mean[0] = mean[1] = ZERO;
    if (curved_part(A, k)) {
        for (int n = 0; n < FACE_NODES; n++) {
            vec once[6], twice[6];
            face_moments(curved_part(A, k), f, n, jump, once, twice);
            EACH_COMPONENT mean[c / 3] += jump[n][c] * twice[c];
        }
        return;
    }
    vec once[FACE_NODES][6], moments[FACE_NODES][6];
    UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++)
        UNROLLED for (int field = E; field <= H; field += 3)
            cross(A->cells[k].face[f].normal, jump[m] + field, once[m] + field);
    multiply(FACE_NODES, FACE_NODES, FACE_MASS[f], AS_STORED, once, moments);
    UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++)
        EACH_COMPONENT mean[c / 3] += once[m][c] * moments[m][c];
}

/* The energy that the faces take within 2 tau: that time times the integral of
 * alpha |n x [E]|^2 / (Z_in + Z_out) + alpha |n x [H]|^2 / (Y_in + Y_out).
 * Each face adds to the row of `losses` that `rows` gives it. A face with another side, or a
 * mirror image, takes half. */
void face_losses(const Operator *A, const Node *v, const uint8_t (*rows)[FACES],
                 vec (*losses)[PARTS])
{
    EACH_CELL_AND_PART
        for (int f = 0; f < FACES; f++) {
            const Face *face = &A->cells[k].face[f];
            vec jump[FACE_NODES][6], mean[2];
            UNROLLED_IF_SMALL for (int m = 0; m < FACE_NODES; m++) {
                fetch_at(A, k, f, m, v, v, part);
                jump_at(A, k, f, m, v, part, jump[m]);
            }
            mean_squared_jumps(A, k, f, jump, mean);
            real sides = face->mirror[0] == 0 ? 2 : 1;
            losses[rows[k][f]][part] -=
                sides * (face->penalty[0] * mean[0] + face->penalty[1] * mean[1]);
        }
}

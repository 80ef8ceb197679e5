/* The operator in double precision, which is what decides when a step has converged. */

typedef double real;
#define REAL_BYTES 8
#include "cell.h"

#if LANES == 1
typedef float single;
#define CONVERT(value, type) ((type)(value))
#else
typedef float single __attribute__((vector_size(WIDTH * 4), aligned(4), may_alias));
#define CONVERT __builtin_convertvector
#endif
typedef single SingleNode[6][PARTS];

#define EACH_CELL_AND_PART \
    for (int64_t k = 0; k < count; k++) \
        for (int part = 0; part < PARTS; part++)
#define EACH_UNKNOWN \
    UNROLLED for (int i = 0; i < NODES; i++) \
        UNROLLED for (int c = 0; c < 6; c++)
/* Within those loops: ask memory for the same unknown of a later cell, or of its neighbours. */
#define NEXT (k + AHEAD < count ? k + AHEAD : k)
#define FETCH(state) if (LANES >= 8) PREFETCH(&(state)[NEXT * NODES + i][c][part])
#define FETCH_ACROSS(state) \
    UNROLLED for (int f = 0; f < 4; f++) \
        if (LANES >= 8 && i < FACE_NODES) PREFETCH(&(state)[across[NEXT][f][i]][c][part])

INLINE void to_values(const Cell *cell, const Node *state, int part, vec out[NODES][6])
{
    vec u[NODES][6];
    real shrink[2] = {1 / cell->scale[0], 1 / cell->scale[1]};
    EACH_UNKNOWN u[i][c] = shrink[c / 3] * state[i][c][part];
    clear(NODES, out);
    multiply_add(NODES, NODES, TO_VALUES, u, out);
}

/* From a state to values at the nodes. The two may share their memory. */
void state_to_values(int64_t count, const Cell *cells, const Node *state, Node *v)
{
    EACH_CELL_AND_PART {
        vec out[NODES][6];
        to_values(&cells[k], state + k * NODES, part, out);
        EACH_UNKNOWN v[k * NODES + i][c][part] = out[i][c];
    }
}

/* From values at the nodes to a state. The two may share their memory. */
void values_to_state(int64_t count, const Cell *cells, const Node *v, Node *state)
{
    EACH_CELL_AND_PART {
        vec values[NODES][6], out[NODES][6];
        load(v + k * NODES, part, values);
        to_coefficients(&cells[k], values, out);
        EACH_UNKNOWN state[k * NODES + i][c][part] = out[i][c];
    }
}

/* result = A v. */
void apply(int64_t count, const Cell *cells, const Across *across, const Scalar *theta,
           const Node *v, Node *result)
{
    EACH_CELL_AND_PART {
        vec out[NODES][6];
        if (part == 0) fetch_cell(&cells[NEXT], theta[NEXT]);
        apply_cell(&cells[k], across[k], theta[k], v, k, part, out);
        EACH_UNKNOWN {
            FETCH(result); FETCH(v); FETCH_ACROSS(v);
            result[k * NODES + i][c][part] = out[i][c];
        }
    }
}

/* Poses A e = r for the first sweeps: r = b / size, with the guess that A is the identity. */
void start(int64_t count, const Cell *cells, const Node *b, const vec *size, SingleNode *r,
           SingleNode *e)
{
    EACH_CELL_AND_PART {
        vec out[NODES][6], shrink = 1 / size[part];
        to_values(&cells[k], b + k * NODES, part, out);
        EACH_UNKNOWN {
            FETCH(b); FETCH(r); FETCH(e);
            r[k * NODES + i][c][part] = CONVERT(shrink * b[k * NODES + i][c][part], single);
            e[k * NODES + i][c][part] = CONVERT(shrink * out[i][c], single);
        }
    }
}

/* v = size * e, added to v unless these were the first sweeps. Leaves e zero for the next ones. */
void correct(int64_t count, const vec *size, int first, SingleNode *e, Node *v)
{
    for (int64_t node = 0; node < count * NODES; node++)
        UNROLLED for (int c = 0; c < 6; c++)
            UNROLLED for (int part = 0; part < PARTS; part++) {
                vec change = size[part] * CONVERT(e[node][c][part], vec);
                if (!first) change += v[node][c][part];
                v[node][c][part] = change;
                e[node][c][part] = (single){0};
            }
}

/* The true residual r = (b - A v) / size, and the sum of its squares. */
void defect(int64_t count, const Cell *cells, const Across *across, const Scalar *theta,
            const Node *v, const Node *b, const vec *size, SingleNode *r, vec *squares)
{
    for (int part = 0; part < PARTS; part++) squares[part] = ZERO;
    EACH_CELL_AND_PART {
        vec out[NODES][6], square[6] = {ZERO}, shrink = 1 / size[part];
        if (part == 0) fetch_cell(&cells[NEXT], theta[NEXT]);
        apply_cell(&cells[k], across[k], theta[k], v, k, part, out);
        EACH_UNKNOWN {
            FETCH(b); FETCH(r); FETCH(v); FETCH_ACROSS(v);
            vec residual = shrink * (b[k * NODES + i][c][part] - out[i][c]);
            square[c] += residual * residual;
            r[k * NODES + i][c][part] = CONVERT(residual, single);
        }
        squares[part] += square[0] + square[1] + square[2] + square[3] + square[4] + square[5];
    }
}

/* The energy that the faces take in a step: dt times the integral of
 * alpha |n x [E]|^2 / (Z_in + Z_out) + alpha |n x [H]|^2 / (Y_in + Y_out).
 * losses[1] is for absorbing walls. losses[0] is for the other faces, where each side takes half. */
void face_losses(int64_t count, const Cell *cells, const Across *across, const Node *v,
                 vec losses[2][PARTS])
{
    for (int part = 0; part < PARTS; part++) losses[0][part] = losses[1][part] = ZERO;
    EACH_CELL_AND_PART {
        vec values[NODES][6];
        load(v + k * NODES, part, values);
        for (int f = 0; f < 4; f++) {
            const Face *face = &cells[k].face[f];
            vec jump[FACE_NODES][6], weighted[FACE_NODES][6], mean[2] = {ZERO};
            for (int m = 0; m < FACE_NODES; m++)
                tangential_jumps(face, values[ON_FACE[f * FACE_NODES + m]], v[across[k][f][m]],
                                 part, jump[m]);
            clear(FACE_NODES, weighted);
            multiply_add(FACE_NODES, FACE_NODES, FACE_MASS + f * FACE_NODES * FACE_NODES, jump,
                         weighted);
            for (int m = 0; m < FACE_NODES; m++)
                UNROLLED for (int c = 0; c < 6; c++) mean[c / 3] += jump[m][c] * weighted[m][c];
            int absorbs = face->mirror[0] == 0;
            for (int field = 0; field < 2; field++)
                losses[absorbs][part] -= (absorbs ? 2 : 1) * cells[k].scale[field]
                                       * face->penalty[field] * mean[field];
        }
    }
}

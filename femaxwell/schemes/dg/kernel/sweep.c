/* Block Gauss-Seidel for A e = r, in single precision: twice the lanes and half the traffic.
 * e holds values, and r moments. Here D is a cell's whole block of A, with the upwind flux and no noise. */

#include "single.h"

#define UNKNOWNS (6 * NODES)

/* Where nothing varies along z, only the noise couples (Ex, Ey, Hz) with (Ez, Hx, Hy). So a block
 * falls into two families, and each of its columns keeps only the rows of its own. */
#define FAMILIES (DIMENSION == 3 ? 1 : 2)
#define FAMILY(c) (FAMILIES > 1 && (c) >= 2 && (c) <= 4)
#define ROW(i) (FAMILIES == 1 ? (i) : (i) / 6 * 3 + ((i) % 6 == 5 ? 2 : (i) % 6 - 2 * FAMILY((i) % 6)))
#define PADDED (LANES > 1 ? UNKNOWNS / FAMILIES : (UNKNOWNS / FAMILIES + 7) / 8 * 8)
/* Whether a component has a part in one of the two polarisations of a wave through a face. */
#define CARRIES(t, c) (FAMILIES == 1 || (FAMILY(c) == (t) && (DIMENSION > 1 || (c) % 3)))

/* The upwind flux reads only two numbers at a neighbour's node: the two polarisations of the wave
 * that comes in. They act along (t1, -t2) and (t2, t1) on (E, H), for the face's tangents t. */
typedef struct { real amplitude[2][6], tangent[2][3]; } Inflow;

/* blocks.py fills it. */
typedef struct {
    real inverse[UNKNOWNS][PADDED];  /* of D, column by column */
    Inflow inflow[FACES];
    real response[2];  /* a typical eigenvalue of the inverse, for E and for H */
    real weight[2];    /* from the squares of a change's values to about those of its residual */
    real relaxation;   /* the share of its change that the cell takes */
    int32_t is_upwind_and_straight;
} __attribute__((aligned(64))) Block;

/* One of a cell's vectors, for the whole batch. */
typedef vec Column[UNKNOWNS][PARTS];

/* x = r - (A - D) e, where only the noise and the incoming waves are left of A. D^-1 x is then the
 * cell's new e, for a third of the operations that its residual takes. */
INLINE void gather_inflow(const Operator *A, const Block *blocks, int64_t k, int64_t next,
                          const Node *r, const Node *e, int part, Node *x)
{
    const Block *block = &blocks[k];
    vec wave[FACES][FACE_NODES][2], product[NODES][NODES];
    UNROLLED_IF_SMALL for (int f = 0; f < FACES; f++) {
        vec incoming[FACE_NODES][2];
        UNROLLED for (int m = 0; m < FACE_NODES; m++) {
            const vec (*outside)[PARTS] = e[A->across[k][f][m]];
            if (LANES >= 8) fetch(e + A->across[next][f][m], sizeof(Node), part, PARTS);
            UNROLLED for (int t = 0; t < 2; t++) {
                incoming[m][t] = ZERO;
                EACH_COMPONENT if (CARRIES(t, c))
                    incoming[m][t] += block->inflow[f].amplitude[t][c] * outside[c][part];
            }
        }
        UNROLLED for (int t = 0; t < 2; t++)
            UNROLLED_IF_SMALL for (int n = 0; n < FACE_NODES; n++) {
                vec sum = ZERO;
                UNROLLED for (int m = 0; m < FACE_NODES; m++)
                    sum += FACE_MASS[f][n * FACE_NODES + m] * incoming[m][t];
                wave[f][n][t] = sum;
            }
    }
    if (A->theta) weighted_mass(TRIPLE, A->theta[k], part, product);
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++) {
        vec sum[6];
        EACH_COMPONENT sum[c] = r[k * NODES + i][c][part];
        if (LANES == 1) fetch(blocks + next, sizeof(Block), i, NODES);
        if (A->theta)
            UNROLLED for (int j = 0; j < NODES; j++)
                UNROLLED for (int c = 0; c < 3; c++) {
                    sum[E + c] -= product[i][j] * e[k * NODES + j][H + c][part];
                    sum[H + c] += product[i][j] * e[k * NODES + j][E + c][part];
                }
        UNROLLED for (int f = 0; f < FACES; f++) {
            if (PLACE_ON_FACE[f][i] < 0) continue;
            const vec *w = wave[f][PLACE_ON_FACE[f][i]];
            const real (*t)[3] = block->inflow[f].tangent;
            UNROLLED for (int c = 0; c < 3; c++) {
                if (CARRIES(0, E + c)) sum[E + c] -= t[0][c] * w[0];
                if (CARRIES(1, E + c)) sum[E + c] -= t[1][c] * w[1];
                if (CARRIES(0, H + c)) sum[H + c] += t[1][c] * w[0];
                if (CARRIES(1, H + c)) sum[H + c] -= t[0][c] * w[1];
            }
        }
        EACH_COMPONENT x[i][c][part] = sum[c];
    }
}

/* y = D^-1 x. Meanwhile it asks memory for a later cell's block and r. */
INLINE void solve_block(const Block *block, const Column x, Column y, const Block *next_block,
                        const Node *next_r)
{
#if LANES == 1
    /* With no samples to fill the lanes, the block's rows do. */
    typedef real Rows __attribute__((vector_size(32), aligned(4), may_alias));
    /* Enough sums at once to hide their latency. Each family has its own. */
    enum { CHAINS = FAMILIES > 1 ? FAMILIES : NODES == 4 ? 3 : 1 };
    Rows sum[CHAINS][PADDED / 8] = {{{0}}};
    real rows[FAMILIES][PADDED];
    for (int node = 0; node < NODES; node++)
        EACH_COMPONENT
            UNROLLED for (int i = 0; i < PADDED / 8; i++)
                sum[FAMILIES > 1 ? FAMILY(c) : c % CHAINS][i] +=
                    ((Rows *)block->inverse[6 * node + c])[i] * x[6 * node + c][0];
    UNROLLED for (int i = 0; i < PADDED / 8; i++) {
        UNROLLED for (int chain = FAMILIES; chain < CHAINS; chain++) sum[0][i] += sum[chain][i];
        UNROLLED for (int family = 0; family < FAMILIES; family++)
            ((Rows *)rows[family])[i] = sum[family][i];
    }
    if (FAMILIES == 1) __builtin_memcpy(y, rows, sizeof(Column));
    else EACH_UNKNOWN y[6 * i + c][0] = rows[FAMILY(c)][3 * i + ROW(c)];
#else
    /* As many sums as there are registers for. Two parts share each entry that is loaded. */
    enum {
        PAIR = PARTS > 1 ? 2 : 1,
        TILE = REGISTERS / PAIR == 32 ? (UNKNOWNS < 24 ? UNKNOWNS : UNKNOWNS % 24 == 0 ? 24
                                         : UNKNOWNS % 30 == 0 ? 30 : 18)
             : REGISTERS / PAIR == 8 ? 6 : UNKNOWNS % 12 == 0 ? 12 : FAMILIES == 1 ? 10 : 6,
        TILES = UNKNOWNS / TILE,
        FETCHES = TILE > 12 || TILES == 1 ? 6 : TILE > 6 ? 3 : 1,  /* with each node of a tile */
        SHARES = PARTS / PAIR * TILES * NODES * FETCHES
    };
    for (int part = 0; part < PARTS; part += PAIR)
        NOT_UNROLLED for (int tile = 0; tile < TILES; tile++) {
            vec sum[TILE][PAIR] = {{ZERO}};
            NOT_UNROLLED for (int node = 0; node < NODES; node++) {
                int turn = (part / PAIR * TILES + tile) * NODES + node;
                EACH_COMPONENT {
                    const real *column = block->inverse[6 * node + c] + tile * (TILE / FAMILIES);
                    if (c < FETCHES) {
                        fetch(next_block, sizeof(Block), FETCHES * turn + c, SHARES);
                        fetch(next_r, NODES * sizeof(Node), FETCHES * turn + c, SHARES);
                    }
                    UNROLLED for (int i = 0; i < TILE; i++)
                        UNROLLED for (int p = 0; p < PAIR; p++)
                            if (FAMILY(i % 6) == FAMILY(c))
                                sum[i][p] += column[ROW(i)] * x[6 * node + c][part + p];
                }
            }
            UNROLLED for (int i = 0; i < TILE; i++)
                UNROLLED for (int p = 0; p < PAIR; p++) y[tile * TILE + i][part + p] = sum[i][p];
        }
#endif
}

/* Corrects e, given y as its new value or as its change. Returns about the squared residual.
 *
 * The block with its noise is about D (1 - t R), where t is theta times the response. Undoing that
 * factor too saves a third of the sweeps, and lets them converge for much stronger noise. */
INLINE vec take_change(const Operator *A, int64_t k, const Block *block, const Node *y, int part,
                       Node *e)
{
    real old = block->is_upwind_and_straight;
    vec theta = ZERO, square[6] = {ZERO};
    if (A->theta)
        UNROLLED for (int i = 0; i < NODES; i++) theta += MEAN[i] * CONVERT(A->theta[k][i][part], vec);
    vec t_E = block->response[0] * theta, t_H = block->response[1] * theta;
    vec keep = block->relaxation / (1 + t_E * t_H), to_E = keep * t_E, to_H = keep * t_H;
    UNROLLED_IF_SMALL for (int i = 0; i < NODES; i++)
        UNROLLED for (int c = 0; c < 3; c++) {
            vec was_E = e[i][E + c][part], electric = y[i][E + c][part] - old * was_E;
            vec was_H = e[i][H + c][part], magnetic = y[i][H + c][part] - old * was_H;
            square[E + c] += electric * electric;
            square[H + c] += magnetic * magnetic;
            e[i][E + c][part] = was_E + keep * electric - to_E * magnetic;
            e[i][H + c][part] = was_H + keep * magnetic + to_H * electric;
        }
    return block->weight[0] * (square[E] + square[E + 1] + square[E + 2])
         + block->weight[1] * (square[H] + square[H + 1] + square[H + 2]);
}

/* Visits the cells forwards or backwards. Each is corrected in place, from the newest values of its
 * neighbours. `squares` gets a rough squared norm of the residuals that the cells met. */
void sweep(const Operator *given, const Block *blocks, const Node *r, Node *e, int64_t backwards,
           double *squares)
{
    unsigned control = flush_underflows();
    const Operator copy = *given, *A = &copy;
    vec sums[PARTS] = {ZERO};
    for (int64_t visit = 0; visit < A->count; visit++) {
        int64_t k = backwards ? A->count - 1 - visit : visit;
        int64_t next = visit + AHEAD >= A->count ? k : backwards ? k - AHEAD : k + AHEAD;
        const Block *block = &blocks[k];
        Node x[NODES], y[NODES];
        for (int part = 0; part < PARTS; part++)
            if (block->is_upwind_and_straight) {
                if (A->theta) fetch(A->theta[next], sizeof(Scalar), part, PARTS);
                gather_inflow(A, blocks, k, next, r, e, part, x);
            } else {
                Field product;
                fetch_cell(A, next, part);
                if (LANES == 1) fetch(blocks + next, sizeof(Block), 0, 1);
                apply_cell(A, k, e, r, part, product);
                EACH_UNKNOWN x[i][c][part] = r[k * NODES + i][c][part] - product[i][c];
            }
        solve_block(block, *x, *y, blocks + next, r + next * NODES);
        for (int part = 0; part < PARTS; part++)
            sums[part] += take_change(A, k, block, y, part, e + k * NODES);
    }
    for (int lane = 0; lane < LANES; lane++) squares[lane] = ((real *)sums)[lane];
    restore_underflows(control);
}

/* The squared norm of r - A e. Its round-off is beside r, which may be small beside b. */
void leftover(const Operator *A, const Node *r, const Node *e, double *squares)
{
    unsigned control = flush_underflows();
    wide sums[PARTS] = {0};
    for (int64_t k = 0; k < A->count; k++)
        for (int part = 0; part < PARTS; part++) {
            Field moments, residual;
            vec square[6] = {ZERO};
            fetch_cell(A, k + AHEAD < A->count ? k + AHEAD : k, part);
            apply_cell(A, k, e, r, part, moments);
            EACH_UNKNOWN moments[i][c] -= r[k * NODES + i][c][part];
            by_values(A, k, TRANSPOSED, moments, residual);
            EACH_UNKNOWN square[c] += residual[i][c] * residual[i][c];
            vec sum = square[0] + square[1] + square[2] + square[3] + square[4] + square[5];
            sums[part] += CONVERT(sum, wide);
        }
    __builtin_memcpy(squares, sums, sizeof(sums));
    restore_underflows(control);
}

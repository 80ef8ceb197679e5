/* The box scheme's step on a small grid, for a vector of samples at a time.
 *
 * alternating.py has the method. Fourier transforms are dense products here, which on short axes
 * beat the FFT, as each sine and cosine serves every sample and all six components. */

#include <math.h>
#include <stdint.h>
#include <string.h>
#include "registers.h"

#define WIDTH (REGISTER_BYTES / 8)
#define EACH(c, count) _Pragma("GCC unroll 6") for (int c = 0; c < count; c++)

typedef double vec __attribute__((vector_size(8 * WIDTH)));
/* E + iH in one cell: three real parts, and then three imaginary ones. */
typedef struct { vec at[6]; } Value;

/* The transform of n values that lie `stride` apart, for an odd n, in place. `waves` has
 * cos(2πjk/n) and sin(2πjk/n) for j and k from 1 to n/2. The inverse is not scaled. */
static void transform_line(int64_t n, int64_t stride, const double *waves, int is_inverse,
                           Value *x, Value *restrict folded) {
    int64_t half = n / 2;
    Value first = x[0], sum = first;
    for (int64_t j = 1; j <= half; j++) EACH(c, 6) {
        vec a = x[j * stride].at[c], b = x[(n - j) * stride].at[c];
        sum.at[c] += folded[2 * j - 2].at[c] = a + b;
        folded[2 * j - 1].at[c] = a - b;
    }
    x[0] = sum;
    for (int64_t k = 1; k <= half; k++) {
        vec even[6], odd[6];
        EACH(c, 6) even[c] = first.at[c], odd[c] = (vec){0};
        for (int64_t j = 0; j < 2 * half; j += 2, waves += 2) EACH(c, 6) {
            even[c] += waves[0] * folded[j].at[c];
            odd[c] += waves[1] * folded[j + 1].at[c];
        }
        Value *minus = x + (is_inverse ? n - k : k) * stride, *plus = x + n * stride - (minus - x);
        EACH(c, 3) {
            minus->at[c] = even[c] + odd[c + 3], minus->at[c + 3] = even[c + 3] - odd[c];
            plus->at[c] = even[c] - odd[c + 3], plus->at[c + 3] = even[c + 3] + odd[c];
        }
    }
}

static void transform(const int64_t *shape, const double *waves, int is_inverse, Value *x,
                      Value *folded) {
    int64_t cells = shape[0] * shape[1] * shape[2], stride = cells;
    for (int axis = 0; axis < 3; axis++) {
        int64_t n = shape[axis];
        stride /= n;
        for (int64_t block = 0; n > 1 && block < cells; block += n * stride)
            for (int64_t line = block; line < block + stride; line++)
                transform_line(n, stride, waves, is_inverse, x + line, folded);
        waves += 2 * (n / 2) * (n / 2);
    }
}

static inline vec load(const double *from, int64_t count) {
    vec lanes = {0};
    if (count == WIDTH) memcpy(&lanes, from, sizeof lanes);
    else memcpy(&lanes, from, 8 * count);
    return lanes;
}

static inline void store(double *to, vec lanes, int64_t count) {
    if (count == WIDTH) memcpy(to, &lanes, sizeof lanes);
    else memcpy(to, &lanes, 8 * count);
}

/* Returns the most iterations that a sample took, and leaves each one's relative residual.
 * `inverse` has P⁻¹'s symbol over the number of cells, and `work` is room for five Values a cell. */
int64_t solve(const int64_t *shape, const double *waves, const double (*inverse)[3][3],
              int64_t lanes, const double *angles, const double *given, const double *sizes,
              double tolerance, int64_t limit, double *solution, double *residuals, Value *work) {
    int64_t cells = shape[0] * shape[1] * shape[2], most = 0;
    Value *b = work, *v = b + cells, *w = v + cells, *folded = w + cells;
    vec *theta = (vec *)(folded + cells), *scale = theta + cells;
    for (int64_t lane = 0; lane < lanes; lane += WIDTH) {
        int64_t count = lanes - lane < WIDTH ? lanes - lane : WIDTH, done = 0;
        vec size = load(sizes + lane, count);
        for (int64_t l = count; l < WIDTH; l++) size[l] = 1;
        vec shrink = 1 / size;
        for (int64_t n = 0; n < cells; n++) {
            theta[n] = load(angles + n * lanes + lane, count);
            scale[n] = 1 / (4 + theta[n] * theta[n]);
            EACH(c, 6) {
                w[n].at[c] = b[n].at[c] = shrink * load(given + (6 * n + c) * lanes + lane, count);
                v[n].at[c] = (vec){0};
            }
        }
        vec squares;
        for (;;) {
            transform(shape, waves, 0, w, folded);
            for (int64_t n = 0; n < cells; n++) {
                Value x = w[n];
                EACH(c, 6) {
                    const double *row = inverse[n][c % 3];
                    const vec *part = x.at + c / 3 * 3;
                    w[n].at[c] = row[0] * part[0] + row[1] * part[1] + row[2] * part[2];
                }
            }
            transform(shape, waves, 1, w, folded);

            squares = (vec){0};
            for (int64_t n = 0; n < cells; n++) {
                vec sum = {0};
                EACH(c, 6) sum += (w[n].at[c] - v[n].at[c]) * (w[n].at[c] - v[n].at[c]);
                squares += theta[n] * theta[n] * sum;
            }
            int is_solved = 1;
            for (int l = 0; l < WIDTH; l++) is_solved &= squares[l] <= tolerance * tolerance;
            if (++done >= limit || is_solved) break;

            for (int64_t n = 0; n < cells; n++) EACH(c, 3) {
                vec t = theta[n], *E = v[n].at + c, *H = E + 3;
                vec real = 2 * w[n].at[c] + t * *H, imaginary = 2 * w[n].at[c + 3] - t * *E;
                *E = scale[n] * (2 * real - t * imaginary);
                *H = scale[n] * (2 * imaginary + t * real);
                w[n].at[c] = b[n].at[c] - t * *H;
                w[n].at[c + 3] = b[n].at[c + 3] + t * *E;
            }
        }
        for (int64_t n = 0; n < cells; n++)
            EACH(c, 6) store(solution + (6 * n + c) * lanes + lane, size * w[n].at[c], count);
        for (int64_t l = 0; l < count; l++) residuals[lane + l] = sqrt(squares[l]);
        most = done > most ? done : most;
    }
    return most;
}

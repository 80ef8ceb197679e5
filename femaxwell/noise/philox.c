/* The Philox generators of Salmon, Moraes, Dror and Shaw (2011), for many counters at once.
 *
 * philox.py says what is computed. Only the operations that IEEE 754 rounds exactly are used, and
 * none is fused, so every processor gives the same bits. */

#include <stdint.h>

#if defined(__AVX512F__)
#include <immintrin.h>
#define WIDTH 8
#define LOW_PRODUCT(a, b) (words) _mm512_mul_epu32((__m512i)(a), (__m512i)(b))
#elif defined(__AVX2__)
#include <immintrin.h>
#define WIDTH 4
#define LOW_PRODUCT(a, b) (words) _mm256_mul_epu32((__m256i)(a), (__m256i)(b))
#else
#define WIDTH 2
#define LOW_PRODUCT(a, b) (((a) & LOW_HALF) * (b))
#endif

typedef uint64_t words __attribute__((vector_size(8 * WIDTH)));
typedef double reals __attribute__((vector_size(8 * WIDTH)));

#define LOW_HALF 0xFFFFFFFFu
#define ONE 0x3FF0000000000000u /* the bits of 1.0 */
#define TOGETHER 4              /* independent vectors in flight, which hide each other's latency */
#define VECTORS 32
#define BLOCK (VECTORS * WIDTH)
#define UNROLLED _Pragma("GCC unroll 16")
#define EACH UNROLLED for (int k = 0; k < TOGETHER; k++)
#define INLINE static inline __attribute__((always_inline))

/* Philox4x32-10 in place. A counter's first two words are `low`, and its last two `high`. Each
 * word has a 64-bit lane to itself, whose upper half is ignored. */
INLINE void scramble(uint64_t key, words *low, words *high)
{
    words a[TOGETHER], b[TOGETHER], c[TOGETHER], d[TOGETHER];
    const words first = (words){0} + 0xD2511F53u, second = (words){0} + 0xCD9E8D57u;
    EACH a[k] = low[k], b[k] = low[k] >> 32, c[k] = high[k], d[k] = high[k] >> 32;
    UNROLLED for (uint64_t round = 0; round < 10; round++) EACH {
        words left = LOW_PRODUCT(a[k], first), right = LOW_PRODUCT(c[k], second);
        a[k] = right >> 32 ^ (b[k] ^ (key + round * 0x9E3779B9u));
        c[k] = left >> 32 ^ (d[k] ^ ((key >> 32) + round * 0xBB67AE85u));
        b[k] = right, d[k] = left;
    }
    EACH low[k] = (a[k] & LOW_HALF) | b[k] << 32, high[k] = (c[k] & LOW_HALF) | d[k] << 32;
}

/* The top 52 bits pick the midpoint of one of 2^52 equal parts of (0, 1). */
INLINE reals uniform(words bits) { return (reals)(bits >> 12 | ONE) - (1 - 0x1p-53); }

/* sqrt(-2 ln u), from u = 2^e m and the series of ln m = 2 artanh((m - 1)/(m + 1)). */
INLINE void radii(const words *bits, reals *radius)
{
    const uint64_t root_half = 0x3FE6A09E667F3BCDu;
    reals e[TOGETHER], s[TOGETHER], square[TOGETHER], sum[TOGETHER];
    EACH {
        words shifted = (words)uniform(bits[k]) + (ONE - root_half);
        reals m = (reals)((shifted & 0xFFFFFFFFFFFFFu) + root_half);
        e[k] = (reals)(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023);
        s[k] = (m - 1) / (m + 1);
        square[k] = s[k] * s[k];
        sum[k] = (reals){0} - 4.0 / 19;
    }
    UNROLLED for (int n = 17; n > 0; n -= 2) EACH sum[k] = sum[k] * square[k] - 4.0 / n;
    EACH {
        reals squared = sum[k] * s[k] - e[k] * 1.3862943611198906; /* 2 ln 2 */
        for (int i = 0; i < WIDTH; i++) squared[i] = __builtin_sqrt(squared[i]);
        radius[k] = squared;
    }
}

/* The radius times the cosine and the sine of 2 pi u, by Taylor's series about a quarter turn. */
INLINE void turn(const words *bits, const reals *radius, reals *even, reals *odd)
{
    static const double factorial[17] = {
        1, 1, 2, 6, 24, 120, 720, 5040, 40320, 362880, 3628800, 39916800, 479001600, 6227020800,
        87178291200, 1307674368000, 20922789888000};
    words quarter[TOGETHER];
    reals x[TOGETHER], square[TOGETHER], cosine[TOGETHER], sine[TOGETHER];
    EACH {
        reals quarters = 4 * uniform(bits[k]), rounded = quarters + 0x1p52;
        quarter[k] = (words)rounded;
        x[k] = (quarters - (rounded - 0x1p52)) * 1.5707963267948966;
        square[k] = x[k] * x[k];
        cosine[k] = 1 / factorial[14] - square[k] * (1 / factorial[16]);
        sine[k] = (reals){0} + 1 / factorial[15];
    }
    UNROLLED for (int n = 12; n >= 0; n -= 2) EACH {
        cosine[k] = 1 / factorial[n] - square[k] * cosine[k];
        sine[k] = 1 / factorial[n + 1] - square[k] * sine[k];
    }
    EACH {
        words c = (words)(radius[k] * cosine[k]), s = (words)(radius[k] * (x[k] * sine[k]));
        words swap = (c ^ s) & -(quarter[k] & 1);
        even[k] = (reals)(c ^ swap ^ (quarter[k] + 1) >> 1 << 63);
        odd[k] = (reals)(s ^ swap ^ quarter[k] >> 1 << 63);
    }
}

/* Two normals for each of `count` counters, which are overwritten. */
static void normal_pairs(uint64_t key, int64_t count, words *low, words *high, double *restrict out)
{
    reals radius[VECTORS], even[VECTORS], odd[VECTORS];
    for (int v = 0; v * WIDTH < count; v += TOGETHER) scramble(key, low + v, high + v);
    for (int v = 0; v * WIDTH < count; v += TOGETHER) radii(low + v, radius + v);
    for (int v = 0; v * WIDTH < count; v += TOGETHER) turn(high + v, radius + v, even + v, odd + v);
    for (int64_t i = 0; i < count; i++) {
        out[2 * i] = ((double *)even)[i];
        out[2 * i + 1] = ((double *)odd)[i];
    }
}

/* out[row][2p] and out[row][2p + 1] are the normals of the pair of samples first + p. */
void field_normals(uint64_t key, uint64_t step, int64_t rows, const uint64_t *ids, uint64_t first,
                   int64_t pairs, double *out)
{
    words low[VECTORS] = {0}, high[VECTORS] = {0};
    uint64_t *id = (uint64_t *)low, *rest = (uint64_t *)high;
    int64_t filled = 0;
    for (int64_t row = 0; row < rows; row++)
        for (int64_t pair = 0; pair < pairs;) {
            int64_t count = pairs - pair < BLOCK - filled ? pairs - pair : BLOCK - filled;
            uint64_t own = ids[row], start = step | (first + pair) << 32;
            for (int64_t i = 0; i < count; i++) {
                id[filled + i] = own;
                rest[filled + i] = start + ((uint64_t)i << 32);
            }
            pair += count, filled += count;
            if (filled == BLOCK) {
                normal_pairs(key, BLOCK, low, high, out);
                out += 2 * BLOCK, filled = 0;
            }
        }
    normal_pairs(key, filled, low, high, out);
}

/* Philox4x64-10 of the counters (first + block, step, mode, level): out[mode][block][4]. */
void mode_words(const uint64_t *key, uint64_t step, uint64_t level, int64_t count,
                const uint64_t *modes, uint64_t first, int64_t blocks, uint64_t *out)
{
    for (int64_t mode = 0; mode < count; mode++)
        for (int64_t block = 0; block < blocks; block++, out += 4) {
            uint64_t a = first + block, b = step, c = modes[mode], d = level;
            UNROLLED for (uint64_t round = 0; round < 10; round++) {
                __uint128_t left = (__uint128_t)a * 0xD2E7470EE14C6C93u;
                __uint128_t right = (__uint128_t)c * 0xCA5A826395121157u;
                a = (uint64_t)(right >> 64) ^ b ^ (key[0] + round * 0x9E3779B97F4A7C15u);
                c = (uint64_t)(left >> 64) ^ d ^ (key[1] + round * 0xBB67AE8584CAA73Bu);
                b = right, d = left;
            }
            out[0] = a, out[1] = b, out[2] = c, out[3] = d;
        }
}

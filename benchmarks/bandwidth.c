/* The bytes a second that one core can read from memory, with the best of several prefetch
 * distances. */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

typedef float Line __attribute__((vector_size(64)));
enum { BYTES = 1 << 30, LINES = BYTES / sizeof(Line) };

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

int main(void)
{
    Line *lines = aligned_alloc(1 << 21, BYTES), sums[4] = {{0}};
    madvise(lines, BYTES, MADV_HUGEPAGE);
    memset(lines, 1, BYTES);
    double best = 0;
    for (int trial = 0; trial < 12; trial++) {
        int ahead = 16 << trial % 4;
        double began = now();
        for (long i = 0; i < LINES; i += 4)
            for (int j = 0; j < 4; j++) {
                __builtin_prefetch(&lines[(i + j + ahead) % LINES], 0, 2);
                sums[j] += lines[i + j];
            }
        double rate = BYTES / (now() - began);
        best = rate > best ? rate : best;
    }
    Line sum = sums[0] + sums[1] + sums[2] + sums[3];
    float check = 0;
    for (int lane = 0; lane < 16; lane++) check += sum[lane];
    printf("{\"rate\": %g, \"check\": %g}\n", best, check);
}

/* The cell in single precision. */

typedef float real;
#define REAL_BYTES 4
#include "cell.h"

/* Far from a pulse the values underflow, which many processors handle very slowly. */
#ifdef __SSE2__
#include <xmmintrin.h>

INLINE unsigned flush_underflows(void)
{
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
    return control;
}

INLINE void restore_underflows(unsigned control) { _mm_setcsr(control); }
#else
INLINE unsigned flush_underflows(void) { return 0; }
INLINE void restore_underflows(unsigned control) { (void)control; }
#endif

/* Far from a pulse the values underflow in single precision, which many processors handle very
 * slowly. Between these two calls they become zero. */

#ifdef __SSE2__
#include <xmmintrin.h>

static inline unsigned flush_underflows(void)
{
    unsigned control = _mm_getcsr();
    _mm_setcsr(control | 0x8040);
    return control;
}

static inline void restore_underflows(unsigned control) { _mm_setcsr(control); }
#else
static inline unsigned flush_underflows(void) { return 0; }
static inline void restore_underflows(unsigned control) { (void)control; }
#endif

/* The processor's vector registers: how wide each is, and how many there are. */

#if defined(__AVX512F__)
#define REGISTER_BYTES 64
#define REGISTERS 32
#elif defined(__AVX__)
#define REGISTER_BYTES 32
#define REGISTERS 16
#else
#define REGISTER_BYTES 16
#define REGISTERS 16
#endif

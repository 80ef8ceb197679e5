/* The cell in single precision. */

typedef float real;
#define REAL_BYTES 4
#include "cell.h"
#include "underflows.h"

// The baseline of the target: SSE2 on x86-64, NEON on ARM.
#define FASTRARE_ISA portable
#include "entry_points.h"

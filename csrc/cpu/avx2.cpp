// setup.py gives this file its instruction set.
#define FASTRARE_ISA avx2
#include "entry_points.h"

// setup.py gives this file its instruction set.
#define FASTRARE_ISA avx512
#include "entry_points.h"

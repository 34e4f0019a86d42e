"""Makes x86-64 processors with AVX2 or more round alike. Import it before NumPy.

Training magnifies the last digit, so with each processor's own kernels a seed would give each
machine a run of its own.
"""

import os
from pathlib import Path

FLAGS = set(Path("/proc/cpuinfo").read_text().split())
AS_WITH_AVX2 = {
    "FASTRARE_ISA": "avx2",
    "OPENBLAS_CORETYPE": "Haswell",
    "NUMBA_CPU_NAME": "x86-64-v3",
    "NUMBA_CPU_FEATURES": "",
    # As NumPy names them up to 2.3, and since.
    "NPY_DISABLE_CPU_FEATURES": "AVX512F AVX512CD AVX512_SKX AVX512_CLX AVX512_CNL "
    "X86_V4 AVX512_ICL AVX512_SPR",
}

if {"avx2", "fma"} <= FLAGS:
    if "avx512f" not in FLAGS:
        del AS_WITH_AVX2["NPY_DISABLE_CPU_FEATURES"]
    os.environ |= AS_WITH_AVX2 | dict(os.environ)

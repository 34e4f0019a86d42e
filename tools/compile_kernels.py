"""Compiles the Numba kernels into the package in the current folder, by a short run of each method.

setup.py runs it once the engine is built.
"""

import os
import shutil
import sys

sys.path.insert(0, os.getcwd())
os.environ["FASTRARE_BUILDING_KERNELS"] = "1"

import numba

import fastrare as fr
from fastrare.backends.kernel_store import FOLDER, PROCESSOR

# For a family of processors, not this one, as a wheel travels.
os.environ |= {"NUMBA_CPU_NAME": PROCESSOR, "NUMBA_CPU_FEATURES": ""}
numba.config.reload_config()
shutil.rmtree(FOLDER.parent, ignore_errors=True)
FOLDER.mkdir(parents=True)

for trace, dim in (True, 64), (False, 2):
    problem = fr.Problem("3 - x1 - 0.1 * x2**2", dim=dim, trace=trace)
    fr.estimate(problem, 200_000, "subset", rng=0, threads=2)
fr.estimate(fr.Problem("3 - x1 - sin(x2)"), 30, "auto", rng=0)
problem = fr.Problem("3 - x1 - 0.1 * x2**2")
for method in "nofis", "rein", "sir", "suc", "dnf":
    result = fr.estimate(problem, 60 if method == "dnf" else 3000, method, rng=0)
    if method in ("nofis", "rein"):
        result.flow.log_prob(result.flow.sample(2, rng=0))

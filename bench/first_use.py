"""The first estimate after installing, beside the second: python -m bench.first_use"""

import os
import subprocess
import sys
import tempfile
import time

from bench.papers import main
from bench.report import table


def _seconds(method, budget, cache):
    code = (
        f"import fastrare as fr; fr.estimate(fr.problems.get('levy'), {budget}, '{method}', rng=0)"
    )
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-c", code], env=os.environ | {"NUMBA_CACHE_DIR": cache}, check=True
    )
    return time.perf_counter() - start


def first_use(runs):
    rows = []
    for method, budget in ("auto", 10_000), ("subset", 20_000), ("nofis", 20_000), ("rein", 20_000):
        with tempfile.TemporaryDirectory() as cache:
            first, second = (_seconds(method, budget, cache) for _ in range(2))
        rows.append([f"`{method}`", first, second, first / second])
    return table(["seconds", "first", "second", "ratio"], rows)


if __name__ == "__main__":
    main([first_use])

"""Holds each function of csrc/cpu to the error that its comment states."""

import mpmath as mp
import numpy as np
import pytest

from fastrare import _engine
from fastrare.graph.ops import OPS

mp.mp.dps = 40


def ndtri(p):
    start = float(OPS["ndtri"].function(float(p)))
    return start - (mp.ncdf(start) - p) / mp.npdf(start)


def log_ndtr(x):
    return mp.log1p(-mp.ncdf(-x)) if x > 0 else mp.log(mp.ncdf(x))


# name: exact function, ULP, range in float64, range in float32
STATED = {
    "exp": (mp.exp, 2, (-708, 709), (-87, 88)),
    "expm1": (mp.expm1, 3, (-60, 700), (-60, 88)),
    "log": (mp.log, 2, (0, 1e300), (0, 1e38)),
    "log1p": (mp.log1p, 3, (-1, 1e300), (-1, 1e38)),
    "sin": (mp.sin, 4, (-1e9, 1e9), (-1e5, 1e5)),
    "cos": (mp.cos, 4, (-1e9, 1e9), (-1e5, 1e5)),
    "atan": (mp.atan, 4, (-1e9, 1e9), (-1e9, 1e9)),
    "tanh": (mp.tanh, 4, (-30, 30), (-30, 30)),
    "expit": (lambda x: 1 / (1 + mp.exp(-x)), 4, (-700, 50), (-80, 50)),
    "erf": (mp.erf, 4, (-7, 7), (-7, 7)),
    "erfc": (mp.erfc, 8, (-7, 26), (-7, 9)),
    "ndtr": (mp.ncdf, 8, (-37, 9), (-12, 9)),
    "log_ndtr": (log_ndtr, 10, (-1e6, 37), (-1e6, 12)),
    "ndtri": (ndtri, 10, (0, 1), (0, 1)),
}


def run(backend, op, *columns, single=False):
    rows = [("input", i) for i in range(len(columns))] + [(op, *range(len(columns)))]
    program = _engine.Program(rows, [len(columns)])
    return backend.evaluate(program, np.column_stack(columns), single)[:, 0]


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize("op", STATED)
def test_error_in_ulp(backend, op, single):
    exact, ulp, *ranges = STATED[op]
    (low, high), kind = ranges[single], np.float32 if single else np.float64
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(-30, np.log10(max(-low, high)), 256)
    near = random.uniform(max(low, -6), min(high, 6), 512)  # whole tiles, for the fast paths
    x = np.concatenate([near, random.uniform(low, high, 256), sizes, -sizes]).astype(kind)
    x = x[(low < x) & (x < high)].astype(float)
    wanted = [exact(mp.mpf(value)) for value in x]
    errors = [float(abs(a - b)) for a, b in zip(run(backend, op, x, single=single), wanted)]  # noqa: B905
    assert (errors / np.spacing(np.abs(np.array(wanted, dtype=float).astype(kind)))).max() <= ulp


def test_pow_in_float32(backend):
    random = np.random.default_rng(0)
    x, y = np.float32([random.uniform(0.01, 50, 2000), random.uniform(-9, 9, 2000)]).astype(float)
    ulp = np.abs(run(backend, "pow", x, y, single=True) - x**y) / np.spacing(np.float32(x**y))
    assert (ulp <= 4 + 3 * np.abs(y * np.log(x))).all()


def test_digamma(backend):
    x = np.concatenate([np.geomspace(1e-3, 1e9, 300), -0.3 - np.arange(9)])
    wanted = [float(mp.digamma(value)) for value in x]
    np.testing.assert_allclose(run(backend, "digamma", x), wanted, rtol=1e-13, atol=1e-13)

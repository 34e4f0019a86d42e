import math
import subprocess

import numpy as np
import pytest
from scipy import special

import fastrare as fr
from fastrare.definition.limit_state import LimitState
from fastrare.graph.ufuncs import UFUNCS

A = np.arange(12.0).reshape(4, 3) / 7
POINTS = np.random.default_rng(1).standard_normal((50, 4))


def unpacked(x):
    a, b, c, d = x.T
    return a * b - c / (3 + d**2)


def time_loop(x):
    state = np.zeros(len(x))
    for step in range(10):
        state += 0.1 * (x[:, step % 4] - state)
    return state


def in_place(x):
    y = np.asarray(x).copy()
    y[:, 0] *= 2
    y[y < 0] = 0
    return y.sum(1)


def one_point(x):
    return max(math.sin(x[0]), math.exp(x[1])) + float(x[2]) + np.array([x[0], x[3]]) @ [1, 2]


@pytest.mark.parametrize(
    "g",
    [
        unpacked, time_loop, in_place,
        lambda x: x[:, [0, 3, 3]].prod(axis=1) + x[..., ::-2].sum(-1),
        lambda x: (x[:, :, None] * x[:, None, :]).mean(axis=(1, 2)),
        lambda x: np.cumsum(x, axis=1).max(axis=1) - x.min(1) + x.std(axis=1),
        lambda x: np.where((x[:, 0] > 0) & ~(x[:, 1] > 1), x[:, 2], 2.0),
        lambda x: np.clip(x, -1, [1, 2, 3, 0]).sum(axis=1),
        lambda x: np.stack([x[:, 0], x[:, 1] ** 3], axis=1),
        lambda x: np.min([x[:, 0], x[:, 1] + 1], axis=0),
        lambda x: np.linalg.norm(x @ A - 1, axis=1) + np.linalg.norm(x, ord=1, axis=-1),
        lambda x: np.minimum.reduce([x[:, 0], np.linalg.norm([x[:, 1], x[:, 2]], axis=0)]),
        lambda x: (A.T @ x.T).T,
        lambda x: np.einsum("ni,ij,nj->n", x, A @ A.T, x),
        lambda x: np.sort(x, axis=1)[:, 1] + np.median(x, axis=1) + np.diff(x, axis=1)[:, 0],
        lambda x: np.interp(x[:, 0], [-1, 0, 2], [3, 1, 5]) + np.polyval([1, 2, 3], x[:, 1]),
        lambda x: x.reshape(-1, 2, 2).sum(axis=2) + (x > 0).sum(axis=1, keepdims=True),
        lambda x: special.ndtri(special.ndtr(x)) + special.gammaln(special.expit(x)),
    ],
)  # fmt: skip
def test_numpy_as_people_write_it(g):
    state = LimitState(fr.Problem(g, dim=4))
    assert state.traced, state.backend
    np.testing.assert_allclose(state.outputs(POINTS), g(POINTS).reshape(50, -1), atol=1e-11)


def test_a_function_of_one_point():
    state = LimitState(fr.Problem(one_point, dim=4, vectorized=False))
    assert state.traced, state.backend
    np.testing.assert_allclose(state.outputs(POINTS)[:, 0], list(map(one_point, POINTS)))


@pytest.mark.parametrize("name", sorted(set(UFUNCS) - {"clip"}))
def test_every_ufunc(name):
    ufunc = getattr(np, name, None) or getattr(special, name)
    state = LimitState(fr.Problem(lambda x: 1.0 * ufunc(*x.T[: ufunc.nin]), dim=4))
    assert state.traced, state.backend
    with np.errstate(all="ignore"):
        wanted = ufunc(*POINTS.T[: ufunc.nin])
    np.testing.assert_allclose(state.outputs(POINTS)[:, 0], wanted, rtol=1e-12, atol=1e-14)


class Drifting:
    def __init__(self):
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return x[:, 0] + 1e-3 * self.calls


def catches_everything(x):
    try:
        return np.array([1.0 if value > 0 else -1.0 for value in x[:, 0]])
    except Exception:
        return x[:, 1]


def outside(x):
    if len(x) < 0:
        subprocess.run(["true"], check=True)
    return x[:, 0]


def oversized(x):
    return np.sin(x[:, :1] * np.linspace(2, 3, 80_000)).sum(axis=1)


@pytest.mark.parametrize(
    ("g", "reason"),
    [
        (lambda x: special.jv(x[:, 1] ** 2, x[:, 0] ** 2), "jv with more than one argument"),
        (lambda x: np.fft.fft(x, axis=1).real[:, 1], "fft"),
        (lambda x: x[:, 0] - x[:, 0].mean(), "mixes the points"),
        (lambda x: x[:, 0] + np.random.standard_normal(len(x)), "random"),
        (lambda x: x.astype(np.float32)[:, 0], "float32"),
        (Drifting(), "keeps state"),
        (catches_everything, "loops over the points"),
        (outside, "other programs"),
        (oversized, "limit of 200,000"),
    ],
)
def test_the_rest_falls_back_with_the_reason(g, reason):
    result = fr.golden(fr.Problem(g, dim=4), 7, rng=0)
    assert result.calls == 7
    assert result.backend.startswith("python")
    assert reason in result.backend

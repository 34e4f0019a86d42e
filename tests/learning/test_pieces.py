import numpy as np
import pytest
from scipy.special import expit, logsumexp

from fastrare.learning.kernels import pieces as kernel

PIECES = 5


def in_numpy(flat, x):
    inputs = x.shape[1]
    hidden, outer, own, shared, slabs = kernel.unpacked.py_func(flat, inputs, PIECES)
    before = np.c_[x, np.ones(len(x))] @ hidden.T
    linear = np.c_[x, np.ones(len(x)), before + np.sqrt(before**2 + 0.5)] @ outer.T
    signed, shared = np.repeat(x, 2, axis=1) * np.tile([1, -1], inputs), np.tile(shared, inputs)
    slope, start, square = own + shared[:3]
    squares = np.maximum(signed, 0) ** 2
    axes = start + slope * signed + 0.1 * shared[kernel.BEND] * squares
    sharpness = kernel.SHARPNESS[1]
    top = logsumexp(sharpness * np.c_[linear[:, 1 : 1 + PIECES], axes], axis=1) / sharpness
    along, (depth, width, log_steepness) = linear[:, 1 + PIECES :], slabs
    inside = expit(np.exp(log_steepness) * along) * expit(np.exp(log_steepness) * (width - along))
    return linear[:, 0] + 0.05 * squares @ square - top - inside @ depth


def random_case(seed, count):
    random = np.random.default_rng(seed)
    inputs = int(random.integers(1, 9))
    flat = random.normal(0, 0.2, kernel.parameter_count(inputs, PIECES)).astype(np.float32)
    return flat, random.normal(0, 2, (count, inputs)).astype(np.float32), random


@pytest.mark.parametrize("seed", range(6))
def test_outputs_are_those_of_numpy(seed):
    flat, x, _ = random_case(seed, 1 + 37 * seed)
    wanted = in_numpy(flat.astype(float), x.astype(float))
    assert kernel.evaluate(flat[None], PIECES, x)[0] == pytest.approx(wanted, abs=5e-4)


@pytest.mark.parametrize("seed", range(3))
def test_gradients_are_those_of_differences(seed):
    flat, x, random = random_case(seed, kernel.TILE)
    inputs, pull = x.shape[1], random.normal(size=kernel.TILE).astype(np.float32)
    work, slopes = kernel._workspace(inputs, PIECES), np.zeros_like(flat)
    parts, gradient = (kernel.unpacked(each, inputs, PIECES) for each in (flat, slopes))
    work[0][:inputs] = x.T
    kernel._forward(parts, work, np.float32(kernel.SHARPNESS[1]))
    kernel._backward(parts, work, pull, gradient)
    wanted = [
        pull @ (in_numpy(flat + step, x) - in_numpy(flat - step, x)) / 2e-6
        for step in 1e-6 * np.eye(len(flat))
    ]
    assert slopes == pytest.approx(wanted, abs=0.02, rel=0.002)

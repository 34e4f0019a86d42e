import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from tests.checks import normals

# Philox-4x32-10's published known answers (Random123): counter, key, output.
KNOWN = [
    ([0, 0, 0, 0], (0, 0), [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([2**32 - 1] * 4, (2**32 - 1,) * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        (0xA4093822, 0x299F31D0),
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_known_answers(backend, counter, key, expected):
    assert backend.philox(counter, key[0] | key[1] << 32) == expected


@pytest.mark.parametrize("radius", [0, 1, 1000, 2**20, 2**32 + 5, 2**50, 2**63])
def test_the_radius_is_exact_out_to_9_sigma(backend, radius):
    expected = float(mpmath.sqrt(-2 * mpmath.log(mpmath.mpf(2 * radius + 1) / 2**65)))
    for angle in np.random.default_rng(0).integers(2**64, size=20, dtype=np.uint64).tolist():
        assert math.hypot(*backend.box_muller(radius, angle)) == pytest.approx(expected, rel=1e-14)
    assert radius > 1000 or expected > 8.6


@pytest.mark.parametrize("sample", [0, 1, 77, 2**32 + 1, 2**33, 2**40 + 3])
def test_samples_are_numbered_as_documented(backend, sample):
    key, stream, pair, k = 0x1234567890ABCDEF, 3, 2, sample >> 1
    coarse = backend.philox([pair, k % 2**32, stream, k >> 32], key)
    fine = backend.philox([pair, k % 2**32, stream, k >> 32 | 2**31], key)
    radius, angle = (coarse[i] << 32 | fine[i] for i in ((0, 2) if sample % 2 else (1, 3)))
    assert normals(key, [sample], 6, stream)[0, 4:].tolist() == backend.box_muller(radius, angle)


def test_normals_are_normal_and_independent(backend):
    x = normals(5, np.arange(400_000), 5)
    assert stats.kstest(x.ravel(), "norm").pvalue > 1e-5
    assert stats.kstest((x**2).sum(axis=1), "chi2", args=(5,)).pvalue > 1e-5
    neighbours = np.hstack([x[:-1], x[1:]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(10)).max() < 5 / math.sqrt(len(x))


def test_a_sample_does_not_depend_on_its_company(backend):
    block = normals(9, np.arange(1024), 3)
    picked = [1000, 3, 512, 129]
    np.testing.assert_allclose(normals(9, picked, 3), block[picked], rtol=1e-15)
    assert not np.isin(normals(9, picked, 3, stream=1), block).any()


@pytest.mark.parametrize("start", [0, 2**33 - 512, 2**45])
def test_consecutive_samples_are_those_drawn_one_by_one(backend, start):
    samples, key = np.arange(start, start + 1024), 0xFEDCBA9876543210
    scattered = normals(key, samples[::-1], 5, stream=7)[::-1]
    np.testing.assert_allclose(normals(key, samples, 5, stream=7), scattered, rtol=1e-15)


@pytest.mark.parametrize("start", [0, 2**33 - 100_000])
def test_float32_normals_follow_the_float64_ones(backend, start):
    exact = normals(1, np.arange(start, start + 500_000), 4)
    assert np.abs(backend.coarse_normals(1, 0, start, 500_000, 4) - exact).max() < 1e-5

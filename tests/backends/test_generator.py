import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import fastrare as fr
from fastrare.backends import cpu
from tests.checks import FALSE_ALARM, assert_count, normals

# Random123's known answers for seven rounds: the counter, the key and the block.
KNOWN = [
    ([0] * 4, 0, [0x5F6FB709, 0x0D893F64, 0x4F121F81, 0x4F730A48]),
    ([2**32 - 1] * 4, 2**64 - 1, [0x5207DDC2, 0x45165E59, 0x4D8EE751, 0x8C52F662]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        0x299F31D0A4093822,
        [0x4DFCCABA, 0x190A87F0, 0xC47362BA, 0xB6B5242A],
    ),
]


def test_known_answers(backend):
    for counter, key, block in KNOWN:
        assert backend.philox(counter, key) == block


@pytest.mark.parametrize("radius", [0, 1, 1000, 2**20, 2**32 + 5, 2**50, 2**63])
def test_the_radius_is_exact_out_to_9_sigma(backend, radius):
    expected = float(mpmath.sqrt(-2 * mpmath.log(mpmath.mpf(2 * radius + 1) / 2**65)))
    for angle in np.random.default_rng(0).integers(2**64, size=20, dtype=np.uint64).tolist():
        assert math.hypot(*backend.box_muller(radius, angle)) == pytest.approx(expected, rel=1e-14)
    assert radius > 1000 or expected > 8.6


@pytest.mark.parametrize("sample", [0, 1, 64, 77, 128, 2**34 + 65, 2**40 + 3, 2**63 - 1])
def test_samples_are_numbered_as_documented(backend, sample):
    key, stream, pair, k = 0x1234567890ABCDEF, 3, 2, sample // 128 * 32 + sample % 64 // 2
    word = sample % 128 // 64 * 2 + 1 - sample % 2
    levels = [
        backend.philox([pair, k % 2**32, stream, k >> 32 | n << 30], key)[word] for n in range(4)
    ]
    radius = sum(own >> 16 << 16 * (3 - n) for n, own in enumerate(levels))
    a, b, c, d = (own % 2**16 for own in levels)
    angle = (a // 2 << 17 | b << 1 | a % 2) << 32 | c << 16 | d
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


@pytest.mark.parametrize(
    ("key", "stream", "step", "column"),
    [
        *((0, 0, step, 0) for step in (1, 2, 64, 128, 2**34)),
        (0, 0, 0, 2),
        (0, 1, 0, 0),
        (1, 0, 0, 0),
        (2**32, 0, 0, 0),
    ],
)
def test_neighbouring_counters_streams_and_keys_are_independent(key, stream, step, column):
    """By a table of their quantiles, their sizes, and how often their tails meet."""
    n, cells = 2_000_000, 32
    first = normals(0, np.arange(n), 2)
    second = normals(key, np.arange(n) + step, 4, stream)[:, column : column + 2]
    for a, b in itertools.product(first.T, second.T):
        i, j = ((cells * special.ndtr(x)).astype(int) for x in (a, b))
        assert stats.chisquare(np.bincount(cells * i + j)).pvalue > FALSE_ALARM
        assert abs(np.corrcoef(a * a, b * b)[0, 1]) < 4.5 / n**0.5
        low, high = stats.binom.interval(1 - FALSE_ALARM, n, (2 * stats.norm.sf(2.5)) ** 2)
        assert low <= np.count_nonzero((np.abs(a) > 2.5) & (np.abs(b) > 2.5)) <= high


def test_each_bit_of_a_counter_turns_half_the_bits_of_seven_rounds():
    def bits(counter):
        return np.unpackbits(np.array(cpu.backend().philox(counter, 99), np.uint32).view(np.uint8))

    n, counts = 400, []
    for word, bit in itertools.product(range(4), (0, 1, 5, 30, 31)):
        counters = np.array([[3, k, 0, 0] for k in range(1000, 1000 + 64 * n, 64)])
        turned = counters ^ (np.arange(4) == word) << bit
        counts.append(
            sum(
                (bits(a) ^ bits(b)).astype(int)
                for a, b in zip(counters.tolist(), turned.tolist(), strict=True)
            )
        )
    scores = (np.ravel(counts) - n / 2) / (n / 4) ** 0.5
    assert stats.chi2.sf(scores @ scores, len(scores)) > FALSE_ALARM


@pytest.mark.parametrize("level", [4.0, 5.0, 5.5])
def test_the_tails_of_a_screened_run(level):
    problem = fr.Problem(f"{level} - max(abs(x1), abs(x2))")
    assert_count(fr.golden(problem, 5e8, rng=0), 4 * stats.norm.sf(level))


@pytest.mark.parametrize("start", [0, 2**33 - 512, 2**34 - 512, 2**45])
def test_consecutive_samples_are_those_drawn_one_by_one(backend, start):
    samples, key = np.arange(start, start + 1024), 0xFEDCBA9876543210
    scattered = normals(key, samples[::-1], 5, 7)[::-1]
    np.testing.assert_allclose(normals(key, samples, 5, 7), scattered, rtol=1e-15)


@pytest.mark.parametrize(("rough", "error"), [(False, 1e-5), (True, 7e-3)])
@pytest.mark.parametrize("start", [0, 2**34 - 100_000])
def test_float32_normals_follow_the_float64_ones(backend, start, rough, error):
    exact = normals(1, np.arange(start, start + 500_000), 4)
    assert np.abs(backend.coarse_normals(1, 0, start, 500_000, 4, rough) - exact).max() < error

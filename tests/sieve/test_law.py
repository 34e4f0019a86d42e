"""A sieved count has the law of a plain one."""

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from fastrare.counting.sieved import SievedCounter, Sieving
from fastrare.definition.limit_state import LimitState
from fastrare.problems.catalogue import ENTRIES, measured
from fastrare.sieve.variates import binomial, normals_within
from tests.checks import FALSE_ALARM, assert_count
from tests.sieve.cases import CASES


def assert_binomial(counts, trials, probability):
    """By their sum, and by their scatter, which is chi-squared."""
    mean, n = trials * probability, len(counts)
    off = np.array([count - round(mean) for count in counts], float) - (mean - round(mean))
    scores = off / (mean * (1 - probability)) ** 0.5
    assert abs(scores.mean()) * n**0.5 < stats.norm.isf(FALSE_ALARM / 2)
    low, high = stats.chi2.interval(1 - FALSE_ALARM, n)
    assert low < scores @ scores < high


@pytest.mark.parametrize(
    ("trials", "probability"),
    [
        (1000, 0.3),
        (10**9, 0.5),
        (10**18, 2e-17),
        (10**18, 1e-12),
        (10**18, 0.25),
        (2**63, 1 - 1e-9),
    ],
)
def test_binomial_variates(trials, probability):
    random = np.random.default_rng(0)
    assert_binomial(
        [binomial(trials, probability, random) for _ in range(3000)], trials, probability
    )


@pytest.mark.parametrize("ends", [(-12, -9), (9, 12), (-1, 2), (7, 7.00001)])
def test_truncated_normals(ends):
    drawn = normals_within(*(np.full(20_000, float(end)) for end in ends), np.random.default_rng(0))
    assert stats.kstest(drawn, stats.truncnorm(*ends).cdf).pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", CASES)
def test_a_count_near_1e_13_is_right(name):
    problem, probability = CASES[name]()
    result = fr.golden(problem, int(1000 / probability), rng=0)
    assert_count(result, probability)
    assert result.details["drawn"] < 10**7


@pytest.mark.parametrize("seed", range(8))
def test_nested_votes_are_counted_as_plain_sampling_counts_them(seed):
    random = np.random.default_rng(seed)
    outputs = {
        f"y{i}": f"{random.uniform(1.2, 2):.2f} - x{i} - {random.uniform(0, 0.5):.2f} * x{1 + i % 9}"
        for i in range(1, 10)
    }
    k, inner = random.integers(2, 5), "at_least(2, y1, y2, y3)" if seed % 2 else "y1 | (y2 & y3)"
    problem = fr.Problem(outputs, system=f"at_least({k}, {inner}, y4, y5, y6, y7, y8, y9)")
    plain, sieved = (fr.golden(problem, 2e6, rng=int(on), sieve=on) for on in (False, True))
    both = plain.hits + sieved.hits
    assert abs(plain.hits - sieved.hits) < 4.5 * both**0.5 < 0.15 * both


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if entry.traceable])
def test_the_catalogues_counts_are_right(name):
    problem = fr.problems.get(name)
    assert_count(
        fr.golden(problem, int(2000 / problem.reference), rng=0, sieve=True), problem.reference
    )


N = stats.norm
COMMON = {
    "sure boxes": (fr.Problem("0.7 - abs(x1 + x2)"), 2 * N.sf(0.7 / 2**0.5)),
    "branches that overlap": (fr.Problem(lambda x: 2 - x.max(axis=1), dim=20), 1 - N.cdf(2) ** 20),
    "a tilt beside a branch": (
        fr.Problem(lambda x: np.minimum(32 - (x[:, 1:] ** 2).sum(axis=1), 1 - x[:, 0]), dim=21),
        1 - stats.chi2.cdf(32, 20) * N.cdf(1),
    ),
    "a tilt": (fr.Problem(lambda x: 32 - (x**2).sum(axis=1), dim=20), stats.chi2.sf(32, 20)),
    "bands": (
        fr.Problem(lambda x: 0.5 - (np.exp(x) * (x > 2.5)).sum(axis=1), dim=20),
        1 - N.cdf(2.5) ** 20,
    ),
}


@pytest.mark.parametrize("name", COMMON)
def test_mean_and_variance_over_many_seeds(name):
    """Failure is common here, so that a Poisson count would have too much variance."""
    problem, probability = COMMON[name]
    state = LimitState(problem)
    counter, counts = SievedCounter(state, state.traced, Sieving(0, 10**7, None, 0), 1), []
    for seed in range(500):
        counter.sieving = Sieving(seed, 1000, None, 0)
        counts.append(counter._block(0, 1000, lists=False).hits)
    assert counter.sieve.mass < 1
    assert_binomial(counts, 1000, probability)


MIXING = np.random.default_rng(0).normal(size=(16, 2)) / 4
LIKE_PLAIN = {
    "rotated": lambda x: 3 - (x @ MIXING[:, 0]) - 0.3 * (x @ MIXING[:, 1]) ** 2,
    "split": lambda x: (3.2 - 0.7 * x[:, :1] - np.linspace(0.5, 0.8, 15) * x[:, 1:]).min(axis=1),
    "heavy": lambda x: 70 - np.exp(x) @ np.linspace(0.5, 1.5, 16),
    "shared": lambda x: 45 - np.exp(0.5 * x[:, 1:] + 0.3 * x[:, :1]).sum(axis=1) * 1.2,
    "parallel": lambda x: (0.1 - x[:, :1] - x[:, 1:]).max(axis=1) + 0.7,
    "products": lambda x: (
        13 - (np.cumsum(1 + 0.3 * x[:, :8], axis=1) / (4 + 0.4 * x[:, 8:])).sum(axis=1)
    ),
}


@pytest.mark.parametrize("name", LIKE_PLAIN)
def test_failing_samples_have_the_distribution_of_plain_ones(name):
    g, found = LIKE_PLAIN[name], []
    for sieve in False, True:
        options = {
            "rng": int(sieve),
            "keep_failures": 4000,
            "sieve": sieve,
            "target_cov": 1 / 4100**0.5,
        }
        result = fr.golden(fr.Problem(g, dim=16), 10**7, **options)
        assert ("sieved" in result.backend) == sieve and len(result.failures) == 4000
        x = result.failures
        found.append((result, [*x.T, g(x), x.max(axis=1), (x**2).sum(axis=1)]))
    (plain, first), (sieved, second) = found
    assert (second[16] <= 0).all()
    assert abs(np.log(sieved.probability / plain.probability)) < 4.5 * np.hypot(
        plain.cov, sieved.cov
    )
    for a, b in zip(first, second, strict=True):
        assert stats.ks_2samp(a, b).pvalue > FALSE_ALARM


@pytest.mark.parametrize("name", [name for name, entry in ENTRIES.items() if entry.traceable])
def test_each_reference_agrees_with_its_long_run_and_its_proof(name):
    reference, facts = ENTRIES[name].reference, measured()[name]
    digits = 1e-3  # the fewest that a reference has
    assert (
        abs(facts["hits"] / facts["samples"] / reference - 1) < 4.5 / facts["hits"] ** 0.5 + digits
    )
    low, high = facts["proved"] or (0, 1)
    assert low * (1 - digits) < reference < high * (1 + digits)

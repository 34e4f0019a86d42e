import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import fastrare as fr
from fastrare.backends import cpu
from fastrare.definition.limit_state import LimitState
from fastrare.mcmc import selection
from fastrare.mcmc.levels import Level
from fastrare.runtime.evaluator import Evaluator
from tests import subset_twin
from tests.checks import FALSE_ALARM, codes
from tests.hard_cases import is_right, plane


def curved(x):
    return 2 - x[:, 0] - 0.2 * (x[:, -1] ** 2)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize(("dim", "count"), [(1, 1), (3, 37), (20, 128)])
def test_the_kernel_follows_its_twin(backend, native, dim, count):
    evaluator = Evaluator(LimitState(fr.Problem(curved, dim=dim, trace=native)), 10**6)
    level = Level(evaluator, np.random.default_rng(0), componentwise=False)
    level.grow(1000)
    best = np.argsort(level.margins)[:count]
    threshold = level.margins[best].max()
    level.descend(best, threshold)
    seeds, margins = level.points(np.arange(count)), level.margins.copy()
    level.grow(9 * count)
    assert bool(evaluator.native()) == native

    draws = (cpu.backend().fill_normals(level._key, count * t, count * dim) for t in range(1, 10))
    normals = (z.reshape(count, dim).astype(float) for z in draws)
    points, margins, _ = subset_twin.advance(seeds, margins, curved, threshold, 0.6, normals)
    np.testing.assert_allclose(level.points(np.arange(level.size)), points, atol=1e-12)
    np.testing.assert_allclose(level.margins, margins, atol=1e-12)


@pytest.mark.parametrize("componentwise", [False, True])
def test_chains_keep_the_conditional_density(componentwise):
    evaluator = Evaluator(LimitState(fr.Problem("1 - x1 + 0 * x2")), 10**7)
    level = Level(evaluator, np.random.default_rng(0), componentwise)
    level.grow(60_000)
    level.descend(np.flatnonzero(level.margins <= 0), 0.0)
    level.grow(30 * level.chains)
    ends = level.points(level.size - 1 - np.arange(level.chains))
    assert stats.kstest(ends[:, 0], stats.truncnorm(1, np.inf).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(ends[:, 1], "norm").pvalue > FALSE_ALARM


def test_traced_chains_do_not_return_to_python(monkeypatch):
    monkeypatch.setattr(Evaluator, "margin", pytest.fail)
    assert is_right(fr.estimate(plane(4, 3), 20_000, "subset", rng=0), 3.167e-5)


def test_a_kernel_that_the_build_did_not_compile_is_cached(tmp_path):
    code = (
        "import numpy as np\n"
        "from fastrare.mcmc import selection\n"
        "assert selection.count_at_most(np.arange(5), 2) == 3"
    )
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert len(list(tmp_path.rglob("*count_at_most*.nbc"))) == 1


def test_a_second_thread_changes_no_sample():
    one, two = (fr.estimate(plane(4, 100), 60_000, "subset", rng=0, threads=n) for n in (1, 2))
    assert one.probability == two.probability and np.array_equal(one.failures, two.failures)


def test_it_runs_where_no_cache_can_be_written():
    code = (
        "import numba.core.caching as caching, fastrare as fr\n"
        "def refuse(self): raise PermissionError\n"
        "caching._CacheLocator.ensure_cache_path = refuse\n"
        "from fastrare.mcmc import selection\n"
        "import numpy as np\n"
        "assert selection.count_at_most.stats.cache_path is None\n"
        "assert selection.count_at_most(np.arange(5), 2) == 3"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("sampler", ["conditional", "metropolis"])
def test_error_bars_are_honest(sampler):
    runs = fr.compare(plane(5, 10), fr.Subset(sampler=sampler), runs=200, rng=0)[0].results
    covered = sum(run.interval[0] <= 2.867e-7 <= run.interval[1] for run in runs)
    assert covered >= stats.binom.ppf(FALSE_ALARM, 200, 0.95)
    logs = np.log([run.probability for run in runs])
    # 200 runs know a deviation to 5%, so these limits leave room for a bias of 15%.
    assert 0.7 < np.mean([np.sqrt(np.log1p(run.cov**2)) for run in runs]) / logs.std() < 1.4
    assert sum(bool(run.warnings) for run in runs) <= 20


@pytest.mark.parametrize("samples", [20, 115, 133, 1007])
def test_awkward_sizes(samples):
    runs = fr.compare(fr.Problem("4 - x1 - x2"), fr.Subset(samples=samples), runs=600, rng=0)[0]
    found = np.array([run.probability for run in runs.results])
    # Each of the two thresholds is a sample's own margin, which adds a bias of 1 / (seeds − 1).
    expected = 2.339e-3 * (1 + 1 / (round(samples / 10) - 1)) ** 2
    error = 4.5 * found.std() / len(found) ** 0.5
    assert 2.339e-3 - error < found.mean() < expected + error and error < 0.5 * expected


def test_it_stops_by_itself_where_nothing_fails():
    result = fr.estimate(fr.Problem("1 + x1**2"), 1e12, "subset", rng=0)
    assert (result.kind, codes(result)) == ("bound", ["no-failures"])
    assert result.calls < 10**6


def test_a_budget_that_runs_out_gives_a_true_bound():
    result = fr.estimate(fr.Problem("9 - x1"), 500, "subset", rng=0)
    assert result.kind == "bound"
    assert 1.129e-19 < result.interval[1] < 1e-3


@pytest.mark.parametrize("method", ["subset", "mc", "lhs", "cross-entropy", "line-sampling"])
def test_target_cov_stops_early(method):
    result = fr.estimate(plane(3, 4), 1e7, method, rng=0, target_cov=0.05)
    assert result.cov <= 0.05
    assert result.calls < 1e6
    assert is_right(result, 1.3499e-3)


@pytest.mark.parametrize("trace", [True, False])
def test_bounds_where_the_simulator_fails(trace):
    problem = fr.Problem("3.5 - x1 + 0 * sqrt(3 - x2)", trace=trace)
    result = fr.estimate(problem, 500_000, "subset", rng=0, on_failure="bounds")
    assert result.details["lower"] == pytest.approx(2.323e-4, rel=0.4)
    assert result.details["upper"] == pytest.approx(1.582e-3, rel=4 * result.cov)
    assert result.interval[0] < 2.323e-4


@pytest.mark.parametrize("n", [1, 2, 11, 12, 13, 100, 5000])
def test_thresholds_and_seeds_are_those_of_a_sort(n):
    random = np.random.default_rng(n)
    smooth = random.standard_normal(n)
    for values in smooth, np.sort(smooth), -np.sort(smooth), smooth.round(), np.zeros(n):
        before = values.copy()
        for rank in {0, n // 20, n // 2, n - 1, *random.integers(n, size=10).tolist()}:
            threshold = selection.order_statistic(values, rank)
            assert threshold == np.sort(before)[rank]
            number = int(random.integers(1, n + 1))
            inside, variance = selection.select(values, threshold, number)
            assert inside.tolist() == np.flatnonzero(before <= threshold).tolist()
            shares = np.bincount(inside % number) / len(inside)
            assert variance == pytest.approx(shares @ shares - 1 / number, abs=1e-12)

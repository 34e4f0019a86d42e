"""A sieved run, as a user meets it."""

import json
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from scipy.stats import norm

import fastrare as fr
from fastrare.counting import choice, sieved
from fastrare.sieve import sieves
from tests.checks import assert_count, codes, outcome
from tests.sieve.cases import CASES

SUM, PROBABILITY = CASES["exponentials"]()
SAMPLES = 10**17


def test_a_run_of_1e18_says_what_it_drew_and_keeps_its_digits():
    result = fr.golden(fr.Problem("5 - (x1 + x2) / sqrt(2)"), 1e18, rng=0)
    assert abs(result.probability / norm.sf(5) - 1) < 4.5 * result.cov < 1e-5
    assert result.calls == 10**18 and result.details["drawn"] < 10**6
    assert f"1,000,000,000,000,000,000 accounted for; {result.details['drawn']:,} drawn" in str(
        result
    )
    assert len(result.failures) == 1000 and result.failures.sum(axis=1).min() >= 5 * 2**0.5
    assert fr.Result.from_json(result.to_json()) == result


@pytest.mark.parametrize("target_cov", [None, 0.02])
def test_the_count_depends_on_the_seed_alone(target_cov):
    def run(**options):
        return fr.golden(SUM, SAMPLES, **{"rng": 3, "target_cov": target_cov} | options)

    first = run(threads=1)
    assert_count(first, PROBABILITY)
    assert outcome(run(threads=3)) == outcome(first) != outcome(run(rng=4))
    assert run(keep_failures=0).hits == first.hits
    with ProcessPoolExecutor(2) as executor:
        assert outcome(run(executor=executor)) == outcome(first)


def test_ctrl_c_keeps_the_count_and_a_journal_goes_on(tmp_path, monkeypatch):
    whole, block, starts = fr.golden(SUM, SAMPLES, rng=0), sieved.SievedCounter._block, []

    def counted(self, start, stop, lists):
        starts.append(start)
        if len(starts) == 2:
            raise KeyboardInterrupt
        return block(self, start, stop, lists)

    monkeypatch.setattr(sieved.SievedCounter, "_block", counted)
    part = fr.golden(SUM, SAMPLES, rng=0, threads=1, journal=tmp_path / "j")
    assert "interrupted" in codes(part) and part.calls == starts[1]
    assert_count(part, PROBABILITY)
    resumed = fr.golden(SUM, SAMPLES, threads=1, journal=tmp_path / "j")
    assert starts[2] == part.calls
    assert outcome(resumed) == outcome(whole) and resumed.details == whole.details
    assert outcome(fr.golden(SUM, 2 * SAMPLES, journal=tmp_path / "j")) == outcome(
        fr.golden(SUM, 2 * SAMPLES, rng=0)
    )


def test_ctrl_c_while_the_sieve_is_refined_still_gives_a_count(monkeypatch):
    refine = sieves.Union.refine

    def interrupted(self, effort, threads):
        if effort > 1e7:
            raise KeyboardInterrupt
        refine(self, effort, threads)

    monkeypatch.setattr(sieves.Union, "refine", interrupted)
    result = fr.golden(SUM, 10**18 * 9, rng=0)
    assert "interrupted" in codes(result) and 0 < result.calls < 10**18
    assert_count(result, PROBABILITY)


def test_a_report_has_the_modes(tmp_path):
    result = fr.golden(fr.Problem("7 - abs(x1) + 0.01 * x2"), 1e16, rng=0)
    assert sorted(np.sign(mode.corner["x1"]) for mode in result.modes) == [-1, 1]
    result.report(tmp_path / "r.html")
    assert "drawn" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize(
    "g",
    [lambda x: 9 - np.sqrt(6 + x[:, 0]), lambda x: 200 - (x**2).sum(axis=1) + np.log(6 + x[:, 0])],
)
def test_a_nan_in_the_safe_region_is_still_an_error(g):
    with pytest.raises(fr.ModelError, match="g is NaN at x1=-6"):
        fr.golden(fr.Problem(g, dim=30), 1e12, rng=0)


def test_a_plateau_on_the_limit_is_decided_by_g():
    problem = fr.Problem(
        lambda x: 0.1 * np.minimum(x.max(axis=1) - 5, 1) + 0.2, dim=20, fails_above=0.1 + 0.2
    )
    assert_count(fr.golden(problem, 1e11, rng=0), 20 * norm.sf(6))


def tangled(x):
    return 3 - np.sin(x * np.roll(x, 1, axis=1)).sum(axis=1) * np.cos(x[:, 0])


def test_without_a_useful_sieve_every_sample_is_drawn():
    problem = fr.Problem(tangled, dim=20)
    result = fr.golden(problem, 10**5, rng=0, sieve=True)
    assert result.hits == fr.golden(problem, 10**5, rng=0).hits
    assert result.details["drawn"] == 10**5 and "so every one was drawn" in result.notes[-1]
    angles = fr.Problem(lambda x: 9 - np.arctan2(x, np.roll(x, 1, axis=1)).sum(axis=1), dim=20)
    assert "No sieve was found" in fr.golden(angles, 10**5, rng=0, sieve=True).notes[-1]


def test_a_long_run_says_so_before_it_starts(monkeypatch):
    with pytest.warns(UserWarning, match=r"will take about [\d,]+ years, unless target_cov"):
        fr.golden(fr.Problem(tangled, dim=20), 1e18, rng=0, target_cov=0.1)
    monkeypatch.setattr(choice, "SIEVE_FROM", 10**5)
    assert "sieved" in fr.golden(SUM, 10**4).backend
    assert "sieved" not in fr.golden(SUM, 10**4, sieve=False).backend


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"sieve": True}, "needs g as a graph"),
        ({"sieve": "yes"}, "True, False or None"),
    ],
)
def test_bad_options(tmp_path, options, cause):
    with pytest.raises(fr.InputError, match=cause):
        fr.golden(fr.Problem("3 - x1", trace=False), 10, journal=tmp_path / "j", **options)
    assert not (tmp_path / "j").exists()


def test_the_flags():
    command = [sys.executable, "-m", "fastrare", "golden", "cube", "--samples", "1e6", "--json"]
    found = json.loads(subprocess.check_output([*command, "--sieve"]))
    assert found["details"]["generator"] == "philox-2" and "sieved" in found["backend"]

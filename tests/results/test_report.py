import csv
import html
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import binom, norm

import fastrare as fr
from fastrare.problems import y_branch
from tests.checks import FALSE_ALARM

HOSTILE = "</td><script>document.title='ran'</script><img src=x>$\\bad$"


def two_modes(x):
    return np.minimum(4 - 0.8 * x[:, 0] - 0.6 * x[:, 1], 4.2 + 0.6 * x[:, 0] + 0.8 * x[:, 2])


@pytest.fixture(scope="module", params=[True, False], ids=["traced", "black box"])
def found(request):
    problem = fr.Problem(two_modes, inputs=[fr.Normal()] * 19 + [2.0], trace=request.param)
    return fr.estimate(problem, 6000, rng=0)


def test_shares_rankings_and_corners_of_known_modes(found):
    first, second = found.modes
    share = norm.sf(4) / (norm.sf(4) + norm.sf(4.2))
    # Several hundred effective samples stand behind each figure.
    assert first.share == pytest.approx(share, abs=4.4 * (share * (1 - share) / 400) ** 0.5)
    assert first.share + second.share == pytest.approx(1)
    for mode, wanted in (first, {"x1": 0.64, "x2": 0.36}), (second, {"x3": 0.64, "x1": 0.36}):
        assert list(mode.importance)[:2] == list(wanted) and "x20" not in mode.importance
        assert {name: mode.importance[name] for name in wanted} == pytest.approx(wanted, abs=0.08)
        margin = two_modes(np.array([list(mode.corner.values())]))[0]
        assert (
            margin <= 0
            and margin == pytest.approx(mode.corner_outputs["g"])
            and mode.corner["x20"] == 2
        )
    assert first.shifts["x1"] > 3 and second.shifts["x1"] < -2


def test_the_tail_gives_the_limit_for_a_yield(found):
    (tail,) = found.tails
    limits = np.array(tail.limits)
    errors = np.log(tail.probabilities / (norm.sf(4 - limits) + norm.sf(4.2 - limits)))
    assert (np.abs(errors) < 4.4 * np.array(tail.covs)).all()
    assert tail.probabilities[0] > 0.01 and tail.probabilities[-1] < found.probability / 10
    wanted = norm.sf(4.3) + norm.sf(4.5)
    assert found.limit_for((1 - wanted) ** 1000, cells=1000) == pytest.approx(-0.3, abs=0.08)
    with pytest.raises(fr.InputError, match="support"):
        found.limit_for(1 - 1e-12)


def test_findings_are_stored(found):
    assert (
        fr.Result.from_json(found.to_json()).modes
        == found.modes
        == pickle.loads(pickle.dumps(found)).modes
    )
    assert (
        found.convergence[-1] == (6000, found.probability, found.cov) and len(found.convergence) > 2
    )


@pytest.mark.parametrize(
    ("name", "method", "count"),
    [
        ("ring", "auto", 1),
        ("leaf", "cross-entropy", 2),
        ("two-sided", "cross-entropy", 2),
        ("powell", "subset", 1),
        ("cube", "subset", 1),
    ],
)
def test_the_number_of_modes(name, method, count):
    result = fr.estimate(
        fr.problems.get(name), 3000 if method == "auto" else 100_000, method, rng=0
    )
    assert sum(mode.share > 0.03 for mode in result.modes) == count


@pytest.mark.parametrize("trace", [True, False])
def test_each_output_and_side_has_its_mode_and_tail(trace):
    limits = {"fails_below": {"a": -3}, "fails_above": {"a": 3.2, "b": 3.1e-9}}
    result = fr.golden(
        fr.Problem({"a": "x1", "b": "1e-9 * x2"}, trace=trace, **limits), 10**6, rng=0
    )
    assert sorted(mode.failing[0] for mode in result.modes) == ["a", "a", "b"]
    assert [(tail.output, tail.side) for tail in result.tails] == [
        ("a", "below"),
        ("a", "above"),
        ("b", "above"),
    ]
    assert result.limit_for(norm.cdf(3.4), output="b") == pytest.approx(3.4e-9, abs=0.15e-9)


@pytest.mark.parametrize("method", ["subset", "cross-entropy"])
def test_tails_limits_and_shares_cover(method):
    problem, runs = fr.Problem(lambda x: 4.5 - np.abs(x.sum(axis=1)) / 2, dim=4), 40
    covered = {"first": 0, "middle": 0, "last": 0, "limit": 0, "share": 0}
    for seed in range(runs):
        result = fr.estimate(problem, 10_000, method, rng=seed)
        (tail,) = result.tails
        errors = np.log(tail.probabilities / (2 * norm.sf(4.5 - np.array(tail.limits))))
        inside = np.abs(errors) <= 1.96 * np.sqrt(np.log1p(np.square(tail.covs)))
        for place, index in ("first", 0), ("middle", 2), ("last", -1):
            covered[place] += inside[index]
        low, high = result.limit_interval(1 - 2 * norm.sf(4))
        covered["limit"] += low <= 0.5 <= high < low + 2
        low, high = result.modes[0].share_interval
        covered["share"] += low <= 0.5 <= high
    assert min(covered.values()) >= binom.ppf(FALSE_ALARM, runs, 0.95)


def test_a_bound_gives_the_yield_that_it_supports():
    result = fr.golden(fr.Problem("1 + x1**2"), 1000, rng=0)
    assert result.yield_of(1000) == pytest.approx(0.025) == result.yield_interval(1000)[0]
    with pytest.raises(fr.InputError, match="no yield"):
        fr.estimate(fr.Problem("1 + x1**2"), 1000, "form", rng=0).yield_of(1000)


@pytest.mark.parametrize("trace", [True, False])
@pytest.mark.parametrize("method", ["mc", "lhs", "subset"])
def test_as_many_failures_are_kept_as_asked_for(method, trace):
    problem = fr.Problem("2.3 - x1", trace=trace)
    assert len(fr.estimate(problem, 500_000, method, rng=0, keep_failures=4000).failures) == 4000


def test_the_yield_keeps_its_digits():
    result = fr.Result(
        probability=1e-18,
        interval=(0, 2e-18),
        cov=1,
        kind="estimate",
        calls=1,
        method="",
        backend="",
        seed=0,
        seconds=0,
    )
    assert result.yield_of(1e18) == pytest.approx(np.exp(-1))
    assert result.yield_interval(1e18) == pytest.approx((np.exp(-2), 1))


def test_a_browser_shows_the_page_and_names_stay_text(tmp_path):
    problem = fr.Problem(
        lambda x: {HOSTILE: 3 - x[:, 0]},
        inputs={HOSTILE: fr.Normal(), "=1+1": fr.Normal()},
        name=HOSTILE,
    )
    result = fr.golden(problem, 10**6, rng=0, target_cov=1e-4)
    result.report(tmp_path / "report.html")
    probe = """<iframe src="report.html" onload="const d = this.contentDocument; document.body.textContent =
      [d.title, d.scripts.length, [...d.images].map(i => i.naturalWidth > 0),
       d.body.innerText].join('|')"></iframe>"""
    (tmp_path / "probe.html").write_text(probe)
    flags = "--headless --no-sandbox --disable-background-networking --allow-file-access-from-files"
    command = [
        "chromium",
        "--dump-dom",
        *flags.split(),
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    ).stdout
    title, scripts, images, text = html.unescape(
        re.search("<body>(.*)</body>", dom, re.S)[1]
    ).split("|")
    assert (title, scripts, images) == (HOSTILE, "0", "true,true,true")
    assert (
        text.count(HOSTILE) >= 4
        and f"{result.probability:.4e}" in text
        and result.warnings[0].message in text
    )
    result.to_csv(tmp_path / "samples.csv")
    header, *rows = csv.reader((tmp_path / "samples.csv").read_text().splitlines())
    assert header == [HOSTILE, "'=1+1", "weight", "mode"] and len(rows) == 1000


@pytest.mark.parametrize("method", ["form", "mc", "subset"])
def test_the_command_writes_a_report_of_any_kind_of_result(tmp_path, method):
    command = [sys.executable, "-m", "fastrare", "estimate", "leaf", "--method", method, "--report"]
    run = subprocess.run([*command, tmp_path / "r.html", "--json"], check=True, capture_output=True)
    result, page = fr.Result.from_json(run.stdout), (tmp_path / "r.html").read_text()
    assert f"Failure probability {result._headline()}" in page and f"seed {result.seed}." in page
    assert page.count("<h3>Mode") == len(result.modes) and page.count("Warning.") == len(
        result.warnings
    )


def test_the_wave_solver_loses_nothing_in_a_straight_guide():
    assert 2 * y_branch._solve(np.full((1, y_branch.SLICES), 0.25), (0.0, 0.25))[
        0
    ] == pytest.approx(1, abs=1e-5)
    assert 0.45 < y_branch.transmission(np.zeros((1, 26)))[0] < 0.5


def test_a_surrogate_draws_no_tail_beyond_its_calls():
    def g(x):
        return {"a": 4 - x[:, 0], "b": 9 - np.minimum(x[:, 1], 6)}

    result = fr.estimate(fr.Problem(g, dim=2, trace=False), 100, rng=0)
    (idle,) = (each for each in result.analysis.of_inputs.profiles if each.output == "b")
    assert 3.5 < max(idle.sigmas) < 4.6

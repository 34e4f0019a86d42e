import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr

import fastrare as fr
from fastrare.results.chips import Chip
from tests.design.chips import CHIPS, chip_case, loss

pytestmark = pytest.mark.usefixtures("hasty_learning")
PLANE, CELLS = "6 - 0.6 * x1 - 0.8 * x2", 2**26
LOSS = chip_case("a plane")[2]


@pytest.mark.parametrize("seed", range(5))
def test_a_chips_loss_is_that_of_counting(seed):
    random = np.random.default_rng(seed)
    word, words = random.integers(2, 9), random.integers(5, 20)
    chip = Chip(word * words, word, random.integers(word - 1), random.integers(3))
    p = chip.probability_for(0.3)
    bad = (random.random((20_000, words, word)) < p).sum(axis=2) > chip.corrects
    assert np.mean(bad.sum(axis=1) > chip.spares) == pytest.approx(
        0.3, abs=4 * math.sqrt(0.21 / 20_000)
    )


@pytest.mark.parametrize(
    "name", [name for name in CHIPS if "6 + 12" not in name and "spread" not in name]
)
def test_the_loss_of_chips_whose_cells_share_inputs(name):
    problem, arguments, exact = chip_case(name)
    found = fr.array_yield(problem, **arguments, budget=600, rng=0)
    assert found.loss == pytest.approx(exact, rel=0.1) and found.calls == 600 and not found.warnings
    assert found.interval[0] < found.value == 1 - found.loss < found.interval[1]


def test_independent_cells_need_no_learning_and_it_survives_json(tmp_path):
    found = fr.array_yield(fr.Problem("5 - x1"), 72_000, word=72, corrects=1, method="form", rng=0)
    assert found.loss == pytest.approx(1000 * stats.binom.sf(1, 72, ndtr(-5)), rel=1e-3)
    assert repr(fr.ArrayYield.from_json(found.to_json())) == repr(found)
    found.report(tmp_path / "a.html")
    assert "of chips work" in (tmp_path / "a.html").read_text()


def test_the_worst_condition_gives_the_yield():
    inputs = {"g": fr.Normal(), "l": fr.Normal(), "v": 0.0}
    cell = fr.Problem("6 + v - 0.6 * g - 0.8 * l", inputs=inputs, shared=["g"])
    found = fr.array_yield(cell, CELLS, over={"v": [0.5, 0, 1]}, budget=300, rng=0)
    assert found.worst == {"v": 0} and found.loss == pytest.approx(LOSS, rel=0.1)


def test_cells_that_share_every_input_fail_together():
    cell = fr.Problem("3 - x1", shared=["x1"])
    assert fr.array_yield(cell, CELLS, budget=40, rng=0).loss == pytest.approx(ndtr(-3), rel=0.02)
    assert 1 - fr.golden(cell, 1e7, rng=0).yield_of(CELLS) == pytest.approx(ndtr(-3), rel=0.1)


@pytest.mark.parametrize(
    ("method", "budget", "trace"),
    [("auto", 600, False), ("cross-entropy", 9000, False), ("cross-entropy", 9000, True)],
)
def test_a_result_knows_how_its_dies_differ(method, budget, trace):
    found = fr.estimate(fr.Problem(PLANE, shared=["x1"], trace=trace), budget, method, rng=0)
    found = fr.Result.from_json(found.to_json())
    low, high = found.yield_interval(CELLS)
    assert (
        1 - found.yield_of(CELLS) == pytest.approx(LOSS, rel=0.1 + 3 * found.cov)
        and low < 1 - LOSS < high
    )
    limit = optimize.brentq(
        lambda t: loss(lambda g: ndtr((0.6 * g - 6 + t) / 0.8), CELLS) - 0.02, -1, 1
    )
    assert found.limit_for(0.98, CELLS) == pytest.approx(limit, abs=0.1)


def test_a_run_that_cannot_tell_how_dies_differ_says_so():
    found = fr.golden(fr.Problem("2 - x1 - x2", shared=["x1"], trace=False), 2000, rng=0)
    with pytest.raises(fr.InputError, match="array_yield"):
        found.yield_of(100)


@pytest.mark.parametrize(
    ("shared", "wanted"), [(["g"], 1 - LOSS), (None, math.exp(-CELLS * ndtr(-6)))]
)
def test_solve_takes_a_yield_as_its_target(shared, wanted):
    cell = fr.Problem(
        "w - 0.6 * g - 0.8 * l", inputs={"g": fr.Normal(), "l": fr.Normal(), "w": 5.0}
    )
    size = fr.solve(
        cell, "w", (4, 8), target_yield=wanted, cells=CELLS, shared=shared, budget=200, rng=0
    )
    assert size.value == pytest.approx(6, abs=0.02)
    assert fr.Solution.from_json(size.to_json()).chip == size.chip


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"shared": ["x3"]}, "Unknown random input in shared"),
        ({"word": 8, "corrects": 8}, "less than word"),
        ({"word": 8, "spares": 200}, "too few"),
        ({"shared": ["x2"]}, "List it before"),
    ],
)
def test_what_is_no_chip_is_named(arguments, message):
    with pytest.raises(fr.InputError, match=message):
        fr.array_yield(fr.Problem(PLANE, correlation={("x1", "x2"): 0.5}), 1000, **arguments)

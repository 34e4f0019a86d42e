"""Batches, campaigns for design questions, calls with no value, and answers from tables alone."""

import csv
from collections import Counter

import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from tests.design.chips import no_value_case

pytestmark = pytest.mark.usefixtures("hasty_learning")
INPUTS = {"x": fr.Normal(), "W": 4.0, "y": fr.Normal()}
QUESTIONS = {
    "sweep": ({"values": {"W": [3, 4, 5]}}, lambda found: found[1].sigma, 4),
    "solve": ({"name": "W", "between": (2, 8), "sigma": 5}, lambda found: found.value, 5),
    "quantile": ({"sigma": 5}, lambda found: found.value, -1),
    "array_yield": ({"cells": 1000}, lambda found: 1 + found.value, 1 + ndtr(4) ** 1000),
    "optimize": ({"bounds": {"W": (2, 8)}, "cost": "W", "sigma": 5}, lambda found: found.cost, 5),
}


def margin(x, W, y):
    return W - 0.6 * x - 0.8 * y


def recording(sizes):
    return fr.Problem(
        lambda x, W, y: sizes.append(len(x)) or margin(x, W, y), inputs=INPUTS, trace=False
    )


@pytest.mark.parametrize(
    ("budget", "batch", "has_known"), [(170, 50, False), (40, 3, False), (90, 30, True)]
)
def test_calls_go_out_in_whole_batches(budget, batch, has_known):
    x, sizes = np.random.default_rng(0).normal(size=(30, 2)), []
    known = (x, margin(x[:, 0], 4, x[:, 1])) if has_known else None
    found = fr.estimate(recording(sizes), budget, batch=batch, known=known, rng=0)
    assert sizes == [batch] * (budget // batch) + [budget % batch] * bool(budget % batch)
    assert found.sigma == pytest.approx(4, abs=0.02)


def test_a_method_that_cannot_keep_to_batches_is_refused():
    with pytest.raises(fr.InputError, match="cannot keep to batches"):
        fr.estimate(recording([]), 1000, "subset", batch=100)


@pytest.mark.parametrize("question", QUESTIONS)
def test_a_campaign_answers_each_question_in_whole_batches(question):
    (arguments, read, wanted), sizes = QUESTIONS[question], []
    campaign = fr.Campaign(
        fr.Problem(None, inputs=INPUTS), 130, batch=30, rng=0, question=question, **arguments
    )
    while (x := campaign.ask()) is not None:
        sizes.append(len(x))
        campaign.tell(x, margin(**{"W": 4.0} | dict(zip(campaign.input_names, x.T, strict=True))))
    assert sizes == [30, 30, 30, 30, 10] and read(campaign.result()) == pytest.approx(
        wanted, abs=0.02
    )


def test_a_campaign_over_corners_goes_on_in_a_new_process_from_its_sheet(tmp_path):
    lab, sheet, journal = (
        fr.Problem(None, inputs=INPUTS),
        tmp_path / "runs.csv",
        tmp_path / "lab.db",
    )
    values = {"corner": ["ss", "ff"], "temperature": [-40, 125]}
    campaign = fr.Campaign(
        lab, 80, batch=40, journal=journal, rng=0, question="sweep", values=values
    )
    while campaign.ask(sheet) is not None:
        rows = list(csv.DictReader(sheet.read_text().splitlines()))
        for row in rows:
            own = 4 + (row["corner"] == "ff") - float(row["temperature"]) / 250
            row["g"] = margin(float(row["x"]), own, float(row["y"]))
        sheet.write_text(
            "\n".join(",".join(map(str, row)) for row in [rows[0], *(r.values() for r in rows)])
        )
        campaign = fr.Campaign(lab, journal=journal)
        campaign.tell(sheet)
    found = campaign.result()
    assert found.worst == {
        "corner": "ss",
        "temperature": 125,
    } and found.result.sigma == pytest.approx(3.5, abs=0.02)


def test_a_run_at_another_design_than_was_asked_is_refused():
    campaign = fr.Campaign(
        fr.Problem(None, inputs=INPUTS), 40, rng=0, question="sweep", values={"W": [3, 5]}
    )
    x = campaign.ask() * [1, 1.1, 1]
    with pytest.raises(fr.InputError, match="W is not what was asked for"):
        campaign.tell(x, x[:, 0])
    assert campaign.calls == 0


@pytest.mark.parametrize(
    "name", ["the value gives no sign of it", "on both sides, 12 inputs", "beside a limit"]
)
def test_no_value_is_a_failure(name):
    problem, exact, share = no_value_case(name)
    found = fr.estimate(problem, 1500, on_failure="fail", rng=0)
    assert found.kind == "estimate" and not found.warnings
    assert found.probability == pytest.approx(exact, rel=max(0.1, 3 * found.cov))
    assert found.details["no_value_share"] == pytest.approx(share, abs=0.2)


def test_a_crash_is_tried_again_before_it_counts_and_a_journal_keeps_the_outcome(tmp_path):
    tries = Counter()

    def flaky(x1):
        tries[x1] += 1
        if x1 > 2 or (tries[x1] < 3 and int(abs(x1) * 1e6) % 5 == 0) or (tries[x1] < 2 and x1 < 0):
            raise RuntimeError("no licence")
        return 1.0

    problem, options = (
        fr.Problem(flaky, dim=1, vectorized=False, trace=False),
        {"rng": 0, "journal": tmp_path / "a.db"},
    )
    found = fr.estimate(problem, 300, "mc", on_failure="fail", **options)
    assert found.hits == sum(x > 2 for x in tries) > 0
    assert found.details["retries"] == sum(tries.values()) - 300
    assert (
        fr.estimate(problem, 300, "mc", on_failure="fail", keep_failures=5, **options).hits
        == found.hits
    )


@pytest.mark.parametrize("method", ["auto", "subset"])
def test_both_sides_of_a_window_move_together(method):
    offset = fr.Problem("1 + 2 * x1", fails_below=0, fails_above=2)
    found = fr.quantile(
        offset,
        probability=2 * ndtr(-4),
        budget=200 if method == "auto" else 10**5,
        method=method,
        rng=0,
    )
    assert (found.side, found.centre) == ("both", 1) and found.value == pytest.approx(8, abs=0.1)
    assert "fails outside 1 ± " in repr(found)


def test_a_sweep_has_a_level_for_each_specification(tmp_path):
    outputs = {"<b>": "W - x", "leak": "9 - W - y"}
    found = fr.sweep(fr.Problem(outputs, inputs=INPUTS, target=1e-4), {"W": [3, 4, 5]}, 200, rng=0)
    found = fr.Sweep.from_json(found.to_json())
    levels = [[own[name].probability for name in outputs] for own in found.by_output]
    np.testing.assert_allclose(levels, ndtr(-np.array([[3, 6], [4, 5], [5, 4]])), rtol=0.1)
    assert found.worst == {"W": 3} and found[0].calls > 2 * found[1].calls
    found.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert page.count("◀ worst") == 3 and "<b>" not in page


def table_of(count, limit=5.0):
    x = np.random.default_rng(0).normal(size=(count, 2))
    return x, np.exp(0.2 * limit) - np.exp(0.2 * (0.6 * x[:, 0] + 0.8 * x[:, 1]))


def test_an_answer_from_a_table_alone_is_an_extrapolation_with_points_to_run_next():
    found = fr.estimate(fr.Problem(None, dim=2), 0, known=table_of(500), rng=0, batch=20)
    assert found.calls == 0 and found.details["rests_on"] == "model"
    assert found.interval[0] < ndtr(-5) < found.interval[1] < 100 * ndtr(-5)
    assert [warning.code for warning in found.warnings] == ["extrapolated"]
    assert found.next_points.shape == (20, 2)
    assert np.median(found.next_points[:5] @ [0.6, 0.8]) == pytest.approx(5, abs=0.5)


def test_a_table_that_no_model_fits_gives_its_count():
    x, y = table_of(1000)[0], np.random.default_rng(1).normal(1.5, 1, 1000)
    found = fr.estimate(fr.Problem(None, dim=2), 0, known=(x, y), rng=0)
    assert found.interval[0] < np.mean(y <= 0) < found.interval[1] < 1.3 * np.mean(y <= 0)

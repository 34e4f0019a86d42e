import csv

import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from tests.design.cases import tie, tie_sigma

pytestmark = pytest.mark.usefixtures("hasty_learning")

PROBLEM, EXACT = tie().replace(g=None), ndtr(-tie_sigma(5e-4))


def lab(x):
    return x[:, 0] * 5e-4 - x[:, 1]


def test_each_step_in_a_new_campaign_and_in_any_order(tmp_path):
    journal, told = tmp_path / "lab.db", 0
    fr.Campaign(PROBLEM, 30, journal=journal, rng=0)
    while (x := fr.Campaign(PROBLEM, journal=journal).ask()) is not None:
        for part in (x[1:][::-1], x[:1], x[:1]):
            if len(part):
                fr.Campaign(PROBLEM, journal=journal).tell(part, lab(part))
        told += len(x)
    result = fr.Campaign(PROBLEM, journal=journal).result()
    assert result.probability == pytest.approx(EXACT, rel=0.05)
    assert result.calls == told <= 30
    assert result.seed == 0


def test_a_larger_budget():
    campaign, rounds = fr.Campaign(PROBLEM, 1000, rng=0), 0
    while (x := campaign.ask()) is not None:
        campaign.tell(x, lab(x))
        rounds += 1
    assert campaign.result().probability == pytest.approx(EXACT, rel=0.02)
    assert rounds <= 40


def test_a_result_before_the_end_warns():
    campaign = fr.Campaign(PROBLEM, 100, rng=0)
    while campaign.calls < 20:
        campaign.tell(x := campaign.ask(), lab(x))
    assert "unfinished" in [warning.code for warning in campaign.result().warnings]


def test_csv_files_with_a_spreadsheets_digits(tmp_path):
    campaign, file = fr.Campaign(PROBLEM, 30, rng=0), tmp_path / "runs.csv"
    while (x := campaign.ask(file)) is not None:
        head, *rows = csv.reader(file.read_text().splitlines())
        rows = [
            [f"{float(c):.6G}" for c in [*row[:-1], y]] for row, y in zip(rows, lab(x), strict=True)
        ]
        file.write_text("\r\n".join(";".join(row).replace(".", ",") for row in [head, *rows]))
        campaign.tell(file)
    assert campaign.result().probability == pytest.approx(EXACT, rel=0.05)


def test_untold_runs_are_not_overwritten(tmp_path):
    campaign, file = fr.Campaign(PROBLEM, 30, rng=0), tmp_path / "runs.csv"
    campaign.ask(file)
    file.write_text(file.read_text().replace(",\n", ",1.5\n"))
    with pytest.raises(fr.JournalError, match="have not been told"):
        campaign.ask(file)


def test_a_refused_run_loses_no_other():
    campaign = fr.Campaign(PROBLEM, 30, rng=0)
    x = campaign.ask()
    y = lab(x)
    y[0] = np.nan
    with pytest.raises(fr.ModelError, match="has no value"):
        campaign.tell(x, y)
    assert np.array_equal(campaign.ask(), x[:1])


@pytest.mark.parametrize(
    ("scale", "shift", "message"), [(1.1, 0, "none that was asked for"), (1, 1e4, "other outputs")]
)
def test_runs_that_do_not_fit(scale, shift, message):
    campaign = fr.Campaign(PROBLEM, 30, rng=0)
    campaign.tell(x := campaign.ask(), lab(x))
    with pytest.raises(fr.InputError, match=message):
        campaign.tell(x * scale, lab(x) + shift)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace(",\n", ",1.5\n").replace("1.5\n", "crashed\n", 1),
        lambda text: "a,b,c,d\n" + text.replace(",\n", ",1.5\n").split("\n", 1)[1],
        lambda text: text + "rig 2 is down until Monday\n",
        lambda text: "my thesis",
    ],
)
def test_ask_never_overwrites_what_was_typed(tmp_path, edit):
    campaign, file = fr.Campaign(PROBLEM, 30, rng=0), tmp_path / "runs.csv"
    campaign.ask(file)
    file.write_text(typed := edit(file.read_text()))
    with pytest.raises(fr.JournalError, match=r"runs\.csv"):
        campaign.ask(file)
    assert file.read_text() == typed


def test_six_digits_of_an_input_with_a_small_spread():
    inputs = {"d": fr.Normal(mean=250, std=0.005), "s": fr.Normal(mean=0, std=1)}
    campaign = fr.Campaign(fr.Problem(None, inputs=inputs), 30, rng=0)
    x = campaign.ask()
    campaign.tell(np.vectorize(lambda v: float(f"{v:.6g}"))(x), 4 - x[:, 1])
    assert campaign.calls == len(x)

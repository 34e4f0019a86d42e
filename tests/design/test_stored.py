"""Files of format 1, as they were written."""

import shutil

import pytest
from scipy.special import ndtr

import fastrare as fr
from tests.checks import DATA


def test_a_sweep():
    sweep = fr.Sweep.from_json((DATA / "sweep-format-1.json").read_text())
    assert [row["sigma"] for row in sweep.table] == pytest.approx([4, 5], abs=0.01)


def test_a_solution():
    found = fr.Solution.from_json((DATA / "solution-format-1.json").read_text())
    assert found.value == pytest.approx(5, abs=0.01)
    moved = found.result.reweighted({"x": fr.Normal(mean=0.1)})
    assert moved.probability == pytest.approx(ndtr(0.1 - found.measured_at), rel=0.05)


def test_a_yield():
    found = fr.ArrayYield.from_json((DATA / "array-yield-format-1.json").read_text())
    assert found.value == pytest.approx(0.991, abs=0.001) and found.chip.cells == 2**26


def test_an_optimum():
    found = fr.Optimum.from_json((DATA / "optimum-format-1.json").read_text())
    assert found.values == pytest.approx({"W": 5}, abs=0.02)


def test_a_lifetime():
    found = fr.Lifetime.from_json((DATA / "lifetime-format-1.json").read_text())
    assert found.probabilities == pytest.approx(ndtr([-4, -3]), rel=0.02)


def test_a_campaign_goes_on(tmp_path):
    journal = shutil.copy(DATA / "journal-format-1-campaign.db", tmp_path)
    campaign = fr.Campaign(fr.Problem(None, dim=2), journal=journal)
    assert campaign.calls == 3
    while (x := campaign.ask()) is not None:
        campaign.tell(x, 4 - x[:, 0])
    assert campaign.result().sigma == pytest.approx(4, abs=0.02)

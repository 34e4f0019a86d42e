"""Units and tables, as engineers write them."""

import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from fastrare.definition.limit_state import LimitState

STRENGTHS = np.random.default_rng(0).normal(30, 2, 60).round(1)


def load(folder, inputs, formula="R - S", top=""):
    (folder / "p.toml").write_text(f'{top}\n[model]\nformula = "{formula}"\n[inputs]\n{inputs}\n')
    return fr.load_problem(folder / "p.toml")


def constant(folder, text, unit=None):
    top = f'units = {{ c = "{unit}" }}' if unit else ""
    problem = load(folder, f'x = {{ mean = 0, std = 1 }}\nc = "{text}"', "c - x", top)
    return LimitState(problem).inputs.physical(np.zeros((1, 1)))[0, 1]


def test_newtons_are_not_nano(tmp_path):
    problem = load(tmp_path, 'R = { mean = 900, std = 90 }\nS = { mean = "500 N", std = "60 N" }')
    result = fr.estimate(problem, 200, "form")
    assert result.probability == pytest.approx(ndtr(-400 / np.hypot(90, 60)), rel=1e-4)
    assert any("'500 N', is read as 500" in note for note in result.notes)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("200k", None, 2e5), ("60m", None, 0.06), ("45mV", None, 0.045), ("1meg", None, 1e6),
        ("5V", None, 5), ("10kohm", None, 1e4), ("2 kN", "N", 2e3), ("100 Pa", None, 100),
        ("3 m", "m", 3), ("3 m", "mm", 3000), ("300 K", "K", 300), ("1 MHz", "Hz", 1e6),
        ("200 MPa", "MPa", 200), ("0.2 GPa", "N/mm2", 200),
    ],
)  # fmt: skip
def test_units_that_leave_no_doubt(tmp_path, text, unit, value):
    assert constant(tmp_path, text, unit) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("3 m", r"3 in m, or 0\.003 as SPICE"),
        ("300 K", "300 in K, or 300000 as SPICE"),
        ("1M", r"1e\+06 if M is mega, or 0\.001 as SPICE"),
        ("1 MHz", r"1e\+06 in SI's base units, or 0\.001 as SPICE"),
        ("200 MPa", r"200 in MPa, or 2e\+08"),
    ],
)
def test_units_with_two_readings_are_refused_with_both(tmp_path, text, readings):
    with pytest.raises(fr.InputError, match=readings):
        constant(tmp_path, text)


def column(folder, rows):
    (folder / "fc.csv").write_text("specimen,fc\n" + "".join(f"{a},{b}\n" for a, b in rows))
    entry = 'fc = { distribution = "empirical", file = "fc.csv", column = "fc" }'
    return load(folder, entry, "fc - 20")


@pytest.mark.parametrize(
    "summary",
    [
        [("Mean", 30.15), ("StDev", 1.81)],
        [("", ""), ("Écart-type", STRENGTHS.std(ddof=1).round(2))],
        [("", STRENGTHS.mean().round(2)), ("", STRENGTHS.std(ddof=1).round(2))],
        [("Total", STRENGTHS.sum().round(1))],
    ],
)
def test_a_summary_row_is_refused_by_its_line(tmp_path, summary):
    with pytest.raises(fr.InputError, match=r"line 6[23]"):
        column(tmp_path, [*enumerate(STRENGTHS), *summary])


def test_a_label_that_looks_like_a_comment_is_not_dropped(tmp_path):
    with pytest.raises(fr.InputError, match="line 62, '#7b'"):
        column(tmp_path, [*enumerate(STRENGTHS), ("#7b", 21.5)])


@pytest.mark.parametrize("first", ["<10", "inf"])
def test_a_censored_first_value_is_not_taken_for_a_unit(tmp_path, first):
    with pytest.raises(fr.InputError, match=first):
        column(tmp_path, [("a", first), *enumerate(STRENGTHS)])

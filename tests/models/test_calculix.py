"""Against the real CalculiX, which must be installed."""

import numpy as np
import pytest
from scipy.stats import norm

import fastrare as fr
from tests.checks import ROOT

LENGTH, LIMIT = 2.0, 0.033
POWERS = {"F": 1, "E": -1, "width": -1, "height": -3}
SHEAR = 1e-3  # a share of the deflection that beam theory leaves out, about (height / length)²


@pytest.fixture(scope="module")
def problem():
    return fr.load_problem(ROOT / "examples/calculix/cantilever.toml")


@pytest.mark.parametrize("load", [201.23456789012345, -1.2345678901234567e-05, 1e-05])
def test_the_deflection_is_that_of_beam_theory(problem, load):
    """The second load takes 23 characters in full, of which CalculiX would read 20."""
    found = problem.g(F=load, E=2e11, width=0.03, height=0.04)["deflection"]
    assert found == pytest.approx(4 * load * LENGTH**3 / (2e11 * 0.03 * 0.04**3), rel=SHEAR)


def test_the_probability_is_that_of_the_closed_form(problem):
    inputs = problem._inputs.values
    mean = np.log(4 * LENGTH**3) + sum(k * inputs[name].log_mean for name, k in POWERS.items())
    spread = np.hypot.reduce([k * inputs[name].log_std for name, k in POWERS.items()])
    index = (np.log(LIMIT) - mean) / spread
    assert problem.reference == pytest.approx(norm.sf(index), rel=1e-3)
    result = fr.estimate(problem, 100, "form", rng=0, workers=2)
    assert norm.isf(result.probability) == pytest.approx(index, abs=2 * SHEAR / spread)

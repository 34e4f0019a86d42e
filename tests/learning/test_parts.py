import numpy as np
import pytest
from scipy.stats import norm

from fastrare.definition.event import OutputLimit
from fastrare.importance.scattered import Scattered
from fastrare.importance.shifted import ShiftedMixture
from fastrare.learning.calibration import errors_of, normal_scores
from fastrare.learning.mixture import Mixture
from fastrare.learning.observations import Observations
from fastrare.learning.screening import screened

BELOW, ABOVE = OutputLimit(0, 0.0, None), OutputLimit(0, None, 5.0)


@pytest.mark.parametrize(
    ("limit", "y", "values", "beyond"),
    [
        (BELOW, [2, -999, 1, -999], [2, 0, 1, 0], [0, -1, 0, -1]),
        (BELOW, [1, 1, 0.3, -0.2], [0.3, 0.3, 0.3, -0.2], [1, 1, 0, 0]),
        (BELOW, [1, 0, 1, 0], [0, 0, 0, 0], [1, -1, 1, -1]),
        (BELOW, [3, 2, 2, 1], [3, 2, 2, 1], [0, 0, 0, 0]),
        (BELOW, [1, np.nan, 1, 1], [0, 0, 0, 0], [1, -1, 1, 1]),
        (ABOVE, [1, np.nan, 2, -np.inf], [1, 5, 2, 1], [0, 1, 0, -1]),
    ],
    ids=["a code", "a rail", "verdicts", "rounding", "only a rail", "no value"],
)
def test_a_repeated_extreme_is_a_bound(limit, y, values, beyond):
    seen = Observations.of(limit, np.zeros((4, 1)), np.zeros((4, 0)), np.array(y, float), None)
    assert (seen.values.tolist(), seen.beyond.tolist()) == (values, beyond)


@pytest.mark.parametrize("tail", [-0.3, 0.0, 0.4])
def test_normal_scores_have_their_inverse(tail):
    scores = np.linspace(-5, 5, 21)
    assert normal_scores(errors_of(scores, tail), tail) == pytest.approx(scores)


@pytest.mark.parametrize(
    "proposal",
    [
        Scattered(1, 4.0),
        Scattered(5, 4.0),
        Mixture(ShiftedMixture(np.array([[2.0, 0, 0], [0, 1, 1]]), np.array([0.6, 0.4])), 1.3),
    ],
)
def test_weights_integrate_a_tail(proposal):
    u, log_weights = proposal.draw(200_000, np.random.default_rng(0))
    terms = np.exp(log_weights) * (u[:, 0] > 3.5)
    assert (
        abs(terms.mean() - norm.sf(3.5))
        < 4.5 * terms.std() / len(terms) ** 0.5
        < 0.2 * norm.sf(3.5)
    )
    assert proposal.log_weight(u) == pytest.approx(log_weights)


@pytest.mark.parametrize("seed", range(5))
def test_screening_finds_the_few_inputs_that_matter(seed):
    random = np.random.default_rng(seed)
    dim = int(random.integers(200, 900))
    u, own = random.normal(size=(250, dim)), random.choice(dim, 6, replace=False)
    y = u[:, own[1:]] @ random.uniform(0.3, 1, 5) + 0.4 * u[:, own[0]] ** 2
    view = screened(Observations.of(BELOW, u, u[:, :0], y, None), [y])
    assert set(np.flatnonzero(view.basis.any(axis=1))) == set(own)

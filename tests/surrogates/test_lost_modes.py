"""A population holds each mode in its right share, however steep the margin is there."""

import numpy as np
import pytest
from scipy.stats import norm

from fastrare.importance.exploration import untried_directions
from fastrare.surrogates.learnt import Learnt
from fastrare.surrogates.population import populate
from fastrare.surrogates.views import Subspace

BETAS, SLOPES = np.array([4.8, 4.4]), np.array([1.0, 50.0])


class TwoPlanes(Learnt):
    space, noises, cost = Subspace(5), np.zeros(1), 1.0

    def __init__(self, failing_calls):
        self._failing = np.array(failing_calls, float)

    @property
    def failing_calls(self):
        return self._failing

    def planes(self, points):
        return SLOPES * (BETAS - points[:, :2])

    def margins(self, points, doubt):
        return self.planes(points).min(axis=1)[None], np.zeros((1, len(points)))

    def gradient(self, points):
        return -(SLOPES[:, None] * np.eye(2, 5))[self.planes(points).argmin(axis=1)]


@pytest.mark.parametrize(
    "called", [[[0, 6, 1, -2, 0]], [[5, 0, 0, 0, 0]]], ids=["a call met it", "no call met it"]
)
def test_the_steep_mode_has_its_probability(called):
    random, masses = np.random.default_rng(0), []
    for _ in range(20):
        population = populate(TwoPlanes(called), 500, 0.0, random)
        assert len(population.points) == 500
        masses.append(population.weights @ (population.points[:, 1] >= BETAS[1]))
    # The CoV of 2,000 shifted samples is about 5%, and that of chains that keep the mode under 60%.
    assert min(masses) > 0
    assert np.median(masses) == pytest.approx(norm.sf(BETAS[1]), rel=0.15)


def test_untried_directions_fill_the_gaps():
    tried = np.array([[5.0, 0.0], [0.0, 7.0]])
    chosen = untried_directions(tried, 3, np.random.default_rng(0))
    angles = np.degrees(np.arctan2(chosen[:, 1], chosen[:, 0])) % 360
    assert angles[0] == pytest.approx(225, abs=5)
    assert sorted(angles[1:]) == pytest.approx([157.5, 292.5], abs=8)

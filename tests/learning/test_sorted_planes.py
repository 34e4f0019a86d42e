import numpy as np
import pytest

from fastrare.definition.event import OutputLimit
from fastrare.learning.observations import Observations
from fastrare.learning.sorted_planes import SortedPlanes


def fitted(limit, u, design, y):
    seen = Observations.of(limit, u, design, y, None)
    return SortedPlanes.fitted(seen, None, np.random.default_rng(0))


@pytest.mark.parametrize("seed", range(6))
def test_an_order_statistic_of_sparse_planes_is_recovered(seed):
    """Each part has two inputs of its own, in any order, and all share a design value."""
    random = np.random.default_rng(seed)
    parts, k, sign = int(random.integers(4, 8)), int(random.integers(1, 3)), (-1) ** seed
    slopes = np.kron(np.eye(parts), [1, 1]) * random.uniform(0.5, 1, 2 * parts)
    slopes, starts = random.permutation(slopes, axis=1), random.uniform(3, 3.5, parts)
    u, design = random.normal(0, 2, (2200, 2 * parts)), random.uniform(-2, 2, (2200, 1))
    y = sign * 1e-6 * np.sort(starts - u @ slopes.T + 0.3 * design, axis=1)[:, k - 1]
    limit = OutputLimit(0, 0.0, None) if sign > 0 else OutputLimit(0, None, 0.0)
    model = fitted(limit, u[:2000], design[:2000], y[:2000])
    mean = model.predict(np.hstack([model.view(u[2000:]), design[2000:]]), False)[0]
    assert np.abs(model.scale.inverse(mean) - y[2000:]).mean() < 0.01 * y.std()


@pytest.mark.parametrize(
    "g",
    [
        lambda u: np.exp(40 * u[:, 0]),
        lambda u: np.round(u[:, 0] / 4),
        lambda u: np.sin(99 * u[:, 1]),
    ],
    ids=["powers of ten", "steps", "noise"],
)
def test_an_output_that_it_does_not_suit_still_gives_numbers(g):
    u = np.random.default_rng(0).normal(0, 2, (400, 3))
    model = fitted(OutputLimit(0, 0.0, None), u, u[:, :0], g(u))
    assert np.isfinite(model.predict(model.view(u), False)[0]).all()

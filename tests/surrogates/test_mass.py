from types import SimpleNamespace

import numpy as np

from fastrare.surrogates import mass


def test_an_integral_does_not_stop_on_a_few_sets_that_agree_by_luck():
    """The target takes about 50 sets, and t with 49 degrees passes 4.5 once in 24,000 runs."""
    scatter, random = 0.01, np.random.default_rng(0)
    learnt = SimpleNamespace(space=SimpleNamespace(dim=2), cost=1, guess=np.ones_like)
    mixture = SimpleNamespace(
        parts=[None],
        draw_evenly=lambda n, random: (np.zeros(1), np.log(n * random.normal(1, scatter, 1))),
    )
    found = [mass._by_mixture(learnt, mixture, scatter / 7, random) for _ in range(2000)]
    assert sum(abs(each.probability - 1) > 4.5 * each.cov for each in found) <= 1

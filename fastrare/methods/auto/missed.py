"""Whether far failures that a surrogate did not foresee belong to a region that matters.

Any surrogate is wrong far enough out, where nothing ever gets. So some of these points are followed
toward their regions' design points, and it is judged there.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from fastrare.runtime.run import Run
from fastrare.surrogates.probes import Prober
from fastrare.surrogates.tangents import Tangents
from fastrare.surrogates.views import Physical

FOLLOWED, LEAST_FOLLOWED = 4, 2
SHARE = 0.25  # of the calls that are left: the most that this takes
NEGLIGIBLE = 0.02  # of the probability
BEYOND = 0.5  # in standard deviations past a design point, where the surrogate must see failure


def tangents_of(run: Run, prober: Prober | None = None) -> Tangents | None:
    """None if the origin fails."""
    evaluator = run.evaluator
    prober = prober or Prober(evaluator, Physical.of(evaluator.state.inputs), run.random)
    with evaluator.unrecorded():
        margin = float(evaluator.margin(np.zeros((1, evaluator.dim)))[0])
    return Tangents(evaluator, prober, margin, run.random) if margin > 0 else None


def are_harmless(
    run: Run,
    missed: np.ndarray,
    margins: np.ndarray,
    foretold: Callable[[np.ndarray], np.ndarray],
    probability: float,
    prober: Prober | None = None,
) -> bool:
    """`margins` are g's at the `missed` points, and `foretold` gives the surrogate's."""
    evaluator, followed = run.evaluator, 0
    if not len(missed):
        return True
    rows = np.argsort(-foretold(missed))[:FOLLOWED]
    most = NEGLIGIBLE * probability * len(rows) / len(missed)  # each stands for as many others
    with evaluator.limited(max(SHARE * evaluator.remaining, 1)):
        if not (tangents := tangents_of(run, prober)):
            return False
        for point, outputs in zip(*tangents.crossings(missed[rows], margins[rows]), strict=True):
            if (plane := tangents.at(point, outputs)) is None:
                break
            plane, followed = tangents.refined(plane), followed + 1
            if (
                ndtr(-plane.beta) > most
                and foretold((plane.beta + BEYOND) * plane.normal[None])[0] > 0
            ):
                return False
    return followed >= min(LEAST_FOLLOWED, len(missed))

"""The probability of having failed by each of some times, whose margins are g's outputs."""

from dataclasses import replace

import numpy as np

from fastrare.answers.lifetime import Lifetime
from fastrare.base.errors import InputError
from fastrare.design.joint_posterior import begin
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.learning.updating import Chances
from fastrare.learning.weighted_loop import WeightedLoop
from fastrare.results.estimates import Estimate

GROWTH = 0.5  # of the calls in a round, which has many models to fit
NEGLIGIBLE = 1e-15  # a probability whose precision is not worth a warning


def over_time(study: Study, times: list[float], target: float | None) -> Lifetime:
    setting = Setting(())
    if study.state.layout:
        _check(study, times)
    shared = begin(study, [setting], Chances(study.state, study.random, is_by_time=True))
    _check(study, times)
    end = shared.learning_end(1)
    while study.calls < end and not shared.is_sure([setting]):
        shared.teach([setting], end, GROWTH)
    shared.correct({setting: study.remaining})
    loop = shared.loop(setting)
    assert isinstance(loop, WeightedLoop)
    found = loop.estimates()
    results = [
        study.result(study.at(setting), each)
        for each in _rising(found * (len(times) // len(found)))
    ]
    deciding = [each for each in results if each.probability > NEGLIGIBLE] or results[-1:]
    return Lifetime(times=times, results=results, target=target, **study.facts(deciding))


def _check(study: Study, times: list[float]) -> None:
    event = study.state.event
    if not event.gate.is_series:
        raise InputError("Over a lifetime any one time is enough to fail, so leave system out.")
    if len(event.limits) != len(times):
        raise InputError(
            f"g must return a margin for each of the {len(times)} times, and it has "
            f"{len(event.limits)} outputs with a limit."
        )


def _rising(found: list[Estimate]) -> list[Estimate]:
    """No probability is below an earlier one. One that is unknown is at most the next."""
    levels = np.array([(each.probability, *(each.interval or (0.0, 1.0))) for each in found])
    probabilities, lows = np.maximum.accumulate(levels[:, :2]).T
    highs = np.maximum(np.minimum.accumulate(levels[::-1, 2])[::-1], probabilities)
    return [
        replace(each, probability=p, interval=(low, high))
        for each, p, low, high in zip(
            found, probabilities.tolist(), lows.tolist(), highs.tolist(), strict=True
        )
    ]

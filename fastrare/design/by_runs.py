"""Finds the root with no shared surrogate: a safeguarded secant search, with a run at each step."""

import math

from fastrare.answers.result import Result
from fastrare.base.intervals import sigma_of
from fastrare.design.roots import Found, Measured, next_trial, out_of_reach
from fastrare.design.unknowns import Unknown
from fastrare.results.curves import CurvePoint

STEPS, PARTS = 8, 12  # at most; each step gets one part of the calls, and the last run all the rest
CLOSE = 0.1  # in sigma
BASELINE = 0.5  # in sigma: how far apart two runs must be to give a slope
NOTE = "No surrogate was shared, so each step of the search was a run of its own."


def by_runs(unknown: Unknown, target: float) -> Found:
    study, wanted = unknown.study, sigma_of(target)
    study.notes.append(NOTE)
    scale, runs = unknown.plain_scale(), dict[float, list[Result]]()
    part = study.remaining // PARTS

    def run(at: float, calls: int) -> None:
        settings = unknown.settings(scale.value(at))
        runs[at] = [study.run_alone(setting, calls // len(settings)) for setting in settings]

    first, *_, last = scale.levels
    for at in (wanted / 3, wanted / 3 + 2) if unknown.is_monotonic else (first, last):
        run(at, part)
    for step in range(2, STEPS + 1):
        excess = {at: _level(results) - wanted for at, results in runs.items()}
        if (at := next_trial(excess, scale, unknown.is_monotonic)) is None:  # type: ignore[assignment]
            ends = {scale.value(end): runs[end] for end in (min(runs), max(runs))}
            raise out_of_reach(unknown, target, ends)
        if step == STEPS or min(map(abs, excess.values())) < CLOSE:
            break
        run(at, part)
    run(at, study.remaining)
    slope = _slope({place: _level(results) for place, results in runs.items()}, at, wanted)
    curves = [
        sorted(
            CurvePoint(
                scale.value(place),
                result.probability,
                *result.interval or (result.probability,) * 2,
            )
            for place, results in runs.items()
            if (result := results[i]).probability and place != at
        )
        for i in range(len(unknown.conditions))
    ]
    return Found(Measured(scale, at, runs[at], [slope] * len(curves)), curves)


def _level(results: list[Result]) -> float:
    return min(result.sigma for result in results)


def _slope(levels: dict[float, float], at: float, wanted: float) -> float:
    """From the nearest runs that differ enough. With none it is all but flat, so the interval is wide."""
    own = levels[at] if math.isfinite(levels[at]) else wanted
    apart = [place for place, level in levels.items() if BASELINE < abs(level - own) < math.inf]
    sides = [[p for p in apart if p < at], [p for p in apart if p > at]]
    nearest = [min(side, key=lambda place: abs(place - at)) for side in sides if side]
    if slopes := [(levels[place] - own) / (place - at) for place in nearest]:
        return min(slopes, key=abs)
    rises = levels[max(levels)] > levels[min(levels)]
    return (1 if rises else -1) * BASELINE / (max(levels) - min(levels))

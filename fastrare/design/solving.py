"""Turns a search into a `Solution`."""

import math

from fastrare.answers.design import Solution
from fastrare.base.errors import InputError
from fastrare.base.intervals import sigma_of
from fastrare.design.by_posterior import Search
from fastrare.design.by_runs import by_runs
from fastrare.design.chips import reading_for
from fastrare.design.joint_posterior import begin
from fastrare.design.roots import out_of_reach
from fastrare.design.unknowns import Unknown, UnknownLimit
from fastrare.learning.learner import MOST_LIMITS
from fastrare.results.chips import Chip


def solve_for(unknown: Unknown, target: float, chip: Chip | None = None) -> Solution:
    """With a `chip`, the target is the share of those that fail."""
    study, notes = unknown.study, unknown.study.notes
    reading = reading_for(chip, study) if chip else None
    if chip and not reading:
        target, chip = target if study.state.problem.shared else chip.probability_for(target), None
        notes.append(f"That yield needs a cell that fails with the probability {target:.4g}.")
    wanted = sigma_of(target)
    shared = (
        begin(study, unknown.first_settings(), reading) if study.request.method.learns else None
    )
    if unknown.is_monotonic and shared and len(study.state.event.limits) > MOST_LIMITS:
        shared = None  # its posterior has no model of the one output
    found = shared and Search(shared, unknown, target).run()
    if not found and (reading or study.state.problem._event.observed or study.request.batch):
        raise InputError(
            f"No model of the calls finds a value of {unknown.name}. Raise the budget."
        )
    found = found or by_runs(unknown, target)
    measured, scale = found.measured, found.measured.scale
    first, *_, last = scale.levels
    roots = measured.roots(wanted)
    if roots and (roots[0] > last or roots[1] < first) and measured.at in (first, last) and shared:
        other = scale.value(first + last - measured.at)
        ends = {scale.value(measured.at): measured.results}
        ends[other] = shared.measure(dict.fromkeys(unknown.settings(other), 0))
        raise out_of_reach(unknown, target, dict(sorted(ends.items())))

    def value(at: float) -> float:
        """A limit has no range, so an end that the calls do not settle is infinite."""
        if unknown.is_monotonic and math.isinf(at):
            return math.copysign(math.inf, at * (scale.value(last) - scale.value(first)))
        return scale.value(min(max(at, first), last))

    low, high = sorted(map(value, roots)) if roots else (None, None)
    facts = study.facts()
    own = {
        each.code: each
        for each in (*measured.caveats(wanted), *found.warnings, *facts.pop("warnings"))
    }
    return Solution(
        unknown=unknown.name,
        chip=chip,
        side=unknown.side if isinstance(unknown, UnknownLimit) else None,
        centre=unknown.centre if isinstance(unknown, UnknownLimit) else None,
        value=value(measured.best_root(wanted)),
        interval=None if low is None or high is None else (low, high),
        target=target,
        measured_at=scale.value(measured.at),
        conditions=[study.shown(values) for values in unknown.conditions],
        results=measured.results,
        curves=found.curves,
        warnings=list(own.values()),
        **facts,
    )

"""The failure probability at each of several design values or corners.

Half of the calls serve all settings alike. The others go to those that may be the worst.
"""

from collections.abc import Sequence

import numpy as np

from fastrare.answers.design import Sweep
from fastrare.answers.result import Result
from fastrare.base.intervals import sigma_of
from fastrare.design.joint_posterior import EFFORT, LEAST_CORRECTING, JointPosterior, begin
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.importance.sampling import systematic
from fastrare.learning.survey import Reading
from fastrare.results.curves import Level

ROUND_SLICES, SLICE_CALLS = (
    3,
    20,
)  # the fewest settings of a round; and calls for each, where it has more
FIRST_SLICES = 81  # that the first calls are spread over
MOST_SURVEYED, SURVEY_GROWTH = 200, 1.7  # settings; and growth of the calls between two surveys
ROUGH_ERROR, MOST_SIGMA, DRAWS = (
    0.1,
    12.0,
    400,
)  # of a rough level, in sigma; and draws of the levels
MOST_SPECIFICATIONS, CELL_COV = 8, 0.1
ALONE = "No surrogate was shared, so each value had a run of its own."


def sweep_over(study: Study, settings: list[Setting]) -> Sweep:
    results, shared = at_each(study, settings)
    names = _specifications(study)
    by_output = [
        _by_posterior(shared, setting, names)
        if shared and 1 < len(names) <= MOST_SPECIFICATIONS
        else _by_shares(result, names)
        for setting, result in zip(settings, results, strict=True)
    ]
    points, target = (
        [study.shown(setting.values) for setting in settings],
        study.state.problem.target,
    )
    return Sweep(
        points=points, results=results, by_output=by_output, target=target, **study.facts()
    )


def at_each(
    study: Study, settings: list[Setting], reading: Reading | None = None
) -> tuple[list[Result], JointPosterior | None]:
    """A result for each setting, and the posterior that they share if the method learns."""
    order = _far_apart_first(study, list(dict.fromkeys(settings)))
    if not study.request.method.learns:
        study.notes += [ALONE] * (len(order) > 1)
        found = {
            s: study.run_alone(s, study.remaining // (len(order) - i)) for i, s in enumerate(order)
        }
        return [found[setting] for setting in settings], None
    shared = begin(study, order[:FIRST_SLICES], reading)
    count = len(_specifications(study)) * (not reading)
    columns = list(range(count)) if 1 < count <= MOST_SPECIFICATIONS else []
    _learn(shared, [[s._replace(only=only) for s in order] for only in (None, *columns)])
    shared.fit(order[0])
    shares = 1 / len(order) + _chances_of_worst(shared, order)[0]
    while (calls := study.remaining * shares / shares.sum())[shares > 0].min() < LEAST_CORRECTING:
        if np.count_nonzero(shares) == 1:
            break
        shares[np.where(shares > 0, shares, np.inf).argmin()] = 0  # it rests on the posterior
    found = dict(
        zip(order, shared.measure(dict(zip(order, calls.tolist(), strict=True))), strict=True)
    )
    return [found[setting] for setting in settings], shared


def _learn(shared: JointPosterior, columns: list[list[Setting]]) -> None:
    """Each column has the settings of one specification, or of all together."""
    study, settings = shared.study, [setting for column in columns for setting in column]
    end, surveyed = shared.learning_end(min(len(columns[0]), 2 * ROUND_SLICES)), 0
    needs = np.ones(len(settings))
    while study.calls < end and not shared.is_sure(columns[0][:ROUND_SLICES]):
        if study.calls > SURVEY_GROWTH * surveyed and len(settings) > 1:
            shared.fit(columns[0][0])
            needs, surveyed = (
                np.concatenate([_needs(shared, column) for column in columns]),
                study.calls,
            )
        count = max(ROUND_SLICES, study.round_of(study.calls / 4) // SLICE_CALLS)
        order = study.random.permutation(len(settings))
        shared.teach(
            [settings[i] for i in order[systematic(needs[order], count, study.random)]], end
        )


def _needs(shared: JointPosterior, settings: list[Setting]) -> np.ndarray:
    chances, errors = _chances_of_worst(shared, settings)
    return 1 / len(settings) + errors / errors.sum() + 2 * chances


def _chances_of_worst(
    shared: JointPosterior, settings: Sequence[Setting]
) -> tuple[np.ndarray, np.ndarray]:
    """Each setting's, and the error in sigma that the posterior allows it."""
    levels, errors = np.full(len(settings), MOST_SIGMA), np.full(len(settings), 1e-6)
    for i, setting in enumerate(settings[: MOST_SURVEYED * (len(settings) > 1)]):
        mean, misjudged, _ = shared.rough_expectation(setting)
        if mean:
            levels[i] = np.clip(sigma_of(mean), -MOST_SIGMA, MOST_SIGMA)
            errors[i] += np.log1p(misjudged) / max(levels[i], 1)
    spreads = np.hypot(errors, ROUGH_ERROR)
    worst = (levels + spreads * shared.study.random.standard_normal((DRAWS, len(levels)))).argmin(
        axis=1
    )
    return np.bincount(worst, minlength=len(settings)) / DRAWS, errors


def _specifications(study: Study) -> list[str]:
    """The outputs that have limits, if any one of them is enough to fail."""
    event, labels = study.state.event, study.state.output_labels
    return [event.label(k, labels) for k in range(len(event.limits))] * event.gate.is_series


def _by_posterior(shared: JointPosterior, setting: Setting, names: list[str]) -> dict[str, Level]:
    loops = (shared.loop(setting._replace(only=k)) for k in range(len(names)))
    found = (loop.estimate(CELL_COV, EFFORT / 10) for loop in loops)
    return {
        name: Level(each.probability, *each.interval or (0.0, 1.0))
        for name, each in zip(names, found, strict=True)
    }


def _by_shares(result: Result, names: list[str]) -> dict[str, Level]:
    """From each output's share of the failing samples."""
    _, low, high = result._level
    if len(names) == 1:
        return {names[0]: result._level}
    return {
        cut.outputs[0]: Level(result.probability * cut.share, low * least, high * most)
        for cut in result.cut_sets * bool(names)
        for least, most in [cut.share_interval]
    }


def _far_apart_first(study: Study, settings: list[Setting]) -> list[Setting]:
    """Each is the furthest from those before it, so that any first few span the grid."""
    positions = study.position([setting.values for setting in settings])
    distances, order = np.full(len(settings), np.inf), []
    for _ in settings:
        order.append(best := int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(positions - positions[best], axis=1))
        distances[order] = -1
    return [settings[i] for i in order]

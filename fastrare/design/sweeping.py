"""The failure probability at each of several design values."""

import itertools

import numpy as np

from fastrare.answers.design import Sweep
from fastrare.answers.result import Result
from fastrare.design.joint_posterior import begin
from fastrare.design.space import Setting
from fastrare.design.study import Study

ROUND_SLICES = 3  # that one round of calls is shared among
FIRST_SLICES = 27  # that the first calls are spread over
ALONE = "No surrogate was shared, so each value had a run of its own."


def sweep_over(study: Study, settings: list[Setting]) -> Sweep:
    order = _far_apart_first(study, list(dict.fromkeys(settings)))
    found: dict[Setting, Result] = {}
    if shared := begin(study, order[:FIRST_SLICES]):
        end, turns = shared.learning_end(len(order)), itertools.cycle(order)
        while study.calls < end and not shared.is_sure(order[:ROUND_SLICES]):
            shared.teach(list(itertools.islice(turns, min(ROUND_SLICES, len(order)))), end)
        shared.fit(order[0])
        for done, setting in enumerate(order):
            found[setting] = shared.measure(setting, study.remaining // (len(order) - done))
    else:
        study.notes.append(ALONE)
        for done, setting in enumerate(order):
            found[setting] = study.run_alone(setting, study.remaining // (len(order) - done))
    points = [study.named(setting) for setting in settings]
    results = [found[setting] for setting in settings]
    return Sweep(points=points, results=results, target=study.state.problem.target, **study.facts())


def _far_apart_first(study: Study, settings: list[Setting]) -> list[Setting]:
    """Each is the furthest from those before it, so that any first few span the grid."""
    positions = study.position([setting.values for setting in settings])
    distances, order = np.full(len(settings), np.inf), []
    for _ in settings:
        order.append(best := int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(positions - positions[best], axis=1))
        distances[order] = -1
    return [settings[i] for i in order]

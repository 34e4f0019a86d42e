"""The failure probability at each of several design values."""

import numpy as np

from fastrare.design.measuring import Learning, audit, measure
from fastrare.design.shared import Shared, begin
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.results.answers import Sweep
from fastrare.results.result import Result

ROUND_SLICES = 5  # that one round of calls is shared among
FIRST_SLICES = 27  # that the first calls are spread over
ALONE = "No surrogate was shared, so each value had a run of its own."


def sweep_over(study: Study, settings: list[Setting]) -> Sweep:
    order = _far_apart_first(study, list(dict.fromkeys(settings)))
    found: dict[Setting, Result] = {}
    if shared := begin(study, order[:FIRST_SLICES]):
        learning = _learnt(shared, order)
        is_audited = audit(shared, order[:ROUND_SLICES]) if learning.corrects else True
        shared.fit(order[0], choose=True)
        for done, setting in enumerate(order):
            calls = study.remaining // (len(order) - done) if learning.corrects else 0
            found[setting] = measure(shared, setting, calls, is_audited)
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


def _learnt(shared: Shared, order: list[Setting]) -> Learning:
    """The rounds take the settings in turn, and end once all, or enough of them, are sure."""
    learning, turn, sure = Learning(shared, len(order)), 0, 0
    while learning.left > 0:
        count = min(ROUND_SLICES, len(order))
        settings = [order[(turn + i) % len(order)] for i in range(count)]
        turn, sure = turn + count, sure + count if learning.is_sure(settings) else 0
        if sure >= min(len(order), FIRST_SLICES):
            break
        if not sure:
            learning.teach(settings)
    return learning

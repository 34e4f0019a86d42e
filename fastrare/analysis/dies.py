"""How the cell's sigma level differs among dies, from a model of the run's calls."""

from dataclasses import replace

import numpy as np

from fastrare.analysis.profiles import MOST_PROFILES
from fastrare.analysis.run_record import RunRecord
from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.learning.dies import sigmas_by_rank
from fastrare.learning.features import Subspace
from fastrare.learning.learner import Learner
from fastrare.learning.posterior import Posterior
from fastrare.learning.schedule import first_count, first_points
from fastrare.results.chips import Dies
from fastrare.results.curves import Tail

MOST_CALLS = 2000  # that a model is fitted to


def find_dies(record: RunRecord, tails: list[Tail]) -> dict[str, Dies]:
    """Empty if the run has too little to tell."""
    found, random = record.estimate, np.random.default_rng([record.seed, 2])
    is_shared = np.array([name in record.shared for name in record.inputs.random])
    if not (found.is_plain and found.probability):
        return {}
    if is_shared.all():
        names = ["", *(f"{tail.output} {tail.side}" for tail in tails)]
        return dict.fromkeys(names, Dies(sigmas=[]))
    if not (posterior := _posterior(record, random)):
        return {}
    whole = replace(posterior, space=Subspace(record.inputs.dim))
    dies = {"": sigmas_by_rank(whole, is_shared, record.failures.points, random)}
    for tail in tails[: MOST_PROFILES * (not whole.pooling)]:
        own = replace(whole, event=_of_one_side(whole.event, tail, record.output_labels))
        dies[f"{tail.output} {tail.side}"] = (
            dies[""]
            if own.event == whole.event
            else sigmas_by_rank(own, is_shared, record.failures.points, random)
        )
    return {name: Dies(sigmas=sigmas) for name, sigmas in dies.items() if sigmas}


def _of_one_side(event: Event, tail: Tail, labels: tuple[str, ...]) -> Event:
    index = [labels[limit.column] for limit in event.limits].index(tail.output)
    limits, own = list(event.limits), event.limits[index]
    limits[index] = replace(own, above=None) if tail.side == "below" else replace(own, below=None)
    return replace(event.of_only(index), limits=tuple(limits))


def _posterior(record: RunRecord, random: np.random.Generator) -> Posterior | None:
    if isinstance(record.estimate.surrogate, Posterior):
        return record.estimate.surrogate
    if record.graph:
        dim = record.inputs.dim
        u = first_points(dim, 2 * first_count(dim, MOST_CALLS), random)
        u = np.vstack([u, record.failures.points[: MOST_CALLS // 4]])
        y = cpu.Kernel(*record.graph)(u)
    elif record.calls:
        u, y = map(np.vstack, zip(*record.calls, strict=True))
    else:
        return None
    rows, learner = random.permutation(len(u))[:MOST_CALLS], Learner(record.inputs, 0, random)
    learner.tell(u[rows], np.empty(0), y[rows])
    learner.fit(record.event)
    return learner.posterior(record.event, np.empty(0))

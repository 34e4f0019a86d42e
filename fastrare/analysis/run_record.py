"""What a result keeps of its run, so that it can be analysed later."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph
from fastrare.inputs.joint import JointInputs
from fastrare.results.estimates import Estimate, Failures


@dataclass(frozen=True, eq=False)
class RunRecord:
    """An estimate, with the inputs and the event of its problem.

    `failures` are those that the result holds, and `outputs` are g's values there.
    """

    estimate: Estimate
    failures: Failures
    outputs: np.ndarray  # NaN where they are not known
    inputs: JointInputs
    event: Event
    output_labels: tuple[str, ...]
    graph: tuple[Graph, list[Expr]] | None  # of a traced g, with its outputs
    seed: int
    shared: tuple[str, ...]  # the inputs that are one for the whole die
    calls: Sequence[tuple[np.ndarray, np.ndarray]]  # points and outputs, if there are such inputs

"""What a result keeps of its run, to work out modes and tails when they are first asked for."""

from dataclasses import dataclass

import numpy as np

from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph
from fastrare.inputs.joint import JointInputs
from fastrare.results.estimates import Estimate, Failures


@dataclass(frozen=True, eq=False)
class Evidence:
    estimate: Estimate
    failures: Failures
    outputs: np.ndarray  # at the failures; NaN where they are not known
    inputs: JointInputs
    event: Event
    output_labels: tuple[str, ...]
    graph: tuple[Graph, list[Expr]] | None  # of a traced g, with its outputs

"""What the outside programs that compute g have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastrare.base.errors import Caveat, InputError, ModelError
from fastrare.graph.formula import Formula
from fastrare.inputs.declared import Linking
from fastrare.inputs.joint import JointInputs
from fastrare.models.function import FunctionModel, formula_texts
from fastrare.models.model import Model
from fastrare.models.parameters import Parameters

LOG_CHARACTERS = 20_000
TYPICAL_POINTS = 3

Point = Mapping[str, float]


class CallFailed(ModelError):
    """One call crashed, hung or did not converge. `outputs` has what it did give, if anything."""

    def __init__(self, reason: str, log: str = "", outputs: Any = None) -> None:
        super().__init__(f"{reason}\n{log[-LOG_CHARACTERS:]}".strip())
        self.outputs = outputs


class Simulator(ABC):
    """Takes one point by name, and gives its outputs. It is never traced."""

    label: str

    def _prepared(self, inputs: Any, limited: Sequence[str]) -> tuple["Simulator", Any]:
        """The simulator for a problem with these inputs and limits on these outputs, and the
        inputs with those it adds."""
        return self, inputs

    def _with_idle_inputs(self) -> "Simulator":
        """With those inputs too that it finds to have no effect."""
        return self

    @abstractmethod
    def _check(self, random: Sequence[str]) -> None:
        """Refuses inputs that it would silently ignore."""

    @abstractmethod
    def _identity(self) -> Mapping[str, Any]:
        """JSON data that changes when the outputs could."""

    def _parameters(self) -> Parameters:
        return {}

    @abstractmethod
    def __call__(self, /, **values: float) -> Any: ...

    def _verify(self, points: Sequence[Point], designs: Sequence[Point]) -> list[str]:
        """As `Model.verify`. The first of `points` is nominal, and the others are typical."""
        return []

    def _die_wide(self, random: Sequence[str]) -> list[str]:
        return []

    def _caveats(self) -> list[Caveat]:
        return []

    def _close(self) -> None:  # noqa: B027
        """Ends the processes that it keeps between calls."""


class Elsewhere(Simulator):
    """In place of a g whose runs are made on another machine or in a lab."""

    label = "runs made elsewhere"

    def _check(self, random: Sequence[str]) -> None:
        """Any inputs will do."""

    def _identity(self) -> Mapping[str, Any]:
        return {}

    def __call__(self, /, **values: float) -> Any:
        raise InputError("This problem has no g to call. Ask and tell its runs with fr.Campaign.")

    def __repr__(self) -> str:
        return "None"


class SimulatorModel(FunctionModel):
    def __init__(self, simulator: Simulator, inputs: JointInputs) -> None:
        super().__init__(simulator, inputs.names, vectorized=False)
        simulator._check(list(inputs.random))
        self.label, self._inputs = simulator.label, inputs
        self.can_be_called = not isinstance(simulator, Elsewhere)

    def verify(self, designs: Sequence[Point] = ()) -> list[str]:
        names = self._inputs.names
        points = self._inputs.physical(nominal_and_typical(self._inputs.dim))
        return self.g._verify([dict(zip(names, x, strict=True)) for x in points.tolist()], designs)

    def fingerprint(self) -> Any:
        return self.g._identity()

    def parameters(self) -> Parameters:
        return self.g._parameters()

    def die_wide(self) -> list[str]:
        return self.g._die_wide(list(self._inputs.random))

    def caveats(self) -> list[Caveat]:
        return self.g._caveats()

    def close(self) -> None:
        self.g._close()


def nominal_and_typical(dim: int) -> np.ndarray:
    """The origin of standard normal space, and a few fixed points at which to see an output's spread."""
    return np.vstack(
        [np.zeros(dim), np.random.default_rng(0).standard_normal((TYPICAL_POINTS, dim))]
    )


def model_of(
    g: Any,
    inputs: Any,
    dim: int | None,
    linking: Linking,
    vectorized: bool,
    limited: Sequence[str],
) -> tuple[Model, JointInputs]:
    """Whatever the user gave as g, and its inputs, which a netlist or a formula may add to."""
    g = Elsewhere() if g is None else g
    if isinstance(g, Simulator):
        simulator, inputs = g._prepared(inputs, limited)
        joint = JointInputs(inputs, dim, linking)
        return SimulatorModel(simulator, joint), joint
    if dim is None and inputs is None and (texts := formula_texts(g)):
        dim = max((int(x[1:]) for text in texts for x in Formula(text, None).names), default=1)
    joint = JointInputs(inputs, dim, linking)
    return FunctionModel(g, joint.names, vectorized, joint.fields), joint

"""What the rest of the library asks of g, whatever it is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastrare.base.errors import Caveat
from fastrare.graph.nodes import Expr
from fastrare.models.outputs import Outputs, read_batch, read_point, stack_points
from fastrare.models.parameters import Parameters


class Model(ABC):
    g: Any
    vectorized: bool
    label: str | None = None  # of an outside program, which is not traced and needs no GIL
    can_be_called = True
    tensor_type: str | None = None  # of the tensors that g takes, once it has been called

    @abstractmethod
    def call(self, x: np.ndarray) -> Any:
        """What g returns for one batch or, if not vectorized, for one point."""

    def __call__(self, x: np.ndarray) -> Outputs | None:
        if self.vectorized:
            return read_batch(self.call(x), len(x))
        return stack_points([read_point(self.call(point)) for point in np.ascontiguousarray(x)])

    @abstractmethod
    def trace(self, inputs: Sequence[Expr]) -> Outputs:
        """g's outputs as expressions. Raises `Untraceable`, with the reason."""

    @abstractmethod
    def on_tensors(self, x: Any) -> Any:
        """What a g written in torch returns, with autograd left on."""

    @abstractmethod
    def fingerprint(self) -> Any:
        """JSON data that changes when the outputs could, or None."""

    @abstractmethod
    def parameters(self) -> Parameters:
        """What else the outputs depend on, though g may change some of it by itself."""

    def verify(self, designs: Sequence[Mapping[str, float]] = ()) -> list[str]:
        """Raises if it is not the model that the user wrote. Gives notes on how that was checked.

        `designs` are other values of its constants, at which it must be so too.
        """
        return []

    def die_wide(self) -> list[str]:
        """The random inputs that it knows to be one for the whole die."""
        return []

    def caveats(self) -> list[Caveat]:
        return []

    def close(self) -> None:  # noqa: B027
        """Ends the processes that it keeps between calls."""

"""What the outside programs that compute g have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from fastrare.errors import ModelError
from fastrare.result import Caveat

LOG_CHARACTERS = 20_000


class CallFailed(ModelError):
    """One call crashed, hung or did not converge. `outputs` has what it did give, if anything."""

    def __init__(self, reason: str, log: str = "", outputs: Any = None) -> None:
        super().__init__(f"{reason}\n{log[-LOG_CHARACTERS:]}".strip())
        self.outputs = outputs


class Simulator(ABC):
    """Takes one point by name, and gives its outputs. It is never traced."""

    label: str

    def _prepared(self, inputs: Any) -> tuple["Simulator", Any]:
        """The simulator for a problem with these inputs, and the inputs with those it adds."""
        return self, inputs

    @abstractmethod
    def _check(self, random: Sequence[str]) -> None:
        """Refuses inputs that it would silently ignore."""

    @abstractmethod
    def _identity(self) -> Mapping[str, Any]:
        """JSON data that changes when the outputs could."""

    def _sources(self) -> list[Path | Callable[..., Any]]:
        """Other files and functions that the outputs may depend on."""
        return []

    @abstractmethod
    def __call__(self, /, **values: float) -> Any: ...

    def _caveats(self) -> list[Caveat]:
        return []

    def _close(self) -> None:  # noqa: B027
        """Ends the processes that it keeps between calls."""

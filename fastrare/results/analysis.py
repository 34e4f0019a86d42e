"""What a result says beyond its probability."""

from dataclasses import dataclass, field
from typing import Protocol

from fastrare.results.chips import Dies
from fastrare.results.curves import Profile, Tail
from fastrare.results.design_values import DesignValue
from fastrare.results.modes import CutSet, Mode
from fastrare.results.reweighting import StoredSample
from fastrare.results.sensitivities import Sensitivities


@dataclass(frozen=True)
class FailureAnalysis:
    """From the failing samples that a result holds."""

    modes: list[Mode] = field(default_factory=list)
    tails: list[Tail] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)  # the mode of each failing sample
    cut_sets: list[CutSet] = field(default_factory=list)


@dataclass(frozen=True)
class InputAnalysis:
    """How the probability, and the outputs' quantiles, follow from the inputs' distributions."""

    sensitivities: Sensitivities = field(default_factory=Sensitivities)
    moments: dict[str, tuple[float, float]] = field(default_factory=dict)  # mean and deviation
    profiles: list[Profile] = field(default_factory=list)
    sample: StoredSample | None = None
    design_values: dict[str, DesignValue] = field(default_factory=dict)
    shortfalls: dict[str, float] = field(default_factory=dict)  # by output and side


class Analysis(Protocol):
    """A run works each part out when it is first asked for."""

    @property
    def of_failures(self) -> FailureAnalysis: ...
    @property
    def of_inputs(self) -> InputAnalysis: ...
    @property
    def of_dies(self) -> dict[str, Dies] | None:
        """None if no input is shared. By output and side, and under "" for the whole event."""


@dataclass(frozen=True)
class StoredAnalysis:
    """All parts as plain data."""

    of_failures: FailureAnalysis = field(default_factory=FailureAnalysis)
    of_inputs: InputAnalysis = field(default_factory=InputAnalysis)
    of_dies: dict[str, Dies] | None = None

"""Very small failure probabilities, fast and with honest error bars.

The names in `__all__` are the public interface. Submodules other than `problems` and `plots` are internal.
"""

from importlib import import_module
from typing import Any

from fastrare import methods as _methods
from fastrare import problems
from fastrare.api import estimate, golden
from fastrare.campaign.campaign import Campaign
from fastrare.certifying import certify
from fastrare.checking import Check, check
from fastrare.comparison import Comparison, Score, compare
from fastrare.definition.files.toml import load_problem
from fastrare.definition.problem import Problem
from fastrare.design.questions import quantile, solve, sweep
from fastrare.errors import Caveat, DeviceError, FastrareError, InputError, JournalError, ModelError
from fastrare.inputs.derived import Empirical, Maximum
from fastrare.inputs.distributions import (
    Exponential,
    Frechet,
    Gumbel,
    LogNormal,
    Normal,
    Rayleigh,
    Triangular,
    TruncatedNormal,
    Uniform,
    Weibull,
)
from fastrare.inputs.field import RandomField
from fastrare.inputs.tabulated import Beta, Gamma, StudentT
from fastrare.models.command import Command
from fastrare.models.spice.ngspice import Ngspice
from fastrare.results.answers import Solution, Sweep
from fastrare.results.findings import CutSet, Mode, Tail
from fastrare.results.result import Result
from fastrare.runtime.export import export_samples

__version__ = "0.1.0"
__all__ = [
    "Campaign",
    "Caveat",
    "Beta",
    "CutSet",
    "Empirical",
    "Frechet",
    "Gamma",
    "Maximum",
    "RandomField",
    "Rayleigh",
    "StudentT",
    "Triangular",
    "Check",
    "Command",
    "Comparison",
    "DeviceError",
    "Exponential",
    "FastrareError",
    "Gumbel",
    "InputError",
    "JournalError",
    "LogNormal",
    "Mode",
    "ModelError",
    "Ngspice",
    "Normal",
    "Problem",
    "Result",
    "Score",
    "Tail",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "Solution",
    "Sweep",
    "quantile",
    "solve",
    "sweep",
    "certify",
    "check",
    "compare",
    "estimate",
    "export_samples",
    "golden",
    "load_flow",
    "load_problem",
    "plots",
    "problems",
    *_methods.CLASSES,
]


def __getattr__(name: str) -> Any:
    if name in _methods.CLASSES:
        return _methods.method_class(_methods.CLASSES[name])
    if name == "load_flow":
        from fastrare.flows.files import load_flow

        return load_flow
    if name == "plots":
        return import_module("fastrare.plots")
    raise AttributeError(f"module 'fastrare' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

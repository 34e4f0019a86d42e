"""Very small failure probabilities, fast and with honest error bars.

The names in `__all__` are the public interface. Submodules other than `problems` and `plots` are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastrare import methods as _methods
from fastrare import problems
from fastrare.answers.array_yield import ArrayYield
from fastrare.answers.design import Solution, Sweep
from fastrare.answers.lifetime import Lifetime
from fastrare.answers.optimum import Optimum
from fastrare.answers.result import Result
from fastrare.api.certify import certify
from fastrare.api.check import Check, check
from fastrare.api.compare import Comparison, Score, compare
from fastrare.api.estimate import estimate
from fastrare.api.fit import Fits, fit
from fastrare.api.golden import golden
from fastrare.base.errors import (
    Caveat,
    DeviceError,
    FastrareError,
    InputError,
    JournalError,
    ModelError,
)
from fastrare.campaign.campaign import Campaign
from fastrare.definition.files.toml import load_problem
from fastrare.definition.observed import Observed
from fastrare.definition.problem import Problem
from fastrare.design.questions import array_yield, lifetime, optimize, quantile, solve, sweep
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
from fastrare.results.curves import Tail
from fastrare.results.modes import CutSet, Mode
from fastrare.runtime.journal.export import export_samples

if TYPE_CHECKING:  # for editors and the manual; at run time these load on first use
    from fastrare import plots
    from fastrare.flows.files import load_flow
    from fastrare.methods.adaptive_is import AdaptiveIS
    from fastrare.methods.auto import Auto, Kriging
    from fastrare.methods.cross_entropy import CrossEntropy
    from fastrare.methods.directional import Directional
    from fastrare.methods.dnf import DNF
    from fastrare.methods.form import FORM
    from fastrare.methods.line_sampling import LineSampling
    from fastrare.methods.monte_carlo import LatinHypercube, MonteCarlo
    from fastrare.methods.nofis import NOFIS
    from fastrare.methods.rein import REIN
    from fastrare.methods.reuse import Reuse
    from fastrare.methods.scaled_sigma import ScaledSigma
    from fastrare.methods.sir import SIR
    from fastrare.methods.sorm import SORM
    from fastrare.methods.subset import Subset
    from fastrare.methods.suc import SUC

__version__ = "0.2.0"
__all__ = [
    "DNF",
    "FORM",
    "NOFIS",
    "REIN",
    "SIR",
    "SORM",
    "SUC",
    "AdaptiveIS",
    "ArrayYield",
    "Auto",
    "Beta",
    "Campaign",
    "Caveat",
    "Check",
    "Command",
    "Comparison",
    "CrossEntropy",
    "CutSet",
    "DeviceError",
    "Directional",
    "Empirical",
    "Exponential",
    "FastrareError",
    "Fits",
    "Frechet",
    "Gamma",
    "Gumbel",
    "InputError",
    "JournalError",
    "Kriging",
    "LatinHypercube",
    "Lifetime",
    "LineSampling",
    "LogNormal",
    "Maximum",
    "Mode",
    "ModelError",
    "MonteCarlo",
    "Ngspice",
    "Normal",
    "Observed",
    "Optimum",
    "Problem",
    "RandomField",
    "Rayleigh",
    "Result",
    "Reuse",
    "ScaledSigma",
    "Score",
    "Solution",
    "StudentT",
    "Subset",
    "Sweep",
    "Tail",
    "Triangular",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "array_yield",
    "certify",
    "check",
    "compare",
    "estimate",
    "export_samples",
    "fit",
    "golden",
    "lifetime",
    "load_flow",
    "load_problem",
    "optimize",
    "plots",
    "problems",
    "quantile",
    "solve",
    "sweep",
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

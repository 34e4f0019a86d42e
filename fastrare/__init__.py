"""Very small failure probabilities, fast and with honest error bars.

The names in `__all__` are the public interface. Submodules other than `problems` are internal.
"""

from fastrare import problems
from fastrare.api import golden
from fastrare.errors import FastrareError, InputError, ModelError
from fastrare.inputs.distributions import (
    Exponential,
    Gumbel,
    LogNormal,
    Normal,
    TruncatedNormal,
    Uniform,
    Weibull,
)
from fastrare.problem import Problem
from fastrare.result import Caveat, Result

__version__ = "0.1.0"
__all__ = [
    "Caveat",
    "Exponential",
    "FastrareError",
    "Gumbel",
    "InputError",
    "LogNormal",
    "ModelError",
    "Normal",
    "Problem",
    "Result",
    "TruncatedNormal",
    "Uniform",
    "Weibull",
    "golden",
    "problems",
]

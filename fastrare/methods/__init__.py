"""The methods by name. Each is imported when first used, since most need Numba."""

from importlib import import_module
from typing import Any

from fastrare.errors import InputError, unknown
from fastrare.methods.base import Method

# name: module and class
REGISTRY = {
    "auto": "subset.Subset",
    "mc": "monte_carlo.MonteCarlo",
    "lhs": "monte_carlo.LatinHypercube",
    "subset": "subset.Subset",
    "scaled-sigma": "scaled_sigma.ScaledSigma",
    "cross-entropy": "cross_entropy.CrossEntropy",
    "adaptive-is": "adaptive_is.AdaptiveIS",
    "form": "form.FORM",
    "sorm": "sorm.SORM",
    "line-sampling": "line_sampling.LineSampling",
}
CLASSES = {path.partition(".")[2]: name for name, path in REGISTRY.items()}


def method_class(name: str) -> Any:
    module, _, attribute = REGISTRY[name].partition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def resolve(method: Any) -> Method:
    if isinstance(method, str):
        if method not in REGISTRY:
            raise unknown("method", method, REGISTRY)
        return method_class(method)()
    if not isinstance(method, Method):
        raise InputError(f"method must be a name or an object such as fr.Subset(), not {method!r}.")
    return method

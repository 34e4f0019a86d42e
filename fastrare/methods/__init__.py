"""The methods by name. Each is imported when first used, since most need Numba."""

from importlib import import_module
from typing import Any

from fastrare.base.errors import InputError, unknown
from fastrare.methods.base import Method
from fastrare.methods.own import Own

# name: module and class
REGISTRY = {
    "auto": "auto.Auto",
    "kriging": "auto.Kriging",
    "mc": "monte_carlo.MonteCarlo",
    "lhs": "monte_carlo.LatinHypercube",
    "subset": "subset.Subset",
    "scaled-sigma": "scaled_sigma.ScaledSigma",
    "cross-entropy": "cross_entropy.CrossEntropy",
    "adaptive-is": "adaptive_is.AdaptiveIS",
    "form": "form.FORM",
    "sorm": "sorm.SORM",
    "line-sampling": "line_sampling.LineSampling",
    "directional": "directional.Directional",
    "nofis": "nofis.NOFIS",
    "rein": "rein.REIN",
    "sir": "sir.SIR",
    "suc": "suc.SUC",
    "dnf": "dnf.DNF",
}
# Where each class is, with the one that cannot run without an argument.
CLASSES = {path.rpartition(".")[2]: path for path in (*REGISTRY.values(), "reuse.Reuse")}


def method_class(path: str) -> Any:
    module, _, attribute = path.rpartition(".")
    return getattr(import_module(f"{__name__}.{module}"), attribute)


def resolve(method: Any) -> Method:
    if isinstance(method, str):
        if method not in REGISTRY:
            raise unknown("method", method, REGISTRY)
        return method_class(REGISTRY[method])()
    if callable(method) and not isinstance(method, type):
        return Own(method)
    if not isinstance(method, Method):
        raise InputError(
            f"method must be a name, an object such as fr.Subset(), or a function, not {method!r}."
        )
    return method

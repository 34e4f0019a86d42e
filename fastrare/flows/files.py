"""Reads stored flows."""

from os import PathLike

import numpy as np
from safetensors import SafetensorError, safe_open

from fastrare.base.errors import InputError
from fastrare.flows.coupling import CouplingFlow
from fastrare.flows.flow import FORMAT, Flow
from fastrare.flows.planar import PlanarFlow

_KINDS = {flow.kind: flow for flow in (CouplingFlow, PlanarFlow)}


def load_flow(path: str | PathLike[str]) -> Flow:
    """Reads a flow that `Result.flow.save` wrote.

    Args:
        path: A safetensors file, which holds no code.

    Returns:
        The flow, with `sample(n, rng)`, `log_prob(u)` and `save(path)`, in standard normal space.

    Examples:
        >>> import fastrare as fr
        >>> trained = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 5000, "rein", rng=0)
        >>> trained.flow.save("flow.safetensors")
        >>> fr.load_flow("flow.safetensors").sample(3, rng=0).shape
        (3, 2)
    """
    try:
        with safe_open(str(path), "numpy") as file:
            facts = file.metadata() or {}
            weights = file.get_tensor("weights") if "fastrare-flow" in facts else None
    except (OSError, SafetensorError, TypeError) as error:
        raise InputError(f"{path} cannot be read as a safetensors file: {error}.") from error
    if weights is None:
        raise InputError(f"{path} is a safetensors file, but not a flow saved by fastrare.")
    return rebuilt(weights, facts, path)


def rebuilt(weights: np.ndarray, facts: dict[str, str], path: str | PathLike[str]) -> Flow:
    if (version := facts.pop("fastrare-flow")) != str(FORMAT):
        raise InputError(
            f"{path} has format {version}, and this release reads {FORMAT}. Upgrade fastrare."
        )
    try:
        if not np.isfinite(weights).all():
            raise ValueError("some weights are not finite")
        kind = _KINDS[facts.pop("kind")]
        return kind(weights, **{name: int(value) for name, value in facts.items()})
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The flow in {path} is damaged: {error}.") from error

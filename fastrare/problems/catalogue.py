"""The catalogue: each problem's function, event and reference."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fastrare.base.errors import InputError, unknown
from fastrare.definition.problem import Problem
from fastrare.inputs.distributions import Exponential, Normal
from fastrare.problems import closed_form as f
from fastrare.problems import darcy, y_branch


@dataclass(frozen=True)
class Entry:
    """One benchmark problem, and where its reference comes from."""

    g: Callable[..., Any]
    dim: int
    reference: float
    source: str
    summary: str
    options: dict[str, Any] = field(default_factory=dict)
    traceable: bool = True
    # For a problem that has other dimensions: the least of them, and the reference at each.
    least_dim: int | None = None
    reference_at: Callable[[int], float | None] = lambda dim: None


_FRAME_INPUTS = {f"F{floor}": Normal(mean=2e3, std=800) for floor in range(1, 35)} | {
    f"EI{side}_{floor}": Normal(mean=2e7, std=4e6) for floor in range(1, 35) for side in (1, 2)
}

_OSCILLATOR_INPUTS = {
    name: Normal(mean=mean, std=std)
    for name, mean, std in zip(
        "m c1 c2 r F t".split(),
        (1, 1, 0.1, 0.5, 0.45, 1),
        (0.05, 0.1, 0.01, 0.05, 0.075, 0.2),
        strict=True,
    )
}

# fmt: off
ENTRIES = {
    "leaf": Entry(f.leaf, 2, 4.7934e-6, "noncentral chi-squared", "two discs far from the origin"),
    "cube": Entry(f.cube, 6, 2.1516e-9, "closed form", "all inputs beyond 1.8"),
    "rosen": Entry(f.rosen, 10, 4.688e-4, "the NOFIS authors' 5e9 samples, ±0.07%",
                   "a thin band of Rosenbrock's function", {"fails_between": (3.48, 3.52)}),
    "levy": Entry(f.levy, 20, 3.594e-6, "convolution, confirmed by tilted sampling",
                  "small values of Levy's function", {"fails_between": (0, 6)}),
    "powell": Entry(f.powell, 40, 3.144e-5, "convolution", "small values of Powell's function",
                    {"fails_below": 4}),
    "band": Entry(f.band, 2, 2.9540e-4, "closed form", "an annulus",
                  {"fails_between": (16, 20.25)}),
    "wave": Entry(f.wave, 2, 7.9512e-3, "proved bounds", "a winding ridge", {"fails_below": 0.001}),
    "fork": Entry(f.fork, 2, 2.0107e-2, "proved bounds", "a ridge that splits",
                  {"fails_below": -0.6}),
    "ring": Entry(f.ring, 2, 1.5498e-7, "closed form", "everything beyond radius 5.6"),
    "two-sided": Entry(f.two_sided, 100, 5.7330e-7, "closed form", "two opposite half spaces",
                       least_dim=1, reference_at=lambda dim: 5.7330e-7),
    "nonlinear": Entry(f.nonlinear, 100, 3.448e-7, "quadrature", "a half space, strongly curved",
                       least_dim=9, reference_at={200: 3.605e-7, 300: 3.659e-7}.get),
    "frame": Entry(f.frame, 102, 2.539e-7, "conditional importance sampling, ±0.04%",
                   "the sway of a 34-storey frame", {"inputs": _FRAME_INPUTS}),
    "four-branch": Entry(f.four_branch, 2, 2.2228e-3, "quadrature", "a series system of four"),
    "parabola": Entry(f.parabola, 2, 3.0163e-3, "quadrature", "two design points"),
    "darcy": Entry(darcy.peak_pressure, 4, 4.271e-3, "root finding along 20,480 directions, ±0.3%",
                   "the peak pressure of a flow through a random medium", {"fails_above": 0.082}, False),
    "oscillator": Entry(f.oscillator, 6, 1.8030e-6, "quadrature",
                        "a nonlinear oscillator, rebuilt",
                        {"inputs": _OSCILLATOR_INPUTS, "fails_below": 0.194}),
    "y-branch": Entry(y_branch.transmission, 26, 4.26e-5, "cross-entropy and line sampling, ±1%",
                      "the transmission of a photonic splitter, rebuilt", {"fails_below": 0.4037}, False),
    "cells": Entry(f.cells, 33, 9.9051e-14, "quadrature", "the worst of 32 cells under a shared shift"),
    "delays": Entry(f.delays, 20, 1.1622e-13, "closed form", "a sum of exponentials",
                    {"inputs": [Exponential(mean=1)] * 20, "fails_above": 72}),
    "redundant": Entry(f.redundant, 11, 4.0424e-14, "quadrature", "ten members in parallel under one load"),
    "ratio": Entry(f.ratio, 25, 5.2053e-13, "closed form", "a ratio of two variances", {"fails_above": 90}),
    "bowl": Entry(f.bowl, 40, 2.7510e-15, "quadrature", "a paraboloid in three directions"),
}
# fmt: on


# By `python -m bench.sieve references`, for each problem that can be traced.
MEASURED = Path(__file__).with_name("measured.json")


def measured() -> dict[str, dict[str, Any]]:
    """The `samples` and `hits` of a long golden run, and the `proved` bounds or None."""
    return dict(json.loads(MEASURED.read_text()))


def names() -> list[str]:
    """The names of the catalogue's problems.

    Examples:
        >>> import fastrare as fr
        >>> "leaf" in fr.problems.names()
        True
    """
    return list(ENTRIES)


def get(name: str, *, dim: int | None = None, trace: bool = True) -> Problem:
    """A benchmark problem, with its `reference`.

    Args:
        name: One of `names()`.
        dim: Another number of inputs, for "two-sided" and "nonlinear".
        trace: False makes it a black box.

    Returns:
        A new problem.

    Examples:
        >>> import fastrare as fr
        >>> fr.problems.get("two-sided", dim=500).dim
        500
    """
    if name not in ENTRIES:
        raise unknown("problem", name, ENTRIES)
    entry = ENTRIES[name]
    reference: float | None = entry.reference
    if dim is not None and dim != entry.dim:
        if entry.least_dim is None or dim < entry.least_dim:
            allowed = f"at least {entry.least_dim}" if entry.least_dim else entry.dim
            raise InputError(f"{name} has dimension {allowed}, not {dim}.")
        reference = entry.reference_at(dim)
    return Problem(
        entry.g,
        dim=dim or entry.dim,
        trace=trace and entry.traceable,
        name=name,
        reference=reference,
        reference_source=entry.source if reference else None,
        **entry.options,
    )

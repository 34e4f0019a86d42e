"""Polynomials that stand in, in a rough screen, for costly functions of one normal.

An input's transform is such a function. The polynomial is NaN beyond its reach, where float64
takes over, and its error is of the size of the rough generator's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from fastrare import _engine
from fastrare.graph.nodes import Graph, Row, count_uses, operands
from fastrare.graph.ops import OPS
from fastrare.graph.table import Table

DEGREES = 3, 8, 13, 18  # an instruction takes the first four factors, and each further one five
INSTRUCTION_COST = 1.5  # in passes of an addition
_COSTS = {
    **dict.fromkeys("add sub mul neg abs min max select".split(), 0.7),
    **dict.fromkeys(("div", "sqrt"), 2.0),
    **dict.fromkeys("exp expm1 log log1p sin cos atan tanh expit".split(), 5.0),
    **dict.fromkeys("pow cbrt asinh erf erfc ndtr log_ndtr ndtri gammaln".split(), 14.0),
}
TABLE_COST = 40.0
TOLERANCE = 1e-3  # in standard deviations of the normal, by the function's slope
BEYOND = 1e-3  # the share of samples that lie beyond the reach of some fit
MOST_VALUES = 2**22  # of the linear forms' factors
POINTS = 256


@dataclass(frozen=True)
class Fit:
    """A row is about a polynomial in (its `base` row − mean) / deviation."""

    base: int
    mean: float
    deviation: float
    reach: float
    factors: tuple[float, ...]  # the highest power first


def find_fits(graph: Graph, output: int, dim: int) -> dict[int, Fit]:
    rows = graph.rows
    used = [id for id, uses in enumerate(count_uses(graph, [output])) if uses]
    forms = _linear_forms(rows, used, dim)
    bases: dict[int, int] = {}  # for a row that is a function of one form
    for id in used:
        varying = [arg for arg in operands(rows[id]) if rows[arg][0] != "const"]
        own = {bases.get(arg) for arg in varying}
        if len(own) == 1 and None not in own and _cost(rows[id]):
            bases[id] = bases[varying[0]]
        elif id in forms and rows[id][0] != "const":
            bases[id] = id
    ends = {arg for id in used if bases.get(id, id) == id for arg in operands(rows[id])}
    chains = {
        id: _chain(rows, id, bases[id]) for id in sorted(ends) if id in bases and id not in forms
    }
    costs = {id: sum(map(_cost, chain)) for id, chain in chains.items()}
    worthy = [id for id, cost in costs.items() if cost > 2 * INSTRUCTION_COST + 1]
    reach = -NormalDist().inv_cdf(BEYOND / (2 * max(len(worthy), 10)))
    found, polynomial = {}, cache(_polynomial)
    for id in worthy:
        form = forms[bases[id]]
        mean, deviation = float(form[-1]), float(np.linalg.norm(form[:-1]))
        alike = (
            float(f"{mean:.9g}"),
            float(f"{deviation:.9g}"),
        )  # so that like inputs are fitted once
        if deviation > 0 and (factors := polynomial(chains[id], *alike, reach, costs[id])):
            found[id] = Fit(bases[id], *alike, reach, factors)
    return found


def _cost(row: Row) -> float:
    return TABLE_COST if isinstance(row[0], Table) else _COSTS.get(row[0], 0.0)


def _linear_forms(rows: Sequence[Row], used: Sequence[int], dim: int) -> dict[int, np.ndarray]:
    """The factors of each linear row, and then its constant. None at all if no function is costly."""
    forms: dict[int, np.ndarray] = {}
    if not any(_cost(rows[id]) > 2 for id in used):
        return forms
    for id in used:
        op, *args = rows[id]
        if len(forms) * dim > MOST_VALUES:
            break
        if op in ("const", "input"):
            forms[id] = np.zeros(dim + 1)
            forms[id][-1 if op == "const" else args[0]] = args[0] if op == "const" else 1
        elif op in ("add", "sub", "neg", "mul", "div") and all(arg in forms for arg in args):
            scales = [rows[arg][1] if rows[arg][0] == "const" else forms[arg] for arg in args]
            is_linear = rows[args[-1]][0] == "const" or (
                op == "mul" and rows[args[0]][0] == "const"
            )
            with np.errstate(all="ignore"):
                if op not in ("mul", "div"):
                    forms[id] = OPS[op].function(*(forms[arg] for arg in args))
                elif is_linear:
                    forms[id] = OPS[op].function(*scales)
    return forms


def _chain(rows: Sequence[Row], end: int, base: int) -> tuple[Row, ...]:
    """The rows from `base`, which becomes row 0, to `end`."""
    ids, waiting = {base}, [end]
    while waiting:
        if (id := waiting.pop()) not in ids:
            ids.add(id)
            waiting += operands(rows[id])
    order = [base, *sorted(ids - {base})]
    places = {id: place for place, id in enumerate(order)}
    own = (
        (rows[id][0], *(places[a] for a in operands(rows[id]))) if operands(rows[id]) else rows[id]
        for id in order[1:]
    )
    return ("input", 0), *own


def _values(chain: Sequence[Row], x: np.ndarray) -> np.ndarray:
    values: list[Any] = [x]
    for op, *args in chain[1:]:
        if op == "const":
            values.append(args[0])
        elif op == "select":
            values.append(np.where(values[args[0]] > 0, values[args[1]], values[args[2]]))
        else:
            values.append(OPS[op].function(*(values[arg] for arg in args)))
    return np.asarray(values[-1])


@np.errstate(all="ignore")
def _polynomial(
    chain: tuple[Row, ...], mean: float, deviation: float, reach: float, cost: float
) -> tuple[float, ...] | None:
    """Of the least degree that is close enough, if that is cheaper than the function."""
    nodes = np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)[::-1]
    y = _values(chain, mean + deviation * reach * nodes)
    if not np.isfinite(y).all() or not _is_smooth(
        chain, mean - deviation * reach, mean + deviation * reach
    ):
        return None
    slopes = np.abs(np.gradient(y, reach * nodes))
    allowed = TOLERANCE * (slopes + np.mean(slopes[np.abs(reach * nodes) < 2]))
    for count, degree in enumerate(DEGREES, 1):
        if count * INSTRUCTION_COST + 1 > cost or not allowed.min() > 0:
            break
        series = chebyshev.chebfit(nodes, y, degree, w=allowed.min() / allowed)
        factors = np.pad(chebyshev.cheb2poly(series), (0, degree))[
            : degree + 1
        ] / reach ** np.arange(degree + 1)
        if (np.abs(np.polyval(factors[::-1], reach * nodes) - y) <= allowed).all():
            return tuple(factors[::-1].tolist())
    return None


def _is_smooth(chain: tuple[Row, ...], low: float, high: float) -> bool:
    """Whether intervals show that no spike, pole or NaN lies between the points of the fit."""
    edges = np.linspace(low, high, 4 * POINTS + 1)
    boxes = np.stack([edges[:-1], edges[1:]], axis=1)[:, None]
    enclosure = _engine.Enclosure(
        [row[:2] if row[0] == "const" else row for row in chain], [len(chain) - 1], 1
    )
    lows, highs, nans = (part[:, 0] for part in enclosure.bounds(boxes, by_slopes=True))
    y = _values(chain, edges)
    steps = np.abs(np.diff(y))
    beyond = np.maximum(highs - np.maximum(y[:-1], y[1:]), np.minimum(y[:-1], y[1:]) - lows)
    return bool(not nans.any() and (beyond <= 2 * (steps + steps.mean())).all())

"""Any function of one varying argument as a table, over the range that the argument takes."""

import math
import sys
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from fastrare.graph.nodes import Node, Untraceable
from fastrare.graph.piecewise import DEGREE, fit_pieces
from fastrare.graph.pilot import TYPICAL, pilot_values
from fastrare.graph.table import Table
from fastrare.graph.tracer import FUNCTIONS, Tracer, elementwise, lift

TOLERANCE = 1e-12  # of a piece's largest value
ROUNDING = 64 * 2.0**-53  # of the argument, which the function itself cannot do better than
SMALLEST = 1e-290
TOUCHING = 1e-3  # of its width: a piece that ends so near a zero is halved, to keep the digits
MOST_OPEN = 512
MOST_OCTAVES = 64  # on each side of 0
MOST_IN_HOLES = 0.05  # of typical points


@dataclass(frozen=True)
class Curve:
    """`function` works element by element, and is smooth between the `knots`."""

    name: str
    function: Callable[..., Any]
    knots: Sequence[float] | np.ndarray = ()
    degree: int | None = None  # of a spline
    least: float = 0.0  # the size below which its error is absolute

    def __call__(self, *args: Any) -> Tracer:
        """Elements with the same constant arguments share a table."""
        if any(lift(arg).is_complex for arg in args):
            raise Untraceable(f"it calls {self.name} on complex numbers")
        result = elementwise(_Arguments, *args)
        groups = defaultdict(list)
        for index, item in np.ndenumerate(result.items):
            groups[item.constants].append((index, item.varying))
        for constants, members in groups.items():
            if constants.count(None) > 1:
                raise Untraceable(f"it calls {self.name} with more than one argument that varies")
            if None in constants:
                nodes = [node for _, (node,) in members]
                values = list(map(self._table(constants, nodes), nodes))
            else:
                values = [float(self.function(*constants))] * len(members)
            for (index, _), value in zip(members, values, strict=True):
                result.items[index] = value
        return result

    def _table(self, constants: tuple[float | None, ...], nodes: list[Node]) -> Table:
        def function(x: np.ndarray) -> np.ndarray:
            y = np.asarray(self.function(*(x if c is None else c for c in constants)))
            if y.dtype != float or y.shape != x.shape:
                raise Untraceable(f"{self.name} does not give one real number for each")
            return y

        x = pilot_values(nodes[0].graph, nodes)
        table = self._fitted(function, self._knots_around(x[np.isfinite(x)]))
        typical = x[:TYPICAL][np.isfinite(x[:TYPICAL])]
        if table.unknown[table.piece_of(typical)].sum() > MOST_IN_HOLES * len(typical):
            raise Untraceable(f"no table fits {self.name} where it is called")
        return table

    def _knots_around(self, x: np.ndarray) -> np.ndarray:
        """Its own, 0 and powers of two, from below the least of `x` to above the largest."""
        sizes = np.abs(x[x != 0]) if x.any() else np.ones(1)
        least, most = (math.frexp(size)[1] for size in (np.median(sizes), sizes.max()))
        octaves = 2.0 ** np.arange(least - 4, min(most + 2, least + MOST_OCTAVES, 1000))
        grid = np.r_[-octaves[::-1], 0.0, octaves]
        first, last = np.searchsorted(grid, [x.min(initial=grid[-1]), x.max(initial=grid[0])])
        grid = grid[max(min(first, last) - 2, 0) : max(first, last) + 2]
        own = np.asarray(self.knots, float)
        own = own[(grid[0] <= own) & (own <= grid[-1])]
        if len(own):  # a sliver next to one of its own could not be fitted
            after = np.searchsorted(own, grid).clip(max=len(own) - 1)
            gaps = np.minimum(np.abs(own[after] - grid), np.abs(own[after - 1] - grid))
            grid = grid[gaps > 1e-6 * np.maximum(np.abs(grid), octaves[0])]
        return np.union1d(grid, own)

    def _fitted(self, function: Callable[[np.ndarray], np.ndarray], knots: np.ndarray) -> Table:
        at_knots = function(knots)
        # A spline's rounding is that of its neighbouring values. Others keep their digits near 0.
        sizes = np.abs(at_knots[np.isfinite(at_knots) & np.isin(knots, self.knots)])
        least = float(np.mean(sizes)) if self.degree is not None and len(sizes) else self.least
        zeros = knots[(at_knots == 0) & (self.degree is None) & (not self.least)]

        def sample(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            y = function(x.ravel()).reshape(x.shape)
            size, width = np.abs(y).max(axis=1), x[:, -1] - x[:, 0]
            slope = np.ptp(y, axis=1) / width
            allowed = TOLERANCE * np.maximum(size, least) + ROUNDING * np.abs(x[:, 0]) * slope
            near = np.abs(x[:, [0, -1], None] - zeros) < TOUCHING * width[:, None, None]
            allowed[near.any(axis=(1, 2))] = 0.0
            return y, np.broadcast_to(allowed[:, None] + SMALLEST, x.shape)

        inner = fit_pieces(sample, knots, MOST_OPEN, DEGREE if self.degree is None else self.degree)
        return _closed(inner, knots, at_knots, least)


class _Arguments:
    def __init__(self, *args: Any) -> None:
        self.varying = [arg for arg in args if isinstance(arg, Node)]
        self.constants = tuple(None if isinstance(arg, Node) else arg for arg in args)


def _closed(inner: Table, knots: np.ndarray, at_knots: np.ndarray, least: float) -> Table:
    """With holes beyond the knots. A knot that its piece gets wrong has a piece to itself.

    An argument that is clamped rests on such a knot.
    """
    starts = np.r_[knots[0], inner.starts[1:]]
    fitted = inner.values(knots)
    size = np.abs(inner.factors[inner.piece_of(knots)]).sum(axis=1)
    close = np.abs(fitted - at_knots) <= 10 * TOLERANCE * np.maximum(size, least)
    alone = ~(close | (fitted == at_knots) | (np.isnan(fitted) & np.isnan(at_knots)))
    alone[-1] = True
    moved = np.isin(starts, knots[alone])
    starts[moved] = np.nextafter(starts[moved], math.inf)
    added = np.r_[-math.inf, np.nextafter(knots[-1], math.inf), knots[alone]]
    factors = np.zeros((len(added), inner.factors.shape[1]))
    factors[:, -1] = np.r_[math.nan, math.nan, at_knots[alone]]
    order = np.argsort(np.r_[starts, added])
    return Table(
        np.r_[starts, added][order],
        np.r_[inner.origins, np.zeros(len(added))][order],
        np.r_[inner.scales, np.zeros(len(added))][order],
        np.vstack([inner.factors, factors])[order],
        np.r_[inner.unknown, np.arange(len(added)) < 2][order],
    )


def each_result(name: str, function: Callable[..., Any], *args: Any) -> Any:
    """A curve for each of a function's results, and two for a complex one."""
    example = function(*(np.ones(1) for _ in args))

    def curve(pick: Callable[[Any], Any]) -> Tracer:
        return Curve(name, lambda *values: pick(function(*values)))(*args)

    if isinstance(example, tuple):
        return tuple(curve(itemgetter(i)) for i in range(len(example)))
    return curve(np.real) + 1j * curve(np.imag) if np.iscomplexobj(example) else curve(np.asarray)


def _special_functions() -> Any:
    return vars(sys.modules["scipy.special"]).values() if "scipy.special" in sys.modules else ()


def _of_ufunc(ufunc: np.ufunc, *args: Any) -> Any:
    """SciPy's special functions: gamma, Bessel's, the incomplete ones and the rest."""
    is_special = any(ufunc is each for each in _special_functions())
    if not is_special:
        raise Untraceable(f"it calls {ufunc.__name__}, which cannot be traced")
    return each_result(ufunc.__name__, ufunc, *args)


FUNCTIONS |= {"ufunc.tabulated": _of_ufunc, "i0": Curve("i0", np.i0)}

"""What each operation of a graph means, one row an operation.

The engine knows it by the same name in capitals (csrc/shared/ops.h).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

Apply = Callable[..., Any]  # an operation by name, on nodes or numbers: f("cos", a)
RISES, FALLS = (1,), (-1,)
_LOG_ROOT_TAU, _ERF = 0.5 * math.log(2 * math.pi), 2 / math.sqrt(math.pi)


@dataclass(frozen=True)
class Op:
    ufunc: str  # the NumPy or, failing that, SciPy function that defines it, and is traced to it
    # Its derivative by each operand, from `f`, its result and its operands. None where it is flat.
    slopes: Callable[..., tuple[Any, ...]] | None
    cuda: str = ""  # a function's name, or a form; by default, its own name
    # The interval rule: whether it rises or falls with each operand, or else the range that it has.
    directions: tuple[int, ...] = ()
    span: tuple[float, float] | None = None
    # From `f` and the operands: a value that is 0 where it jumps or blows up.
    edge: Callable[..., Any] | None = None
    whole: bool = False  # its results are whole numbers
    exact: bool = False  # it never rounds
    flattens: bool = False  # it can give one result over a whole range of an operand
    given: Callable[..., Any] | None = None  # a table's values, in place of a ufunc

    @property
    def function(self) -> Any:
        if self.given:
            return self.given
        if hasattr(np, self.ufunc):
            return getattr(np, self.ufunc)
        import scipy.special

        return getattr(scipy.special, self.ufunc)


class _Operations(dict[Any, Op]):
    def __missing__(self, table: Any) -> Op:
        """A table of table.py is an operation too, and describes itself."""
        return cast(Op, table.op)


def _gap(f: Apply, a: Any, b: Any) -> Any:
    return a - b


def _first(f: Apply, a: Any, *_: Any) -> Any:
    return a


def _from_whole(f: Apply, a: Any) -> Any:
    return f("abs", a - f("rint", a))


# A derivative of min, max or select is 1 for the branch that is taken, so gradients.py chooses.
# fmt: off
OPS = _Operations({
    "add": Op("add", lambda f, y, a, b: (1.0, 1.0), "{} + {}", (1, 1)),
    "sub": Op("subtract", lambda f, y, a, b: (1.0, -1.0), "{} - {}", (1, -1)),
    "mul": Op("multiply", lambda f, y, a, b: (b, a), "{} * {}"),
    "div": Op("divide", lambda f, y, a, b: (f("div", 1.0, b), -f("div", y, b)), "{} / {}", edge=lambda f, a, b: b),
    "pow": Op("power", lambda f, y, a, b: (b * f("pow", a, b - 1), y * f("log", a)), edge=_first),
    "min": Op("minimum", None, "minimum", (1, 1), exact=True, flattens=True),
    "max": Op("maximum", None, "maximum", (1, 1), exact=True, flattens=True),
    "select": Op("", None, "{} > 0 ? {} : {}", exact=True, flattens=True),
    "atan2": Op("arctan2", lambda f, y, a, b: (b / (a * a + b * b), -a / (a * a + b * b)), span=(-4, 4), edge=_first),
    "lt": Op("less", None, "{} < {}", (-1, 1), edge=_gap, whole=True, exact=True),
    "le": Op("less_equal", None, "{} <= {}", (-1, 1), edge=_gap, whole=True, exact=True),
    "eq": Op("equal", None, "{} == {}", span=(0, 1), edge=_gap, whole=True, exact=True),
    "floor": Op("floor", None, "", RISES, edge=_from_whole, whole=True, exact=True),
    "rint": Op("rint", None, "", RISES, edge=lambda f, a: _from_whole(f, a + 0.5), whole=True, exact=True),
    "neg": Op("negative", lambda f, y, a: (-1.0,), "-{}", FALLS, exact=True),
    "abs": Op("absolute", lambda f, y, a: (f("select", a, 1.0, -1.0),), "fabs", exact=True),
    "sqrt": Op("sqrt", lambda f, y, a: (0.5 / y,), "", RISES),
    "cbrt": Op("cbrt", lambda f, y, a: (1 / (3 * y * y),), "", RISES),
    "exp": Op("exp", lambda f, y, a: (y,), "", RISES, flattens=True),
    "expm1": Op("expm1", lambda f, y, a: (y + 1,), "", RISES, flattens=True),
    "log": Op("log", lambda f, y, a: (1 / a,), "", RISES, edge=_first),
    "log1p": Op("log1p", lambda f, y, a: (1 / (1 + a),), "", RISES, edge=lambda f, a: a + 1.0),
    "sin": Op("sin", lambda f, y, a: (f("cos", a),), span=(-1, 1)),
    "cos": Op("cos", lambda f, y, a: (-f("sin", a),), span=(-1, 1)),
    "atan": Op("arctan", lambda f, y, a: (1 / (1 + a * a),), "", RISES, (-2, 2), flattens=True),
    "tanh": Op("tanh", lambda f, y, a: (1 - y * y,), "", RISES, (-1, 1), flattens=True),
    "asinh": Op("arcsinh", lambda f, y, a: (1 / f("sqrt", 1 + a * a),), "", RISES),
    "expit": Op("expit", lambda f, y, a: (y * f("expit", -a),), "", RISES, (0, 1), flattens=True),
    "erf": Op("erf", lambda f, y, a: (_ERF * f("exp", -(a * a)),), "", RISES, (-1, 1), flattens=True),
    "erfc": Op("erfc", lambda f, y, a: (-(_ERF * f("exp", -(a * a))),), "", FALLS, (0, 2), flattens=True),
    "ndtr": Op("ndtr", lambda f, y, a: (f("exp", -0.5 * (a * a) - _LOG_ROOT_TAU),), "normcdf", RISES, (0, 1), flattens=True),
    "log_ndtr": Op("log_ndtr", lambda f, y, a: (f("exp", -0.5 * (a * a) - _LOG_ROOT_TAU - y),), "", RISES, flattens=True),
    "ndtri": Op("ndtri", lambda f, y, a: (f("exp", 0.5 * (y * y) + _LOG_ROOT_TAU),), "normcdfinv", RISES, edge=lambda f, p: f("min", p, 1.0 - p)),
    "gammaln": Op("gammaln", lambda f, y, a: (f("digamma", a),), "lgamma"),
    "digamma": Op("digamma", None),  # only in gradients, so it is neither traced nor on a GPU
})
# fmt: on
BRANCHING = "min", "max", "select"
COMPARISONS = "lt", "le", "eq"

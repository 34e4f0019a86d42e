"""Where Python raises an error or turns complex, while NumPy and the graph go on with NaN or inf.

A comparison would swallow that NaN, and the sample would count as safe. So the outputs of a path
are made NaN there, which leaves such a sample to g itself.
"""

import math

from fastrare.graph import ufuncs as fn
from fastrare.graph.bounds import may_rest, range_of
from fastrare.graph.complex_numbers import Complex
from fastrare.graph.nodes import Expr, Node, operands, select
from fastrare.graph.ops import COMPARISONS

_MAY_SWALLOW_NAN = *COMPARISONS, "select", "pow"


def note(value: Expr) -> None:
    """Python raises an error where this value is NaN."""
    if isinstance(value, Node) and math.isnan(range_of(value)[0]):
        value.graph.hazards.append(value)


def note_unless_finite(value: Expr) -> None:
    if not all(map(math.isfinite, range_of(value))):
        note(select(fn.less(fn.absolute(value), math.inf), 0.0, math.nan))


def note_divisor(value: Expr) -> None:
    if not isinstance(value, Node):
        if not value:
            raise ZeroDivisionError("division by zero")
        return
    low, high = range_of(value)
    if not (low > 0 or high < 0) and may_rest(value):
        note(select(fn.equal(value, 0.0), math.nan, 0.0))


def guarded(output: Expr | Complex, hazards: list[Node]) -> Expr | Complex:
    """NaN wherever one of the hazards is."""
    if isinstance(output, Complex) or not hazards:
        return output
    reaching = _reaching(output)
    for hazard in reversed(hazards):
        if hazard.id not in reaching:
            output = fn.keeping_nan(hazard, output)
            reaching |= _reaching(hazard)
    return output


def _reaching(value: Expr) -> set[int]:
    """The rows whose NaN makes this value NaN."""
    if not isinstance(value, Node):
        return set()
    rows, waiting, found = value.graph.rows, [value.id], {value.id}
    while waiting:
        if (row := rows[waiting.pop()])[0] not in _MAY_SWALLOW_NAN:
            waiting += (new := set(operands(row)) - found)
            found |= new
    return found

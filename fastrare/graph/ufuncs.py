"""Each NumPy and SciPy ufunc that can be traced, in terms of the graph's own operations."""

import math
import operator
from collections.abc import Callable
from functools import partial

from fastrare.graph.bounds import range_of
from fastrare.graph.nodes import Expr, Node, apply, select
from fastrare.graph.ops import OPS

MAX_UNROLLED_POWER = 64
MODERATE = 1e50  # a size whose square is far from overflow

minimum, maximum = partial(apply, "min"), partial(apply, "max")
less, less_equal, equal = partial(apply, "lt"), partial(apply, "le"), partial(apply, "eq")
absolute, floor, sqrt = partial(apply, "abs"), partial(apply, "floor"), partial(apply, "sqrt")
exp, expm1 = partial(apply, "exp"), partial(apply, "expm1")
log, log1p = partial(apply, "log"), partial(apply, "log1p")
sin, cos, atan2 = partial(apply, "sin"), partial(apply, "cos"), partial(apply, "atan2")
ndtr, log_ndtr, ndtri = partial(apply, "ndtr"), partial(apply, "log_ndtr"), partial(apply, "ndtri")
gammaln = partial(apply, "gammaln")


def divide(a: Expr, b: Expr) -> Expr:
    return a / b if isinstance(a, Node) else apply("div", a, b)


def power(base: Expr, exponent: Expr) -> Expr:
    if isinstance(exponent, Node) or not isinstance(base, Node):
        return apply("pow", base, exponent)
    if exponent == 2:
        return base * base
    if exponent == 0.5:
        return sqrt(base)
    if not float(exponent).is_integer() or abs(exponent) > MAX_UNROLLED_POWER:
        return apply("pow", base, exponent)
    result: Expr = 1.0
    for digit in f"{abs(int(exponent)):b}":
        result = result * result * base if digit == "1" else result * result
    return result if exponent >= 0 else 1 / result


def keeping_nan(a: Expr, value: Expr) -> Expr:
    return value + 0.0 * minimum(absolute(a), 1.0)


def _sign(a: Expr) -> Expr:
    return keeping_nan(a, less(0.0, a) - less(a, 0.0))


def trunc(a: Expr) -> Expr:
    return select(a, floor(a), -floor(-a))


def _floor_divide(a: Expr, b: Expr) -> Expr:
    quotient = floor(divide(a, b))
    if all(map(math.isfinite, range_of(a))):
        return quotient
    return select(less(absolute(a), math.inf), quotient, math.nan)


def _remainder(a: Expr, b: Expr) -> Expr:
    return a - b * floor(divide(a, b))


def _logaddexp(a: Expr, b: Expr) -> Expr:
    # Two equal infinities have no difference.
    gap = absolute(minimum(maximum(a, -1e308), 1e308) - b)
    return maximum(a, b) + log1p(exp(-gap))


def _hypot(a: Expr, b: Expr) -> Expr:
    """Scaled, so that no square overflows. Bounds are far tighter on the plain formula."""
    sizes = [abs(end) for end in (*range_of(a), *range_of(b))]
    is_moderate = all(size < MODERATE for size in sizes) and max(sizes) > 1 / MODERATE
    plain = sqrt(a * a + b * b) if is_moderate else None
    large = minimum(maximum(maximum(absolute(a), absolute(b)), 1e-300), 1e300)
    found = large * sqrt(power(divide(a, large), 2.0) + power(divide(b, large), 2.0))
    if isinstance(found, Node) and isinstance(plain, Node):
        found.graph.plain[found.id] = plain.id
    return found


def _betaln(a: Expr, b: Expr) -> Expr:
    return gammaln(a) + gammaln(b) - gammaln(a + b)


def _gamma_sign(a: Expr) -> Expr:
    return select(less(0.0, a), 1.0, 1 - 2 * _remainder(floor(a), 2.0))


def _ignoring_nan(op: str, a: Expr, b: Expr) -> Expr:
    return select(equal(a, a), select(equal(b, b), apply(op, a, b), a), b)


# By the ufunc's name. Truth values are 0 and 1.
UFUNCS: dict[str, Callable[..., Expr]] = {
    **{
        op.ufunc: partial(apply, name)
        for name, op in OPS.items()
        if name not in ("select", "digamma")
    },
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": divide,
    "power": power,
    "float_power": power,
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": partial(divide, 1.0),
    "fabs": absolute,
    "sign": _sign,
    "copysign": lambda a, b: select(less(divide(1.0, b) + b, 0.0), -absolute(a), absolute(a)),
    "heaviside": lambda a, b: keeping_nan(a, select(equal(a, 0.0), b, less(0.0, a))),
    "ceil": lambda a: -floor(-a),
    "trunc": trunc,
    "floor_divide": _floor_divide,
    "remainder": _remainder,
    "fmod": lambda a, b: a - b * trunc(divide(a, b)),
    "fmin": partial(_ignoring_nan, "min"),
    "fmax": partial(_ignoring_nan, "max"),
    "clip": lambda a, low, high: minimum(maximum(a, low), high),
    "hypot": _hypot,
    "exp2": lambda a: exp(a * math.log(2)),
    "log2": lambda a: log(a) / math.log(2),
    "log10": lambda a: log(a) / math.log(10),
    "logaddexp": _logaddexp,
    "logit": lambda a: log(divide(a, 1 - a)),
    "xlogy": lambda a, b: select(equal(a, 0.0), keeping_nan(b, 0.0), a * log(b)),
    "betaln": _betaln,
    "beta": lambda a, b: exp(_betaln(a, b)) * _gamma_sign(a) * _gamma_sign(b) * _gamma_sign(a + b),
    "log_expit": lambda a: -_logaddexp(-a, 0.0),
    "tan": lambda a: divide(sin(a), cos(a)),
    "arcsin": lambda a: atan2(a, sqrt((1 - a) * (1 + a))),
    "arccos": lambda a: atan2(sqrt((1 - a) * (1 + a)), a),
    "sinh": lambda a: 0.5 * (expm1(a) - expm1(-a)),
    "cosh": lambda a: 0.5 * (exp(a) + exp(-a)),
    "arccosh": lambda a: apply("asinh", sqrt(a - 1) * sqrt(a + 1)),
    "arctanh": lambda a: 0.5 * (log1p(a) - log1p(-a)),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": lambda a: a * (math.pi / 180),
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": lambda a: a * (180 / math.pi),
    "greater": lambda a, b: less(b, a),
    "greater_equal": lambda a, b: less_equal(b, a),
    "not_equal": lambda a, b: 1 - equal(a, b),
    "isnan": lambda a: 1 - equal(a, a),
    "isinf": lambda a: equal(absolute(a), math.inf),
    "isfinite": lambda a: less(absolute(a), math.inf),
    "logical_and": operator.mul,
    "logical_or": maximum,
    "logical_xor": lambda a, b: absolute(a - b),
    "logical_not": lambda a: 1 - a,
}

LOGICAL = frozenset({"logical_and", "logical_or", "logical_xor", "logical_not"})
GIVE_TRUTH = LOGICAL | {"less", "less_equal", "greater", "greater_equal", "equal", "not_equal"}
GIVE_TRUTH |= {"isnan", "isinf", "isfinite"}

# What NumPy makes of these when every operand is boolean.
ON_TRUTH = {
    "add": "logical_or",
    "maximum": "logical_or",
    "bitwise_or": "logical_or",
    "multiply": "logical_and",
    "minimum": "logical_and",
    "bitwise_and": "logical_and",
    "bitwise_xor": "logical_xor",
    "invert": "logical_not",
}

"""Complex numbers as pairs of expressions, and the ufuncs on them."""

import math
from collections.abc import Callable
from typing import Any

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, Node, select


def times(a: Any, b: Any) -> Any:
    """A product in which a constant 0 makes 0, so that what is sparse stays so."""
    return 0.0 if is_zero(a) or is_zero(b) else a * b


def is_zero(a: Any) -> bool:
    if isinstance(a, Complex):
        return is_zero(a.real) and is_zero(a.imag)
    return not isinstance(a, Node) and a == 0


class Complex:
    __slots__ = ("imag", "real")

    def __init__(self, real: Expr, imag: Expr) -> None:
        self.real, self.imag = real, imag

    @staticmethod
    def of(value: Any) -> "Complex":
        if isinstance(value, Complex):
            return value
        if isinstance(value, Node):
            return Complex(value, 0.0)
        return Complex(float(value.real), float(value.imag))

    def __add__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(self.real - other.real, self.imag - other.imag)

    def __rsub__(self, other: Any) -> "Complex":
        return Complex.of(other) - self

    def __neg__(self) -> "Complex":
        return Complex(-self.real, -self.imag)

    def __mul__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        return Complex(
            times(self.real, other.real) - times(self.imag, other.imag),
            times(self.real, other.imag) + times(self.imag, other.real),
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __truediv__(self, other: Any) -> "Complex":
        other = Complex.of(other)
        if is_zero(other.imag):
            return self * fn.divide(1.0, other.real)
        if is_zero(other.real):
            return self * Complex(0.0, fn.divide(-1.0, other.imag))
        return self * other.conjugate() * fn.divide(1.0, other.squared_size())

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)

    def squared_size(self) -> Expr:
        return self.real * self.real + self.imag * self.imag

    def size(self) -> Expr:
        return fn.sqrt(self.squared_size())

    def angle(self) -> Expr:
        return fn.atan2(self.imag, self.real)


ONE, J = Complex(1.0, 0.0), Complex(0.0, 1.0)


def choose(test: Expr, a: Any, b: Any) -> Any:
    """As `select`, for real and complex numbers."""
    if isinstance(a, Complex) or isinstance(b, Complex):
        a, b = Complex.of(a), Complex.of(b)
        return Complex(choose(test, a.real, b.real), choose(test, a.imag, b.imag))
    is_same = a.id == b.id if isinstance(a, Node) and isinstance(b, Node) else a == b
    return a if is_same else select(test, a, b)


def _exp(z: Complex) -> Complex:
    return Complex(fn.cos(z.imag), fn.sin(z.imag)) * fn.exp(z.real)


def _log(z: Complex) -> Complex:
    return Complex(0.5 * fn.log(z.squared_size()), z.angle())


def _sqrt(z: Complex) -> Complex:
    large = fn.sqrt(0.5 * (z.size() + fn.absolute(z.real)))
    small = fn.divide(0.5 * fn.absolute(z.imag), fn.maximum(large, 1e-300))
    imag = select(z.real, small, large)
    return Complex(select(z.real, large, small), fn.UFUNCS["copysign"](imag, z.imag))


def _power(base: Complex, exponent: Complex) -> Complex:
    n = exponent.real
    if is_zero(exponent.imag) and not isinstance(n, Node):
        if n == 0.5:
            return _sqrt(base)
        if float(n).is_integer() and abs(n) <= fn.MAX_UNROLLED_POWER:
            result = ONE
            for digit in f"{abs(int(n)):b}":
                result = result * result * base if digit == "1" else result * result
            return result if n >= 0 else ONE / result
    return _exp(exponent * _log(base))


def _sinh(z: Complex) -> Complex:
    sinh, cosh = fn.UFUNCS["sinh"](z.real), fn.UFUNCS["cosh"](z.real)
    return Complex(times(sinh, fn.cos(z.imag)), times(cosh, fn.sin(z.imag)))


def _cosh(z: Complex) -> Complex:
    sinh, cosh = fn.UFUNCS["sinh"](z.real), fn.UFUNCS["cosh"](z.real)
    return Complex(times(cosh, fn.cos(z.imag)), times(sinh, fn.sin(z.imag)))


def _tanh(z: Complex) -> Complex:
    """By the sum of two arguments, which does not overflow on a long, lossy line."""
    tanh, sin, cos = fn.UFUNCS["tanh"](z.real), fn.sin(z.imag), fn.cos(z.imag)
    return Complex(times(tanh, cos), sin) / Complex(cos, times(tanh, sin))


def _equal(a: Complex, b: Complex) -> Expr:
    return fn.equal(a.real, b.real) * fn.equal(a.imag, b.imag)


# By the ufunc's name. Every operand is a `Complex`.
UFUNCS: dict[str, Callable[..., Any]] = {
    "add": Complex.__add__,
    "subtract": Complex.__sub__,
    "multiply": Complex.__mul__,
    "divide": Complex.__truediv__,
    "negative": Complex.__neg__,
    "positive": lambda z: z,
    "conjugate": Complex.conjugate,
    "absolute": Complex.size,
    "square": lambda z: z * z,
    "reciprocal": ONE.__truediv__,
    "power": _power,
    "sqrt": _sqrt,
    "exp": _exp,
    "log": _log,
    "log10": lambda z: _log(z) / math.log(10),
    "sinh": _sinh,
    "cosh": _cosh,
    "tanh": _tanh,
    "sin": lambda z: -J * _sinh(J * z),
    "cos": lambda z: _cosh(J * z),
    "tan": lambda z: -J * _tanh(J * z),
    "equal": _equal,
    "not_equal": lambda a, b: 1 - _equal(a, b),
}

"""Works out a netlist's expressions, as far as they do not vary, and the draws that each rests on."""

import math
import operator
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple

from fastrare.base.text import spice_number
from fastrare.models.spice.netlist import Scope
from fastrare.models.spice.syntax import (
    RANDOM_ARGUMENTS,
    Bracket,
    Tree,
    Word,
    is_draw,
    without_braces,
)

ROUNDING = 1e-12  # numbers this close may compare either way in ngspice
_SIGN = re.compile(r"\*\*|[<>=!]=|<>|&&|\|\||\S")
_UNSURE_SUFFIX = re.compile(r"[\d.](?:mil|a)", re.I)
_COMPARISONS: dict[str, Callable[[float, float], float]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "=": operator.eq, "!=": operator.ne, "<>": operator.ne,
}  # fmt: skip
# From the loosest binding to the tightest.
_LEVELS = ("||",), ("&&",), tuple(_COMPARISONS), ("+", "-"), ("*", "/", "%"), ("^", "**")
_BINDING = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}


def _power(base: float, exponent: float) -> float:
    """An odd power of a negative number depends on ngspice's compatibility mode."""
    return math.pow(base, exponent) if base >= 0 or exponent % 2 == 0 else math.nan


# Plain arithmetic, in which an input has physical units.
_PLAIN: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in (
        "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh floor ceil pow"
    ).split()},
    "ln": math.log, "arctan": math.atan, "abs": abs, "min": min, "max": max,
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
    "%": math.fmod, "^": _power, "**": _power,
    **{sign: test for sign, test in _COMPARISONS.items() if sign not in ("=", "<>")},
}  # fmt: skip
_OPERATIONS: dict[str, Callable[..., float]] = _PLAIN | _COMPARISONS | {
    "sqr": lambda x: x * x, "pwr": lambda x, y: math.pow(abs(x), y), "int": math.trunc,
    "nint": round, "sgn": lambda x: (x > 0) - (x < 0), "!": operator.not_,
    "&&": lambda x, y: bool(x and y), "||": lambda x, y: bool(x or y),
}  # fmt: skip


class Value(NamedTuple):
    number: float = math.nan  # NaN if it varies, or is not known
    draws: frozenset[Hashable] = frozenset()  # those that can change it
    plain: bool = False
    is_literal: bool = False  # as a token of an expression

    @property
    def known(self) -> bool:
        return math.isfinite(self.number)


def literal(text: str) -> float | None:
    """None also where ngspice's reading varies: mil is milli in an expression and 25.4 µ outside,
    and a is atto from version 40 on."""
    return None if _UNSURE_SUFFIX.search(text) else spice_number(text)


def _any_of(values: Iterable[Value]) -> Value:
    return Value(draws=frozenset().union(*(value.draws for value in values)))


def _applied(name: str, values: Sequence[Value]) -> Value:
    if name == "ternary_fcn" and len(values) == 3:
        test, yes, no = values
        return (yes if test.number else no)._replace(plain=False) if test.known else _any_of(values)
    numbers = [value.number for value in values]
    if not all(value.known for value in values):
        is_zero = (name in ("*", "&&") and 0 in numbers) or (name == "/" and numbers[0] == 0)
        return Value(0.0) if is_zero else _any_of(values)
    is_exact = all(number.is_integer() for number in numbers)
    if name in _COMPARISONS and not is_exact and math.isclose(*numbers, rel_tol=ROUNDING):
        return Value()
    try:
        number = float(_OPERATIONS[name](*numbers))
    except (KeyError, TypeError, ValueError, ArithmeticError):
        return Value()
    return Value(number, plain=name in _PLAIN and all(value.plain for value in values))


class Values:
    """The parameters of one instance. A name that it lacks is its caller's.

    `given` has the settings on its X card, and `fixed` has values from outside the netlist.
    """

    def __init__(
        self,
        scope: Scope,
        caller: "Values | None",
        given: Mapping[str, Tree],
        fixed: Mapping[str, Value],
        mismatch: bool,
    ) -> None:
        self._scope, self._caller, self._given = scope, caller, given
        self._known, self._mismatch = dict(fixed), mismatch

    def key(self, draw: Bracket) -> Hashable:
        return self, id(draw)

    def of(self, tree: Tree) -> Value:
        return self._value(tree, self.named)

    def named(self, name: str) -> Value:
        if name not in self._known:
            self._known[name] = Value()  # in case it refers to itself
            tree = self._scope.value(name)
            if self._caller and name in self._given and (tree is not None or name == "m"):
                self._known[name] = self._setting(self._caller, name)
            elif tree is not None:
                self._known[name] = self._value(tree, lambda other: self._beside(name, other))
            elif self._caller:
                self._known[name] = self._caller.named(name)
        return self._known[name]

    def _beside(self, name: str, other: str) -> Value:
        """`other`, in the definition of `name`."""
        return self._caller.named(name) if other == name and self._caller else self.named(other)

    def _has(self, name: str) -> bool:
        return name in self._scope.parameters or bool(self._caller and self._caller._has(name))

    def _setting(self, caller: "Values", name: str) -> Value:
        def named(other: str) -> Value:
            """ngspice may take a name on an X card from either side, by the order of the settings."""
            if other == name or other not in self._scope.parameters:
                return caller.named(other)
            inner = self.named(other)
            if not caller._has(other):
                return inner._replace(plain=False)
            outer = caller.named(other)
            return outer if outer.number == inner.number else _any_of([outer, inner])

        return caller._value(self._given[name], named)

    def _value(self, tree: Tree, named: Callable[[str], Value]) -> Value:
        tokens: list[Value | str] = []
        signs = ""
        for item in without_braces(tree):
            if isinstance(item, Word) and item.kind == "other":
                signs += item.text
            else:
                is_literal = isinstance(item, Word) and item.kind == "number"
                operand = self._operand(item, named)._replace(is_literal=is_literal)
                tokens += [*_SIGN.findall(signs), operand]
                signs = ""
        tokens += _SIGN.findall(signs)
        waiting = tokens[::-1]
        try:
            value = _choice(waiting)
            if not waiting:
                return value
        except SyntaxError:
            pass
        return _any_of(token for token in tokens if isinstance(token, Value))

    def _operand(self, item: Word | Bracket, named: Callable[[str], Value]) -> Value:
        if isinstance(item, Word):
            if item.kind == "name":
                return named(item.text.lower())
            number = literal(item.text)
            return Value() if number is None else Value(number, plain=True)
        arguments = [self._value(argument, named) for argument in item.arguments()]
        if not item.name:
            return arguments[0] if len(arguments) == 1 else _any_of(arguments)
        if is_draw(item):
            return self._drawn(item, arguments)
        if function := self._function(item.name):
            bound = dict(zip(function[0], arguments, strict=False))
            body = self._value(function[1], lambda name: bound.get(name) or named(name))
            return body._replace(plain=False)
        return _applied(item.name, arguments)

    def _function(self, name: str) -> tuple[list[str], Tree] | None:
        own = self._scope.functions.get(name)
        return own or (self._caller._function(name) if self._caller else None)

    def _drawn(self, item: Bracket, arguments: Sequence[Value]) -> Value:
        factors = arguments if item.name in ("gauss", "unif") else arguments[1:]
        has_spread = self._mismatch and all(factor.number != 0 for factor in factors)
        if has_spread or len(arguments) != RANDOM_ARGUMENTS[item.name]:
            return Value(draws=_any_of(arguments).draws | {self.key(item)})
        return arguments[0]._replace(plain=False)


def _takes(waiting: list[Value | str], sign: str) -> bool:
    found = bool(waiting) and waiting[-1] == sign
    if found:
        waiting.pop()
    return found


def _choice(waiting: list[Value | str]) -> Value:
    """Takes an expression from the end of `waiting`."""
    test = _binary(waiting, 0)
    if not _takes(waiting, "?"):
        return test
    yes = _choice(waiting)
    if not _takes(waiting, ":"):
        raise SyntaxError
    return _applied("ternary_fcn", [test, yes, _choice(waiting)])


def _binary(waiting: list[Value | str], least_binding: int) -> Value:
    value = _unary(waiting)
    while waiting and isinstance(sign := waiting[-1], str):
        if _BINDING.get(sign, -1) < least_binding:
            break
        waiting.pop()
        if waiting and waiting[-1] == "-":
            _negate_number(waiting)
        value = _applied(sign, [value, _binary(waiting, _BINDING[sign] + 1)])
    return value


def _negate_number(waiting: list[Value | str]) -> None:
    """After an operator, ngspice puts a minus on the next number as written, wherever that is."""
    waiting.pop()
    if not (waiting and isinstance(number := waiting[-1], Value) and number.is_literal):
        raise SyntaxError
    waiting[-1] = number._replace(number=-number.number)


def _unary(waiting: list[Value | str]) -> Value:
    token = waiting.pop() if waiting else ""
    if isinstance(token, Value):
        return token
    if token in ("+", "-"):
        return _applied(token, [Value(0.0, plain=True), _binary(waiting, _BINDING["^"])])
    if token == "!":
        return _applied(token, [_unary(waiting)])
    raise SyntaxError

"""Formulas such as "R - c * S", parsed by a grammar that has nothing but arithmetic."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from fastrare.base.errors import InputError, unknown
from fastrare.graph.ops import OPS

MAX_LENGTH = 200_000
MAX_NESTING = 100

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>(?:(?:np|numpy|math)\.)?[^\W\d]\w*)|(?P<sign>\*\*|[<>=!]=|\S)|(?P<end>$))"
)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "\ufeff": " "})


def _as_number(ufunc: np.ufunc) -> Callable[..., Any]:
    return lambda a, b: ufunc(a, b).astype(float)


def _special(name: str, x: Any) -> Any:
    return OPS[name].function(x)


# sign: (how tightly it binds, what it does)
_OPERATORS: dict[str, tuple[int, Callable[..., Any]]] = {
    "<": (1, _as_number(np.less)),
    "<=": (1, _as_number(np.less_equal)),
    ">": (1, _as_number(np.greater)),
    ">=": (1, _as_number(np.greater_equal)),
    "==": (1, _as_number(np.equal)),
    "!=": (1, _as_number(np.not_equal)),
    "+": (2, np.add),
    "-": (2, np.subtract),
    "*": (3, np.multiply),
    "/": (3, np.divide),
    "%": (3, np.remainder),
    "**": (5, np.power),
    "^": (5, np.power),
}
_UNARY_BINDING = 4

# name: (number of arguments, or None for two and more; what it does)
FUNCTIONS: dict[str, tuple[int | None, Callable[..., Any]]] = {
    **{name: (1, getattr(np, name)) for name in (
        "abs sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan asin acos atan arcsin arccos "
        "arctan sinh cosh tanh asinh acosh atanh floor ceil sign"
    ).split()},
    **{name: (1, partial(_special, name)) for name in (
        "erf erfc ndtr log_ndtr ndtri expit gammaln"
    ).split()},
    **{name: (2, getattr(np, name)) for name in ("atan2", "arctan2", "hypot", "pow")},
    **dict.fromkeys(("min", "minimum"), (None, lambda *args: reduce(np.minimum, args))),
    **dict.fromkeys(("max", "maximum"), (None, lambda *args: reduce(np.maximum, args))),
    "ln": (1, np.log),
    "exp2": (1, np.exp2),
    "round": (2, lambda x, digits: np.rint(x * 10.0**digits) / 10.0**digits),
    "clip": (3, lambda x, low, high: np.minimum(np.maximum(x, low), high)),
    "where": (3, np.where),
}  # fmt: skip
CONSTANTS = {"pi": math.pi, "e": math.e}

# In postfix order: an input's name, a number, or a function with its number of arguments.
Step = str | np.float64 | tuple[Callable[..., Any], int]


class Formula:
    """A parsed formula. `names` are the inputs that it may use; None allows x1, x2, …"""

    def __init__(self, text: str, names: Collection[str] | None) -> None:
        if len(text) > MAX_LENGTH:
            raise InputError(f"A formula may have {MAX_LENGTH:,} characters, not {len(text):,}.")
        parser = _Parser(text.translate(_TYPOGRAPHY), names)
        self.text = text
        self._steps = parser.steps
        self.is_comparison = parser.is_comparison
        self.names = {step for step in self._steps if isinstance(step, str)}

    def __call__(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, tuple):
                    function, count = step
                    stack[-count:] = [function(*stack[-count:])]
                else:
                    stack.append(values[step] if isinstance(step, str) else step)
        return stack[0] != 0 if self.is_comparison else stack[0]


class _Parser:
    def __init__(self, text: str, names: Collection[str] | None) -> None:
        self._text, self._names = text, names
        self._end = 0
        self.steps: list[Step] = []
        self._advance()
        self._expression(0, 0)
        if self._kind != "end":
            raise self._unexpected("an operator")
        comparisons = [function for binding, function in _OPERATORS.values() if binding == 1]
        last = self.steps[-1]
        self.is_comparison = isinstance(last, tuple) and last[0] in comparisons

    def _advance(self) -> None:
        match = _TOKEN.match(self._text, self._end)
        if match is None or match.lastgroup is None:
            raise RuntimeError("the token pattern must match everywhere")
        self._kind, self._token = match.lastgroup, match[match.lastgroup]
        self._start, self._end = match.span(match.lastgroup)

    def _error(self, message: str) -> InputError:
        around = self._text[max(0, self._start - 20) : self._start + 20].strip()
        return InputError(f"{message}, at character {self._start + 1} of the formula ({around!r}).")

    def _unexpected(self, wanted: str) -> InputError:
        found = "the end" if self._kind == "end" else repr(self._token[:20])
        return self._error(f"Expected {wanted} but found {found}")

    def _take(self, sign: str) -> bool:
        found = self._kind == "sign" and self._token == sign
        if found:
            self._advance()
        return found

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected("')'")

    def _expression(self, least_binding: int, depth: int) -> None:
        if depth > MAX_NESTING:
            raise self._error(f"The nesting passes the limit of {MAX_NESTING} levels")
        self._operand(depth)
        compared = False
        while self._kind == "sign" and self._token in _OPERATORS:
            binding, function = _OPERATORS[self._token]
            if binding < least_binding:
                return
            if binding == 1 and compared:
                raise self._error("Comparisons cannot be chained; write (a < b) * (b < c)")
            compared = binding == 1
            self._advance()
            is_power = binding > _UNARY_BINDING
            self._expression(binding if is_power else binding + 1, depth + is_power)
            self.steps.append((function, 2))

    def _operand(self, depth: int) -> None:
        kind, token = self._kind, self._token
        if self._take("-"):
            self._expression(_UNARY_BINDING, depth + 1)
            self.steps.append((np.negative, 1))
        elif self._take("+"):
            self._expression(_UNARY_BINDING, depth + 1)
        elif self._take("("):
            self._expression(0, depth + 1)
            self._close()
        elif kind == "number":
            self.steps.append(np.float64(token))
            self._advance()
        elif kind == "name":
            self._advance()
            if self._take("("):
                self._call(token.rpartition(".")[2], depth)
            else:
                self._name(token)
        else:
            raise self._unexpected("a number, a name or '('")

    def _name(self, name: str) -> None:
        names, bare = self._names, name.rpartition(".")[2]
        if re.fullmatch("x[1-9][0-9]{0,8}", name) if names is None else name in names:
            self.steps.append(name)
        elif bare in CONSTANTS:
            self.steps.append(np.float64(CONSTANTS[bare]))
        else:
            raise unknown("name in the formula:", name, names or ("x1", "x2", "…"))

    def _call(self, name: str, depth: int) -> None:
        if name not in FUNCTIONS:
            raise unknown("function in the formula:", name, FUNCTIONS)
        wanted, function = FUNCTIONS[name]
        count = 0
        while not count or self._take(","):
            self._expression(0, depth + 1)
            count += 1
        if count != (wanted or max(count, 2)):
            raise self._error(f"{name} takes {wanted or '2 or more'} arguments, not {count}")
        self._close()
        self.steps.append((function, count))

"""Rewrites "this sum is at most 0" as a union of branches, each of which has a few conditions.

The branches hold every failure, and each sees fewer directions than the whole, or is a plain sum.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np

from fastrare.backends import cpu
from fastrare.definition.event import Event
from fastrare.definition.logic import Gate
from fastrare.graph.nodes import Expr, Node
from fastrare.graph.ufuncs import maximum, minimum
from fastrare.sieve import inverses
from fastrare.sieve.exact_inverses import equivalent
from fastrare.sieve.sums import Sum, Sums, TooHard

Branch = list[Sum]  # it fails where all are at most 0
MOST_BRANCHES = 20_000
MOST_PRODUCTS = 2000  # of the branches of conditions that must hold together
MOST_DEPTH = 40
LIKELY = 0.9  # a condition that holds this often is left out
PILOT = 128
BRANCH_STEPS, PILOT_STEPS = 30, 600  # their time, in steps through the graph
ROUNDING = 1e-13  # of a constant, by which a condition is eased


class Events:
    """With `sums.proved` the union is exactly the event, and fewer rules apply."""

    def __init__(self, sums: Sums) -> None:
        self._sums, self._graph = sums, sums.graph

    def of(self, value: Expr) -> list[Branch]:
        return self.branches(self._sums.of(self._graph.id(value)))

    def branches(self, value: Sum, depth: int = 0, whole_if_few: bool = False) -> list[Branch]:
        sums = self._sums
        sums.spend(BRANCH_STEPS)
        if math.isinf(value.constant) and not sums.proved:
            return [] if value.constant > 0 else [[]]
        if value.is_constant:
            if value.constant > value.radius:
                return []
            return [[value]] if sums.proved and value.constant > -value.radius else [[]]
        is_wide = sums.is_wide_sum(value)
        wide = [atom for atom in value.atoms if sums.is_wide(atom)]
        if depth < MOST_DEPTH and len(wide) <= 2 and (is_wide or not whole_if_few):
            for atom in wide or [*value.atoms][: len(value.atoms) == 1]:
                found = self._split(value, atom, depth + 1, whole_if_few)
                if found is None and is_wide:
                    found = self._inverted(value, atom, depth + 1)
                if found is not None:
                    return found
        return [[value if sums.proved else replace(value, constant=value.constant - value.radius)]]

    def _split(self, value: Sum, atom: int, depth: int, whole_if_few: bool) -> list[Branch] | None:
        """A minimum is low if any of its operands is, and a maximum if all are."""
        op, own = self._graph.rows[atom][0], value.atoms[atom]
        if op not in ("min", "max", "abs") or (atom in self._graph.ranks and not self._sums.proved):
            return None
        if abs(own) <= value.radii[atom]:
            return None
        signed = [(self._graph.rows[atom][1], sign) for sign in (1, -1)]
        choices = signed if op == "abs" else [(id, 1) for id in self._operands(atom, op)]
        rest = value.without(atom)
        parts = [self._sums.plus(rest, id, sign * own, value.radii[atom]) for id, sign in choices]
        if (op == "min") == (own > 0):
            return self._any(parts, depth, whole_if_few)
        return self._all(parts, depth)

    def _operands(self, root: int, op: str) -> Iterator[int]:
        """Of a chain of one operation."""
        waiting, seen = [root], {root}
        while waiting:
            row = self._graph.rows[id := waiting.pop()]
            if row[0] != op or (id != root and id in self._graph.ranks):
                yield id
                continue
            waiting += [arg for arg in dict.fromkeys(row[:0:-1]) if arg not in seen]
            seen.update(row[1:])

    def _any(self, parts: Sequence[Sum], depth: int, whole_if_few: bool = False) -> list[Branch]:
        found: list[Branch] = []
        for part in parts:
            found += self.branches(part, depth, whole_if_few)
            if len(found) > MOST_BRANCHES:
                raise TooHard(f"it can fail in over {MOST_BRANCHES:,} ways")
        return found

    def _all(self, parts: Sequence[Sum], depth: int) -> list[Branch]:
        if not self._sums.proved:
            parts = self._rarest_first(parts)
        found: list[Branch] = [[]]
        for part in parts:
            options = self.branches(part, depth, whole_if_few=True)
            if len(options) == 1:
                for branch in found:
                    branch += options[0]
            elif len(found) == 1 or len(found) * len(options) <= MOST_PRODUCTS:
                found = [branch + option for branch in found for option in options]
            else:
                found = [[*branch, part] for branch in found]
        return found

    def _rarest_first(self, parts: Sequence[Sum]) -> list[Sum]:
        """Without the likely ones, which would add directions and hardly lessen the mass."""
        self._sums.spend(PILOT_STEPS + len(self._graph.rows) // 10)
        values = cpu.Kernel(self._graph, [*map(self._sums.expression, parts)])(self._pilot)
        with np.errstate(all="ignore"):
            low, middle, high = np.quantile(np.nan_to_num(values), [0.16, 0.5, 0.84], axis=0)
            rarity = np.nan_to_num(middle / (high - low))
        holds = (~(values > 0)).mean(axis=0)
        return [parts[i] for i in np.argsort(-rarity, kind="stable") if holds[i] < LIKELY]

    @cached_property
    def _pilot(self) -> np.ndarray:
        return np.random.default_rng(0).standard_normal((PILOT, self._sums.dim))

    def _inverted(self, value: Sum, atom: int, depth: int) -> list[Branch] | None:
        """The conditions on the atom's operands that it comes to."""
        if self._sums.proved:
            same = equivalent(self._sums, value, atom)
            return None if same is None else self.branches(same, depth)
        eased = replace(value, constant=value.constant - value.radius)
        if math.isfinite(value.constant):
            eased.constant -= ROUNDING * abs(value.constant)
        options = inverses.conditions(self._sums, eased, atom)
        if options is None:
            return None
        found: list[Branch] = []
        for conditions in options:
            parts = [self._sums.of(self._graph.id(each)) for each in conditions]
            found += self._all(parts, depth) if len(parts) != 1 else self.branches(parts[0], depth)
        return found


def margin_of(outputs: Sequence[Expr], event: Event) -> Expr:
    """At most 0 just where the event holds, and NaN where an output that has a limit is."""
    each = [
        reduce(maximum if limit.both else minimum, limit.margins(outputs[limit.column]))
        for limit in event.limits
    ]
    return _joined(event.gate, each)


def _joined(gate: Gate, margins: Sequence[Expr]) -> Expr:
    """k of n is the k-th smallest margin. The graph is told so, as it is of a sorted array."""
    own = [margins[m] if isinstance(m, int) else _joined(m, margins) for m in gate.members]
    found = Gate(gate.needed, tuple(range(len(own)))).join(own, minimum, maximum)
    if isinstance(found, Node) and 1 < gate.needed < len(own):
        found.graph.ranks[found.id] = tuple(map(found.graph.id, own)), gate.needed - 1
    return found

"""The two rules of `inverses` that a proof may use: their constants' rounding is bounded."""

import math

from fastrare.graph import ufuncs as fn
from fastrare.sieve.inverses import factors_of
from fastrare.sieve.sums import ULP, Sum, Sums

ROUNDING = 100 * ULP  # relative: of a logarithm, or of a few products


def equivalent(sums: Sums, value: Sum, atom: int) -> Sum | None:
    """For a positive limit on a square root, or on a product of positive factors."""
    graph, own = sums.graph, value.atoms[atom]
    if not (
        own and value.without(atom).is_constant and 0 < (limit := -value.constant / own) < 1e150
    ):
        return None
    # The true limit lies within this share of it.
    doubt = 2 * (value.radius / abs(value.constant) + value.radii[atom] / abs(own)) + ROUNDING
    sign, (op, *args) = math.copysign(1.0, own), graph.rows[atom]
    if doubt > 1e-3 or limit < 1e-150:
        return None
    if op == "sqrt":
        return sums.plus(Sum(-sign * limit**2, radius=3 * doubt * limit**2), args[0], sign)
    if op not in ("mul", "div"):
        return None
    factors = list(factors_of(sums, atom, 1.0, keeps_sign=True))
    if len(factors) < 2 or any(sums.range(id)[0] < 0 or graph.expr(id) == 0 for id, _ in factors):
        return None
    total = Sum(-sign * math.log(limit), radius=2 * doubt + ROUNDING * abs(math.log(limit)))
    for id, power in factors:
        row = graph.rows[id]
        if row[0] == "const":
            term = sign * power * math.log(row[1])
            total.constant += term
            total.radius += ROUNDING * (abs(term) + abs(total.constant))
        else:
            logarithm = row[1] if row[0] == "exp" else graph.id(fn.log(graph.expr(id)))
            total = sums.plus(total, logarithm, sign * power, ROUNDING * abs(power))
    return total

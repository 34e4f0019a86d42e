"""Uncouples a sum of products, each of a linear form and a function of other inputs.

About a point (s₀, y₀), s·y is linear but for δs·δy, which is at most a·δs²/2 + δy²/(2a) for any
a > 0. The squares of the forms then part along their eigenvectors.
"""

from dataclasses import replace

import numpy as np

from fastrare.backends import cpu
from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr
from fastrare.sieve.sums import Sum, Sums

BALANCES = 0.5, 0.2  # times the a that makes the two squares alike in size
STEP, ITERATIONS, PILOT = 1e-4, 12, 256
MOST_INPUTS = 1000


def uncoupled(sums: Sums, total: Sum) -> list[Sum]:
    """Sums that are nowhere above `total`, and close to it near its design point."""
    products = {atom: pair for atom in total.atoms if (pair := _factors(sums, atom))}
    if len(products) < 2 or sums.dim > MOST_INPUTS:
        return []
    centre = _design_point(sums, total)
    near = centre + 0.5 * np.random.default_rng(0).standard_normal((PILOT, sums.dim))
    values = cpu.Kernel(sums.graph, [each for pair in products.values() for each in pair])(near)
    low, middles, high = np.quantile(values, [0.16, 0.5, 0.84], axis=0).reshape(3, -1, 2)
    if not (np.isfinite(high - low).all() and (high > low).all()):
        return []
    ratios = ((high - low)[:, 1] / (high - low)[:, 0]).tolist()
    found = []
    for balance in BALANCES:
        relaxed = replace(total, atoms={a: f for a, f in total.atoms.items() if a not in products})
        bound: Expr = 0.0
        for (atom, (s, y)), (s0, y0), ratio in zip(
            products.items(), middles.tolist(), ratios, strict=True
        ):
            ds, dy, a = s - s0, y - y0, balance * ratio
            doubt = ds * ds * (a / 2) + dy * dy * (0.5 / a)
            bound = bound + (s * y0 + dy * s0) * total.atoms[atom] - doubt * abs(total.atoms[atom])
        found.append(sums.plus(relaxed, sums.graph.id(bound), 1.0))
    return found


def _factors(sums: Sums, atom: int) -> tuple[Expr, Expr] | None:
    """The linear one first."""
    op, *args = sums.graph.rows[atom]
    if op not in ("mul", "div") or args[0] == args[1]:
        return None
    for form, other in [args, args[::-1]][: 1 + (op == "mul")]:
        is_quadratic = op == "mul" and not sums.of(other).atoms
        if sums.of(form).inputs and not (
            sums.of(form).atoms or sums.is_wide(other) or is_quadratic
        ):
            function = sums.graph.expr(other)
            return sums.graph.expr(form), function if op == "mul" else fn.divide(1.0, function)
    return None


def _design_point(sums: Sums, total: Sum) -> np.ndarray:
    """Roughly, by damped steps of Hasofer and Lind's. Any point gives a true bound."""
    kernel, point = cpu.Kernel(sums.graph, [sums.expression(total)]), np.zeros(sums.dim)
    steps = STEP * np.eye(sums.dim + 1, sums.dim, -1)
    for _ in range(ITERATIONS):
        value, *moved = kernel(point + steps)[:, 0]
        slope = (np.array(moved) - value) / STEP
        with np.errstate(all="ignore"):
            target = (slope @ point - value) / (slope @ slope) * slope
        if not np.linalg.norm(target) < 10:
            break
        point = (point + target) / 2
    return point

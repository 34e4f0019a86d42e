"""The pair copulas that a graph can hold: Gauss's, Clayton's, Gumbel's and Frank's.

Each maps normal scores to normal scores, through whichever tail is small. `score` is Φ⁻¹ of the
probability below z given the other variable, and `inverse` undoes it.
"""

import math
from dataclasses import dataclass

from fastrare.graph import ufuncs as fn
from fastrare.graph.nodes import Expr, select

LEAST_TAIL = 1e-300
NEWTON_STEPS = 6  # from within log 2 of the root, each of which doubles the digits


def _normal_score(below: Expr, above: Expr) -> Expr:
    z = fn.ndtri(fn.maximum(fn.minimum(below, above), LEAST_TAIL))
    return select(below - above, -z, z)


def _from_hazard(hazard: Expr) -> Expr:
    """The score of the probability exp(−hazard)."""
    return _normal_score(fn.exp(-hazard), -fn.expm1(-hazard))


def _hazard(z: Expr) -> Expr:
    return fn.maximum(-fn.log_ndtr(z), LEAST_TAIL)


def _log_expm1(x: Expr) -> Expr:
    return x + fn.log(-fn.expm1(-x))


def _log1p_exp(x: Expr) -> Expr:
    return fn.maximum(x, 0.0) + fn.log1p(fn.exp(-fn.absolute(x)))


@dataclass(frozen=True)
class Gaussian:
    """With the correlation `rho`."""

    rho: float = 0.0

    def score(self, z: Expr, given: Expr) -> Expr:
        return (z - self.rho * given) / math.sqrt(1 - self.rho**2)

    def inverse(self, w: Expr, given: Expr) -> Expr:
        return self.rho * given + math.sqrt(1 - self.rho**2) * w


@dataclass(frozen=True)
class Clayton:
    """P(U ≤ u | v) is 1 + v^θ (u^−θ − 1) to the power −1 − 1/θ."""

    theta: float

    def score(self, z: Expr, given: Expr) -> Expr:
        exponent = _log_expm1(self.theta * _hazard(z)) - self.theta * _hazard(given)
        return _from_hazard((1 + 1 / self.theta) * _log1p_exp(exponent))

    def inverse(self, w: Expr, given: Expr) -> Expr:
        exponent = _log_expm1(_hazard(w) / (1 + 1 / self.theta)) + self.theta * _hazard(given)
        return _from_hazard(_log1p_exp(exponent) / self.theta)


@dataclass(frozen=True)
class Gumbel:
    """With x = −log v, y = −log u and d = log(1 + (y/x)^θ) / θ, −log P(U ≤ u | v) is
    x (e^d − 1) + (θ − 1) d."""

    theta: float

    def score(self, z: Expr, given: Expr) -> Expr:
        x = _hazard(given)
        d = _log1p_exp(self.theta * (fn.log(_hazard(z)) - fn.log(x))) / self.theta
        return _from_hazard(x * fn.expm1(d) + (self.theta - 1) * d)

    def inverse(self, w: Expr, given: Expr) -> Expr:
        """That is convex in d, so Newton's method falls to the root from a bound above it."""
        x, hazard, slope = _hazard(given), _hazard(w), self.theta - 1
        d = fn.minimum(hazard / (x + slope), fn.log1p(hazard / x))
        for _ in range(NEWTON_STEPS):
            rise = x * fn.expm1(d)
            d = d - (rise + slope * d - hazard) / (rise + x + slope)
        return _from_hazard(x * fn.exp(_log_expm1(self.theta * d) / self.theta))


@dataclass(frozen=True)
class Frank:
    """For a positive θ, the odds of U ≤ u given v are e^(−θv) (e^(θu) − 1) / (1 − e^(−θ(1 − u)))."""

    theta: float

    def score(self, z: Expr, given: Expr) -> Expr:
        below = fn.exp(-self.theta * fn.ndtr(given)) * fn.expm1(self.theta * fn.ndtr(z))
        above = -fn.expm1(-self.theta * fn.ndtr(-z))
        return _normal_score(below / (below + above), above / (below + above))

    def inverse(self, w: Expr, given: Expr) -> Expr:
        return _normal_score(self._below(w, given), self._below(-w, -given))

    def _below(self, w: Expr, given: Expr) -> Expr:
        share, rest = fn.ndtr(w), fn.ndtr(-w) * fn.exp(-self.theta * fn.ndtr(given))
        rise = share * -math.expm1(-self.theta) / (share * math.exp(-self.theta) + rest)
        return fn.log1p(rise) / self.theta


ClosedPair = Gaussian | Clayton | Gumbel | Frank
FAMILIES: dict[str, type[ClosedPair]] = {
    "indep": Gaussian,
    "gaussian": Gaussian,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
}

"""A stand-in for g. It models each output itself, which is easier to learn than the margin."""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fastrare.evaluation.margin import Margin
from fastrare.event import Limit
from fastrare.kernels.network import Sizes
from fastrare.surrogates.network import BATCH, Network
from fastrare.surrogates.warps import fit_warps

FARTHEST = 1e4  # targets are cut to this many scales from the limit
EXACT = 1e-5  # an error, in scales, that is down to rounding
POLISH_FLOPS = 3e9
SHALLOW = 0.005  # in scales: failures no further than this beyond a limit are lost in the errors


class Surrogate:
    """Works in units of each output's typical distance from its limit, fixed by the `first` outputs.

    Its own `outputs`, `rule` and margins are on a logarithmic scale where it has `warps`.
    """

    remaining = 2**62  # calls are free

    def __init__(self, rule: Margin, points: np.ndarray, first: np.ndarray) -> None:
        self.dim, self._width = points.shape[1], first.shape[1]
        self._columns = [limit.column for limit in rule.event.limits]
        self.warps = fit_warps(points, first, self._columns)
        first = self._warped(first)
        if self.warps:
            rule = Margin(
                replace(rule.event, limits=tuple(map(self._warped_limit, rule.event.limits))), first
            )
        self.rule, limits = rule, rule.event.limits
        ends = [[end for end in (k.below, k.above) if end is not None] for k in limits]
        self._ends = np.array([[min(row), max(row)] for row in ends], float).T
        self._middle = self._ends.mean(axis=0)
        distances = np.abs(first[:, None, self._columns] - self._ends).min(axis=1)
        self._scales = np.array([_typical(column) for column in distances.T])
        # A failed run is learnt as a failure.
        self._failing = np.array([0 if k.both else -k.signs[0] for k in limits]) * (
            1 + np.ptp(self._ends, axis=0) / self._scales
        )
        self._knees: dict[int, float] = {}  # by output: where its scale turns logarithmic
        self.network: Network | None = None
        self.exact = self._tried_exact = False

    def _warped(self, outputs: np.ndarray) -> np.ndarray:
        warped = outputs.copy() if self.warps else outputs
        for column, warp in self.warps.items():
            warped[:, column] = warp(outputs[:, column])
        return warped

    def _warped_limit(self, limit: Limit) -> Limit:
        if not (warp := self.warps.get(limit.column)):
            return limit
        below, above = (
            end if end is None else float(warp(end)) for end in (limit.below, limit.above)
        )
        return replace(limit, below=below, above=above)

    def margin_of(self, outputs: np.ndarray) -> np.ndarray:
        """Of g's own outputs, on the scale of `margin`."""
        return self.rule(self._warped(outputs))

    def in_own_units(self) -> "Surrogate":
        """With a margin in which its errors count alike for all outputs, so that one slack fits all."""
        other = copy.copy(self)
        other.rule = self.rule.with_scales(
            self._scales.tolist() if len(self._scales) > 1 else [1.0]
        )
        return other

    def _targets(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the network's units: the outputs, and the limit nearest to each."""
        with np.errstate(over="ignore"):
            targets = (self._warped(outputs)[:, self._columns] - self._middle) / self._scales
            for k, knee in self._knees.items():
                targets[:, k] = np.arcsinh(targets[:, k] / knee) / math.asinh(1 / knee)
        half = np.ptp(self._ends, axis=0) / 2 / self._scales
        targets = np.clip(
            np.where(np.isnan(targets), self._failing, targets), -FARTHEST - half, FARTHEST + half
        )
        return targets, np.where(targets > 0, half, -half)

    def fit(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> None:
        """Goes on from the last fit. A sum of squares and lines is tried first, and may be exact."""
        targets, centres = self._targets(outputs)
        count = len(self._columns)
        learnt = None if self.exact else self.network
        if not self._tried_exact and len(points) > 2.5 * self.dim + 10:
            self._tried_exact = self.exact = True
            self.network = Network(Sizes(self.dim, 0, 0, 0, 0, count), random)
            some = random.permutation(len(points))[: 3 * self.dim + 300]
            self.network.polish(points[some], targets[some], centres[some], 2)
        if self.exact:
            self.exact = np.quantile(np.abs(self.errors(points, outputs)), 0.9995) < 10 * EXACT
            if self.exact:
                return
            self.network = learnt
        fresh = self.network is None
        self.network = self.network or Network(Sizes(self.dim, 48, 48, 32, 0, count, 16), random)
        self._train(self.network, points, targets, centres, steps, 0.02 if fresh else 0.012, random)

    def _train(
        self,
        network: Network,
        points: np.ndarray,
        targets: np.ndarray,
        centres: np.ndarray,
        steps: int,
        rate: float,
        random: np.random.Generator,
    ) -> None:
        network.train(
            points,
            targets,
            centres,
            random.integers(len(points), size=(steps, min(BATCH, 2 * len(points)))),
            rate,
        )
        features = network.last.shape[1]
        most = int(POLISH_FLOPS / features**2 / min(len(self._columns), 4))
        if min(len(points), most) > 2 * features:
            some = random.permutation(len(points))[: min(most, 30_000)]
            network.polish(points[some], targets[some], centres[some], 2)

    def compressed(self, outputs: np.ndarray) -> "Surrogate | None":
        """An unfitted one with a logarithmic scale for each output that hardly passes its limit.

        A lifetime is one: it falls through many powers of ten on the way. Such a surrogate tells
        failures, but not g's values. None if no output is like that.
        """
        targets, knees = self._targets(outputs)[0], {}
        for k, limit in enumerate(self.rule.event.limits):
            depths = -limit.signs[0] * targets[:, k]
            depths = depths[depths > 0]
            if len(limit.signs) == 1 and len(depths) >= 5 and np.median(depths) < SHALLOW:
                knees[k] = max(float(np.median(depths)), 1e-150)
        other = copy.copy(self)
        other._knees, other.network, other.exact = knees, None, False
        return other if knees else None

    def rivals(
        self, points: np.ndarray, outputs: np.ndarray, steps: int, random: np.random.Generator
    ) -> Iterator["Surrogate"]:
        """Fresh ones for a g with kinks. The second has a soft minimum of planes, for many modes."""
        count, heads = len(self._columns), min(32 + self.dim, 96)
        for sizes in Sizes(self.dim, 96, 0, 48, 0, count), Sizes(self.dim, 64, 0, 32, heads, count):
            rival = copy.copy(self)
            network = rival.network = Network(sizes, random, sharp=True)
            if sizes.heads:
                worst = np.argsort(self.margin_of(outputs))[: max(len(points) // 3, 1)]
                network.first[-heads:] = _planes_facing(points[worst].astype(float), heads, random)
                network.last[:] *= 0.1
                network.last[:, -1] = [limit.signs[0] for limit in self.rule.event.limits]
            rival.exact = False
            rival._train(network, points, *self._targets(outputs), steps, 0.02, random)
            yield rival

    @property
    def _network(self) -> Network:
        if self.network is None:
            raise RuntimeError("the surrogate has not been fitted")
        return self.network

    def errors(self, points: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """Absolute near a limit, and relative far from it."""
        targets, centres = self._targets(outputs)
        return np.arcsinh(self._network(points) - centres) - np.arcsinh(targets - centres)

    def outputs(self, u: np.ndarray) -> np.ndarray:
        y = np.zeros((len(u), self._width), order="F")
        y[:, self._columns] = self._network(u) * self._scales + self._middle
        return y

    def distances(self, u: np.ndarray) -> list[list[np.ndarray]]:
        """For each output, how far it is from each of its limits, in the network's units."""
        found = self._network(u).T * self._scales[:, None] + self._middle[:, None]
        return [
            [side / scale for side in limit.margins(y)]
            for limit, y, scale in zip(self.rule.event.limits, found, self._scales, strict=True)
        ]

    @property
    def unit(self) -> float:
        """The margin that is 1 in the network's units."""
        return math.exp(np.log(self._scales / self.rule.scales).mean())

    def margin(self, u: np.ndarray) -> np.ndarray:
        return self.rule(self.outputs(u))

    def margin_and_gradient(
        self, u: np.ndarray, rule: Margin | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """A `rule` is one for g's own outputs."""
        y = self.outputs(u)
        stretch = np.ones(y.shape)
        for column, warp in self.warps.items() if rule else ():
            y[:, column], stretch[:, column] = warp.inverse(y[:, column])
        rule = rule or self.rule
        slopes = (rule.slopes(y) * stretch)[:, self._columns] * self._scales / self.unit
        return rule(y), self._network.gradient(u, slopes) * self.unit


def _planes_facing(points: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Offsets and slopes. Each faces a point's largest inputs, far from where the others face."""
    sizes = np.abs(points)
    points = points * (sizes >= 0.7 * sizes.max(axis=1, keepdims=True))
    lengths = np.linalg.norm(points, axis=1) + 1e-9
    directions, closest = points / lengths[:, None], np.full(len(points), -1.0)
    planes = np.full((count, points.shape[1] + 1), 1.5)
    for plane in planes:
        odds = (1 - np.minimum(closest, 1)) ** 4 + 1e-12
        pick = random.choice(len(points), p=odds / odds.sum())
        plane[1:] *= -directions[pick] / max(lengths[pick], 1.0)
        closest = np.maximum(closest, directions @ directions[pick])
    return planes


def _typical(distances: np.ndarray) -> float:
    usable = distances[(distances > 0) & (distances < 1e300)]
    return float(np.median(usable)) if len(usable) else 1.0

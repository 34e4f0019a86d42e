"""A stored sample of the failures, and their probability under other input distributions."""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.errors import InputError, unknown
from fastrare.inputs.declared import read_values
from fastrare.inputs.dependence import Nataf
from fastrare.inputs.joint import JointInputs
from fastrare.inputs.marginal import Distribution
from fastrare.inputs.moments import quantile_table
from fastrare.results.estimates import SignedSample
from fastrare.results.sensitivities import mean_with_error

MOST_POINTS, MOST_VALUES, LEAST_POINTS = 16_000, 2**18, 500
CELL = 0.04  # in sigma: the step of an input's table
MOST_LINKED = 200  # correlated inputs whose precision matrix is kept
LEAST_EFFECTIVE = 30  # points, and below it a result warns
LEAST_KEPT = 0.01  # the share of the effective points that must be left
UNSEEN = 3.0  # points' worth of failures that a sample may have missed
OUTSIDE, HIDDEN = 0.01, 0.5  # of the new probability: what may lie beyond the old range, and unseen
ORDERS = np.geomspace(1.1, 200, 40)  # of the Rényi divergences that bound what is unseen


def _packed(array: np.ndarray, kind: str) -> str:
    return base64.b64encode(array.astype(kind).tobytes()).decode()


def _unpacked(text: str, kind: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text, validate=True), kind).astype(float)


class Reweighted(NamedTuple):
    """The change of the probability under other distributions, by their likelihood ratio."""

    factor: float  # on the probability
    cov: float  # of that factor
    spread: float  # how many times the estimate's own CoV grows
    reasons: list[str]


@dataclass(frozen=True, kw_only=True)
class StoredSample:
    """Weighted failing points and the inputs' quantile tables, in a form that JSON can hold.

    Arrays are little-endian, in base 64. Points are the inputs' normal scores, row by row.
    """

    names: list[str]
    points: str  # float16
    weights: str  # float32
    families: str | None = None  # int32
    tables: list[str]  # float64: an input's values at even steps of the score, from −reach to reach
    reaches: list[float]
    table_of: dict[str, int]  # for each input that can be given another distribution
    linked: list[int]
    precision: str  # float64, among the linked inputs

    @classmethod
    def of(
        cls, sample: SignedSample, inputs: JointInputs, random: np.random.Generator
    ) -> "StoredSample":
        most = int(np.clip(MOST_VALUES / inputs.dim, LEAST_POINTS, MOST_POINTS))
        rows, weights = np.arange(len(sample.weights)), sample.weights
        if len(rows) > most:
            ends = np.cumsum(np.abs(weights))
            marks = (random.random() + np.arange(most)) * ends[-1] / most
            rows, counts = np.unique(np.searchsorted(ends[:-1], marks), return_counts=True)
            weights = np.sign(weights[rows]) * counts
        dependence = inputs.dependence
        linked = [i for i in range(inputs.dim) if dependence.links(i)]
        precision, barred = np.empty((0, 0)), set(linked)
        if isinstance(dependence, Nataf) and len(linked) <= MOST_LINKED:
            precision = dependence.precision[np.ix_(linked, linked)]
            barred = {i for i, row in zip(linked, precision, strict=True) if np.isnan(row).any()}
        tables, table_of = dict[tuple[float, str], int](), {}
        by_marginal: dict[int, int | None] = {}
        for i, (name, marginal) in enumerate(inputs.random.items()):
            if i in barred or not isinstance(marginal, Distribution):
                continue
            if id(marginal) not in by_marginal:
                key = _table_of(marginal)
                by_marginal[id(marginal)] = key and tables.setdefault(key, len(tables))
            if (index := by_marginal[id(marginal)]) is not None:
                table_of[name] = index
        return cls(
            names=list(inputs.random),
            points=_packed(dependence.dependent(sample.points[rows]), "<f2"),
            weights=_packed(weights / weights.sum(), "<f4"),
            families=None
            if sample.families is None
            else _packed(np.unique(sample.families[rows], return_inverse=True)[1], "<i4"),
            tables=[text for _, text in tables],
            reaches=[reach for reach, _ in tables],
            table_of=table_of,
            linked=linked if precision.size else [],
            precision=_packed(np.nan_to_num(precision), "<f8"),
        )

    def _sample(self) -> SignedSample:
        weights = _unpacked(self.weights, "<f4")
        points = _unpacked(self.points, "<f2").reshape(len(weights), len(self.names))
        families = None if self.families is None else _unpacked(self.families, "<i4")
        return SignedSample(points, weights / weights.sum(), families)

    def _table(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        index = self.table_of[name]
        values, reach = _unpacked(self.tables[index], "<f8"), self.reaches[index]
        z = np.linspace(-reach, reach, 2 * round(reach / CELL) + 1)
        return z, np.interp(z, np.linspace(-reach, reach, len(values)), values)

    def check(self) -> None:
        """Raises `ValueError` or `IndexError` if it is damaged."""
        sample = self._sample()
        _unpacked(self.precision, "<f8").reshape(len(self.linked), len(self.linked))
        if sample.families is not None and len(sample.families) != len(sample.weights):
            raise ValueError("it has not one family for each point")
        if not all(0 < reach < 40 for reach in self.reaches) or self.table_of.keys() - set(
            self.names
        ):
            raise ValueError("its tables do not fit its inputs")
        for name in {index: name for name, index in self.table_of.items()}.values():
            self._table(name)
        sample.points[:, self.linked]

    def changes(self, inputs: Any) -> dict[str, "Change"]:
        if not isinstance(inputs, Mapping) or not inputs:
            raise InputError(f"reweighted takes a dict of distributions by name, not {inputs!r}.")
        found = {}
        for name, given in inputs.items():
            if name not in self.names:
                raise unknown("random input", name, self.names)
            if name not in self.table_of:
                raise InputError(
                    f"{name!r} is discrete, or is tied to other inputs by formulas, a copula or a "
                    "dense field, so the samples cannot be reweighted for it. Use Problem.replace."
                )
            marginal = read_values({name: given}).get(name)
            if not isinstance(marginal, Distribution) or not (table := quantile_table(marginal)):
                raise InputError(
                    f"The new {name!r} must be a distribution with a density, and with numbers as "
                    "its parameters. For anything else, use Problem.replace and run again."
                )
            found[name] = Change(*self._table(name), *table)
        return found

    def ratios(self, changes: Mapping[str, "Change"], z: np.ndarray) -> np.ndarray:
        """Of the new density to the old, at these normal scores."""
        ratios, moved = np.ones(len(z)), z.copy()
        for name, change in changes.items():
            i = self.names.index(name)
            ratios *= change.ratios[
                np.clip(np.searchsorted(change.z, z[:, i]) - 1, 0, len(change.ratios) - 1)
            ]
            moved[:, i] = np.interp(z[:, i], change.z, change.scores)
        excess = _unpacked(self.precision, "<f8").reshape(len(self.linked), len(self.linked))
        excess -= np.eye(len(self.linked))
        before, after = (
            ((a @ excess) * a).sum(axis=1) for a in (z[:, self.linked], moved[:, self.linked])
        )
        return ratios * np.exp(np.minimum((before - after) / 2, 300))

    def scores(self, x: Mapping[str, np.ndarray]) -> np.ndarray:
        """Of physical values, for the inputs that have a table."""
        found = np.zeros((len(x[self.names[0]]), len(self.names)))
        for i, name in enumerate(self.names):
            if name in self.table_of:
                found[:, i] = np.interp(x[name], *self._table(name)[::-1])
        return found

    def reweighted(self, changes: Mapping[str, "Change"], probability: float) -> Reweighted:
        sample = self._sample()
        ratios = self.ratios(changes, sample.points)
        factor, error = mean_with_error(ratios, sample)
        if factor <= 0:
            return Reweighted(
                0.0, math.inf, 1.0, ["No sample of the failures is possible under them"]
            )
        sizes = np.abs(sample.weights)
        before, after = (w.sum() ** 2 / (w @ w) for w in (sizes, sizes * ratios / factor))
        reasons = []
        if after < max(min(LEAST_EFFECTIVE, before / 2), LEAST_KEPT * before):
            reasons.append(f"Only {after:.0f} samples' worth of the failures carry the new weight")
        outside = sum(change.outside for change in changes.values())
        if outside > OUTSIDE * factor * probability:
            reasons.append(f"They put a probability of {outside:.2g} where the old ones had none")
        # Hölder's inequality bounds what a region too rare to have been sampled could grow to.
        moments = sum(change.log_moments() for change in changes.values())
        hidden = np.min(((ORDERS - 1) * math.log(UNSEEN * probability / before) + moments) / ORDERS)
        if hidden > math.log(HIDDEN * factor * probability) and before > 10 * UNSEEN:
            reasons.append("A way to fail that was too rare to be sampled could matter under them")
        spread = math.sqrt(sizes @ (ratios / factor) ** 2 / sizes.sum())
        return Reweighted(factor, error / factor, spread, reasons)


def _table_of(marginal: Distribution) -> tuple[float, str] | None:
    """A straight one keeps only its ends."""
    if not (table := quantile_table(marginal, CELL)):
        return None
    z, x = table
    is_straight = np.allclose(
        x, np.linspace(x[0], x[-1], len(x)), rtol=0, atol=1e-9 * (x[-1] - x[0])
    )
    return float(z[-1]), _packed(x[[0, -1]] if is_straight else x, "<f8")


class Change:
    """From one distribution to another, cell by cell of the old one's table."""

    def __init__(self, z: np.ndarray, x: np.ndarray, new_z: np.ndarray, new_x: np.ndarray) -> None:
        from scipy.special import ndtr

        def masses(ends: np.ndarray) -> np.ndarray:
            return np.where(ends[1:] < 0, np.diff(ndtr(ends)), -np.diff(ndtr(-ends)))

        self.z, self.scores = z, np.interp(x, new_x, new_z)
        self._masses = masses(z)
        self.ratios = masses(self.scores) / self._masses
        self.outside = float(ndtr(self.scores[0]) + ndtr(-self.scores[-1]))

    def log_moments(self) -> np.ndarray:
        """Of the ratio under the old distribution, for each of `ORDERS`."""
        logs = np.log(self._masses) + ORDERS[:, None] * np.log(self.ratios + 1e-300)
        return np.logaddexp.reduce(logs, axis=1)

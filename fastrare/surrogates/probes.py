"""Gradients of a black box from few calls.

The calls move all inputs at once, along the rows of an orthogonal matrix. A gradient with few
entries, or one near to those seen before, is recovered long before the rows run out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrare.definition.event import Event
from fastrare.runtime.evaluator import Evaluator
from fastrare.runtime.margin import LARGEST
from fastrare.surrogates.views import Physical

STEPS = 0.02, 0.25, 0.001  # of each input, in standard deviations, in the order that they are tried
PAIRS = 2  # of opposite steps, which show curvature and noise
SMOOTH, KINKED = 0.02, 0.3  # of roughness: under the first no other step is tried
TOLERANCE = 0.03  # the relative error on fresh calls at which a gradient is good enough
LEAST_BATCH, GROWTH = 4, 0.3
CALLS_AN_ATOM = 2.5  # the fewest that a recovered entry takes
KNOWN_AN_INPUT = 10  # the most runs that a hint is fitted to
SIGNIFICANT = 3.5  # standard errors, for an entry


@dataclass(frozen=True, eq=False)
class Probe:
    point: np.ndarray
    outputs: np.ndarray
    gradients: np.ndarray  # (limits, dim)
    error: float  # relative, of the gradients
    calls: int


class Prober:
    """It keeps its step, and its probes as hints for the next."""

    def __init__(
        self, evaluator: Evaluator, physical: Physical | None, random: np.random.Generator
    ) -> None:
        self._evaluator, self._physical, self._random = evaluator, physical, random
        self._step: float | None = None
        self.probes: list[Probe] = []
        self._by_physical: list[np.ndarray] = []

    def _values(self, points: np.ndarray) -> np.ndarray:
        with self._evaluator.unrecorded():  # calls this close together teach a surrogate nothing
            outputs = self._evaluator.outputs(points)
        return outputs[:, [limit.column for limit in self._evaluator.rule.event.limits]]

    def probe(self, point: np.ndarray, outputs: np.ndarray, most: int) -> Probe | None:
        """In up to `most` calls, where g gave `outputs`. None where g is flat, kinked or undefined."""
        evaluator, dim = self._evaluator, len(point)
        began, most = evaluator.calls, min(most, evaluator.remaining)
        values = outputs[[limit.column for limit in evaluator.rule.event.limits]]
        if not (np.abs(values) < LARGEST).all():
            return None
        rows = _Rows(dim, self._random)
        moves = rows.next(PAIRS)
        tries = []
        for step in dict.fromkeys([self._step or STEPS[0], *STEPS]):
            if evaluator.calls - began + 2 * len(moves) > most:
                break
            tries.append(self._paired(point, values, moves, step))
            if tries[-1][0] < (SMOOTH if self._step is None else KINKED / 2):
                break
        if not tries or (best := min(tries, key=lambda each: each[0]))[0] > KINKED:
            return None
        roughness, self._step, slopes, bias = best
        hints, tolerance = self._hints(point), max(TOLERANCE, 2 * roughness)
        gradients, errors = np.zeros((len(values), dim)), np.ones(len(values))
        while (left := min(most - (evaluator.calls - began), dim - len(moves))) > 0:
            new = rows.next(min(max(LEAST_BATCH, int(GROWTH * len(moves))), left))
            seen = (self._values(point + self._step * new) - values) / self._step - bias
            if not (np.abs(seen) < LARGEST).all():
                return None
            moves, slopes = np.vstack([moves, new]), np.vstack([slopes, seen])
            sizes = np.sqrt((slopes**2).mean(axis=0)) + 1e-300
            errors = np.sqrt((((seen - new @ gradients.T) / sizes) ** 2).mean(axis=0))
            if len(moves) == dim:
                break
            for k in np.flatnonzero(errors > tolerance).tolist():
                gradients[k] = _sparse_fit(moves, slopes[:, k] / sizes[k], hints[k]) * sizes[k]
            if errors.max() <= tolerance:
                break
        if len(moves) == dim:
            gradients, errors = _cleaned(slopes.T @ moves / dim, roughness), np.array([roughness])
        else:  # what no few entries explain is spread over all
            rest = (slopes - moves @ gradients.T) * (errors > 3 * tolerance)
            gradients += rest.T @ moves / dim
        found = Probe(
            point, outputs, gradients, float(min(errors.max(), 1)), evaluator.calls - began
        )
        self.probes.append(found)
        return found

    def _paired(
        self, point: np.ndarray, values: np.ndarray, moves: np.ndarray, step: float
    ) -> tuple[float, float, np.ndarray, np.ndarray]:
        """The roughness, the step, the slopes along `moves`, and what a one-sided slope has too much."""
        rises = (self._values(point + step * np.vstack([moves, -moves])) - values) / step
        with np.errstate(all="ignore"):
            ahead, behind = np.split(rises, 2)
            slopes, even = (ahead - behind) / 2, (ahead + behind) / 2
            roughness = np.abs(even).mean(axis=0) / np.abs(slopes).mean(axis=0)
        moved = roughness[np.isfinite(roughness)]
        is_usable = len(moved) and (np.abs(rises) < LARGEST).all() and (rises != 0).mean() > 0.5
        return float(np.median(moved)) if is_usable else math.inf, step, slopes, even.mean(axis=0)

    def forget_last(self) -> None:
        self.probes.pop()
        del self._by_physical[len(self.probes) :]

    def by_physical(self) -> list[np.ndarray]:
        """Each probe's gradients by the inputs in their own shapes."""
        physical = self._physical
        for probe in self.probes[len(self._by_physical) :] if physical else ():
            assert physical
            slopes = physical.slopes(probe.point[None])
            by_normals = physical.dependence.by_input(probe.gradients.T).T
            self._by_physical.append(
                np.divide(by_normals, slopes, out=0 * by_normals, where=slopes > 0)
            )
        return self._by_physical

    @cached_property
    def _from_known(self) -> list[np.ndarray]:
        known, event = self._evaluator.known, self._evaluator.rule.event
        slopes = plane_slopes(*known, event) if known else None
        return [] if slopes is None else [slopes]

    def _hints(self, point: np.ndarray) -> Sequence[np.ndarray]:
        """For each limit, the gradients that earlier probes suggest here, as rows."""
        hints = [probe.gradients for probe in self.probes]
        if self._physical:
            hints += [self._physical.pull_back(point[None], each) for each in self.by_physical()]
        hints += self._from_known
        count = len(self._evaluator.rule.event.limits)
        return list(np.array(hints).reshape(-1, count, len(point)).transpose(1, 0, 2))


def plane_slopes(u: np.ndarray, outputs: np.ndarray, event: Event) -> np.ndarray | None:
    """Of the planes that fit these runs best, as (limits, dim) and up to a factor. None if too few."""
    y = outputs[:, [limit.column for limit in event.limits]]
    finite = np.flatnonzero((np.abs(y) < LARGEST).all(axis=1))[: KNOWN_AN_INPUT * u.shape[1]]
    if len(finite) < 4 * LEAST_BATCH:
        return None
    u, y = u[finite] - u[finite].mean(axis=0), y[finite] - y[finite].mean(axis=0)
    y /= y.std(axis=0) + 1e-300
    if len(u) > u.shape[1]:
        return np.linalg.lstsq(u, y)[0].T
    return np.array([_sparse_fit(u, column, u[:0]) for column in y.T])


class _Rows:
    """Of a cosine transform with shuffled rows and columns, and random signs. Entries are about 1."""

    def __init__(self, dim: int, random: np.random.Generator) -> None:
        self._rows, self._columns = (random.permutation(dim) + 0.5 for _ in range(2))
        self._signs = math.sqrt(2) * random.choice([-1.0, 1.0], dim)

    def next(self, count: int) -> np.ndarray:
        rows, self._rows = np.split(self._rows, [count])
        return self._signs * np.cos(np.outer(rows, math.pi / len(self._signs) * self._columns))


def _cleaned(gradients: np.ndarray, roughness: float) -> np.ndarray:
    """Without the entries that are within their noise, unless those add up to more than noise."""
    squares = (gradients / (np.abs(gradients).max(axis=1, keepdims=True) + 1e-300)) ** 2
    noise = max(roughness, TOLERANCE / 3) ** 2 * squares.sum(axis=1, keepdims=True)
    faint = squares < SIGNIFICANT**2 * noise / gradients.shape[1]
    return gradients * ~(faint & ((squares * faint).sum(axis=1, keepdims=True) < 4 * noise))


def _sparse_fit(moves: np.ndarray, slopes: np.ndarray, hints: np.ndarray) -> np.ndarray:
    """Orthogonal matching pursuit over the hints and the single inputs, ended by the extended BIC."""
    count, dim = moves.shape
    atoms = np.hstack([moves @ hints.T, moves])
    lengths = np.linalg.norm(atoms, axis=0) + 1e-300
    atoms /= lengths
    # A hint, or an input that one has used, is one of few candidates, so it takes less evidence.
    sparse = hints[(hints != 0).sum(axis=1) < dim / 2]
    familiar = np.r_[np.ones(len(hints), bool), (sparse != 0).any(axis=0)]
    costs = 1 + 2 * np.log(np.where(familiar, max(familiar.sum(), 1), dim))
    left, free = (
        slopes.copy(),
        np.ones(atoms.shape[1]),
    )  # `free` is each atom's part outside `basis`
    basis = np.empty((max(int(count / CALLS_AN_ATOM), 1), count))
    chosen, scores = list[int](), [0.0]
    while len(chosen) < len(basis) and (size := left @ left) > 1e-12 * count:
        shares = np.where(free > 1e-4, (left @ atoms) ** 2 / np.maximum(free, 1e-4) / size, 0)
        gains = -(count - len(chosen) - 1) * np.log(np.maximum(1 - shares, 1e-12)) - costs
        best = int(np.argmax(np.where(shares > 0, gains, -np.inf)))
        if not shares[best]:
            break
        done = basis[: len(chosen)]
        new = atoms[:, best] - done.T @ (done @ atoms[:, best])
        basis[len(chosen)] = new = new / np.linalg.norm(new)
        left -= new * (new @ left)
        free -= (new @ atoms) ** 2
        chosen.append(best)
        scores.append(scores[-1] + gains[best])
    chosen = chosen[: int(np.argmax(scores))]
    weights = np.zeros(atoms.shape[1])
    if chosen:
        weights[chosen] = np.linalg.lstsq(atoms[:, chosen], slopes)[0]
        # An early choice may have been a mistake, which the later ones have made good.
        noise = np.linalg.norm(slopes - atoms[:, chosen] @ weights[chosen]) / math.sqrt(
            count - len(chosen)
        )
        chosen = [i for i in chosen if abs(weights[i]) > SIGNIFICANT * noise + 1e-6] or chosen
        weights[:] = 0
        weights[chosen] = np.linalg.lstsq(atoms[:, chosen], slopes)[0] / lengths[chosen]
    return weights[: len(hints)] @ hints + weights[len(hints) :]

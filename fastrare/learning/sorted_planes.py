"""A weighted sum of sorted planes: a model for the worst, or the k-th worst, of many members.

The output is an ordered weighted average (Yager) of sparse linear functions of the inputs. It is
fitted by proximal gradient steps on the planes, between which non-negative least squares gives the
ranks' weights. Those are blurred at first, so that a plane learns from calls near its final rank too.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fastrare.base.clustering import cluster
from fastrare.learning.features import View
from fastrare.learning.observations import Observations
from fastrare.surrogates.warps import Warp

CALLS_AN_INPUT = 12  # the fewest measured calls from which a fit is tried
MOST_INPUTS, MOST_CALLS = 100, 4000  # limits of time
PLANES = 24  # of a start from clusters of calls
STAGES, STEPS = 4, 200  # of a fit, between which planes are merged; and of each stage
SAME_PLANE = 0.7  # the cosine between two planes' normals above which they are merged
SETTLED = 1e-4  # an error, in deviations of the output, at which a fit ends


class _Calls(NamedTuple):
    """The training data."""

    x: np.ndarray  # the features, and a 1
    y: np.ndarray  # standardised, and rising toward failure
    weights: np.ndarray

    def rows(self, chosen: np.ndarray) -> "_Calls":
        return _Calls(*(each[chosen] for each in self))


class _Fit(NamedTuple):
    """The parameters of the model."""

    planes: np.ndarray  # a row each
    ranks: np.ndarray  # the weights of the planes' values in rising order, which add up to 1

    def shortfalls(self, calls: _Calls) -> np.ndarray:
        return calls.weights * (calls.y - np.sort(calls.x @ self.planes.T, axis=1) @ self.ranks)

    def error(self, calls: _Calls) -> float:
        return float(np.nan_to_num(np.abs(self.shortfalls(calls)).mean(), nan=np.inf))


@dataclass(frozen=True, eq=False)
class SortedPlanes:
    """A `Model` with no predictive deviation of its own: calibration supplies that.

    Its `view` gives each plane's part in the inputs. `sign` turns the scale, as in `_Calls`.
    """

    view: View
    scale: Warp
    sign: int
    fit: _Fit
    noise: float = 0.0

    @staticmethod
    def suits(seen: Observations) -> bool:
        dim = seen.u.shape[1]
        return 1 < dim <= MOST_INPUTS and len(seen.measured) > CALLS_AN_INPUT * (dim + 4)

    @classmethod
    def fitted(
        cls, seen: Observations, before: "SortedPlanes | None", random: np.random.Generator
    ) -> "SortedPlanes":
        """The best, on calls that are held back, of three starts: the planes of `before` and more
        through the calls that those miss, a plane along each input, and one through each cluster.
        The first two are also tried with no blur, in case they are right as they are."""
        rows, dim, sign = seen.measured[-MOST_CALLS:], seen.u.shape[1], -seen.limit.signs[0]
        scale = before.scale if before else Warp.linear(seen.values[rows])
        inputs = View(physical=seen.physical)(seen.u[rows])
        x = np.column_stack([inputs, seen.design[rows], np.ones(len(rows))])
        columns = x, sign * scale(seen.values[rows]), seen.remoteness[rows] ** -0.5
        calls = _Calls(*(each.clip(-1e6, 1e6).astype(np.float32) for each in columns))
        is_held = np.arange(len(rows)) % 10 == 0
        training, held = calls.rows(~is_held), calls.rows(is_held)

        along_inputs = np.eye(dim, x.shape[1]) * np.where(calls.y @ inputs < 0, -1, 1)[:, None]
        along_inputs = along_inputs.astype(np.float32)
        starts = [along_inputs, _through_clusters(training, training.y, PLANES, random)]
        if before:
            starts.insert(0, _grown(before.fit, training, random))
        as_they_are = [along_inputs, *([before.fit.planes] if before else [])]
        fits = [_descended(planes, training, blur=0)[0] for planes in as_they_are]
        for planes in starts:
            if not any(fit.error(calls) < SETTLED for fit in fits):
                fits += _stages(planes.astype(np.float32), training, held)
        best = min(fits, key=lambda each: each.error(held))
        fit = _descended(best.planes, calls, blur=0)[0]
        slopes = fit.planes[:, :dim].T.astype(float)
        view = View(None, seen.physical, slopes) if seen.physical else View(slopes)
        return cls(view, scale, sign, fit)

    @property
    def cost(self) -> float:
        return 50 + self.fit.planes.size / 10

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        planes, ranks = self.fit
        values, design = x[:, : len(planes)] + planes[:, -1], x[:, len(planes) :]
        if design.size:
            values += design @ planes[:, -1 - design.shape[1] : -1].T
        values.sort(axis=1)
        return self.sign * (values @ ranks), np.zeros(len(x))


def _through_clusters(
    calls: _Calls, heights: np.ndarray, count: int, random: np.random.Generator
) -> np.ndarray:
    """Unit planes that face clusters of the calls which are highest for their distance."""
    lengths = np.linalg.norm(calls.x[:, :-1], axis=1) + 1e-9
    rows = np.argsort(-heights / lengths)[: len(heights) * count // (3 * PLANES) + count]
    directions = calls.x[rows, :-1] / lengths[rows, None]
    labels = cluster(directions, np.ones(len(rows)), count, random)
    normals = (labels == np.unique(labels)[:, None]) @ directions
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9
    return np.column_stack([normals, np.zeros(len(normals))])


def _grown(fit: _Fit, calls: _Calls, random: np.random.Generator) -> np.ndarray:
    """Its planes, and two more of their size toward the calls that it underrates most."""
    size = np.median(np.linalg.norm(fit.planes[:, :-1], axis=1))
    new = size * _through_clusters(calls, fit.shortfalls(calls), 2, random)
    new[:, -1] = np.median(fit.planes[:, -1])
    return np.vstack([fit.planes, new])


def _stages(planes: np.ndarray, training: _Calls, held: _Calls) -> list[_Fit]:
    """They go on while there are planes to merge, or to drop because few calls rest on them."""
    fits = []
    for _ in range(STAGES):
        fit, loads = _descended(planes, training, blur=1)
        fits.append(fit)
        normals = fit.planes[:, :-1]
        normals = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-9)
        is_kept = ~(np.triu(normals @ normals.T, 1) > SAME_PLANE).any(axis=0)
        is_kept &= loads > 0.15 * loads.mean()
        if is_kept.all() or not is_kept.any() or fit.error(held) < SETTLED:
            break
        planes = fit.planes[is_kept]
    return fits


@np.errstate(over="ignore", invalid="ignore")
def _descended(planes: np.ndarray, calls: _Calls, blur: float) -> tuple[_Fit, np.ndarray]:
    """The fit, and the weight of the calls that rest on each plane.

    A slope is shrunk by its own standard error, so an exact fit is not shrunk at all, and the less
    the larger its share in its plane.
    """
    (x, y, weights), squares = calls, calls.x**2
    planes, momentum = planes.copy(), np.zeros_like(planes)
    shares = np.empty((len(x), len(planes)), np.float32)
    each_row = np.arange(len(x))[:, None] * len(planes)
    leverage = (weights**2 @ squares).sum() / len(x)
    for step in range(STEPS):
        values = x @ planes.T
        places = each_row + values.argsort(axis=1)
        values = values.take(places)
        if is_renewed := step % 10 == 0:
            ranks = _rank_weights(values, calls, blur * max(1 - 1.5 * step / STEPS, 0))
            planes, values, ranks = planes * ranks.sum(), values * ranks.sum(), ranks / ranks.sum()
        errors = values @ ranks - y
        offset = np.average(errors, weights=weights**2)
        planes[:, -1] -= offset
        errors = weights * (errors - offset)
        shares.ravel()[places] = weights[:, None] * ranks
        if is_renewed:
            information = (shares**2).T @ squares
            roots = np.sqrt(information + 0.1 * information.mean(axis=0) + 1e-9)
            # A step is stable up to the largest curvature, at the edge of Marchenko and Pastur's law.
            rates = 0.75 * (ranks @ ranks) / (roots + ranks.max() * leverage**0.5) ** 2
        moved = planes - rates * (shares.T @ (errors[:, None] * x)) + 0.7 * momentum
        slopes, sizes = moved[:, :-1], np.linalg.norm(planes[:, :-1], axis=1, keepdims=True) + 1e-9
        shrinkage = errors.std() * (rates * roots)[:, :-1] / (1 + (2 * slopes / sizes) ** 2)
        slopes -= slopes.clip(-shrinkage, shrinkage)
        if not np.abs(moved).max() < 1e9 or errors.std() < SETTLED / 100:  # diverged, or exact
            break
        planes, momentum = moved, moved - planes
    return _Fit(planes, ranks), shares.sum(axis=0)


def _rank_weights(values: np.ndarray, calls: _Calls, blur: float) -> np.ndarray:
    """For these sorted `values`. Each is spread over `blur` times its distance from the top."""
    depths, weights = np.arange(values.shape[1])[::-1], calls.weights.astype(float)
    bumps = np.exp(-0.5 * ((depths[:, None] - depths) / (blur * (depths + 1.5) + 1e-3)) ** 2)
    bumps /= bumps.sum(axis=0)
    terms = (values - np.average(values, axis=0, weights=weights**2)) * weights[:, None] @ bumps
    normal = terms.T @ terms
    factor = np.linalg.cholesky(normal + (1e-7 * normal.trace() + 1e-9) * np.eye(len(normal)))
    target = np.linalg.solve(factor, terms.T @ (calls.y * weights))
    return (bumps @ nnls(factor.T, target, maxiter=100 * len(target))[0] + 1e-9).astype(np.float32)

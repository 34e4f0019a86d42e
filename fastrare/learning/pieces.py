"""An ensemble of piecewise networks: a model for outputs with kinks, jumps, bands and bounds."""

from dataclasses import dataclass

import numpy as np

from fastrare.learning.calibration import CERTAIN
from fastrare.learning.features import View
from fastrare.learning.kernels import pieces as kernel
from fastrare.learning.observations import NEAR, Observations, ends_of
from fastrare.surrogates.warps import Warp

NETWORKS = 5
PIECES = 16, 64  # the least and the most; there is one for each input
STEPS, RATE = 1400, 0.006  # of one fit
LASSO = 0.006
BOUND_WEIGHT, VERDICT_WEIGHT = 5.0, 0.3
IDLE, SPLIT_SHARE = 0.1, 0.34  # of the mean load; of the idle pieces, in one fit
UNEXPLAINED = 6.0  # times the upper quartile of the residuals


@dataclass(frozen=True, eq=False)
class Pieces:
    """An ensemble of networks, whose spread gives the predictive standard deviation.

    `sign` turns the scale so that the networks' outputs fall toward failure.
    """

    view: View
    scale: Warp
    sign: int
    ends: np.ndarray  # the limits, on that scale
    networks: np.ndarray
    noise: float = 0.0

    @classmethod
    def fitted(
        cls,
        seen: Observations,
        view: View,
        scale: Warp,
        before: "Pieces | None",
        effort: float,
        random: np.random.Generator,
    ) -> "Pieces":
        """Goes on from `before`, if that read the same features."""
        x, sign = _single(np.hstack([view(seen.u), seen.design])), seen.limit.signs[0]
        goals, pieces = _goals(seen, scale, sign), _piece_count(x.shape[1])
        if before and before.view is view:
            networks = before.networks.copy()
        else:
            networks, effort = _initial(x.shape[1], random), 2 * effort
        penalty = _lasso_weights(x.shape[1]) * np.float32(
            LASSO * min(x.shape[1], 60) ** 0.8 / len(x) ** 0.5
        )
        steps = int(STEPS * effort)
        for network in networks:
            shortfalls = _shortfalls(kernel.evaluate(network[None], pieces, x)[0], goals)
            if before:
                _lay_slab(network, x, shortfalls, random)
                _split_pieces(network, x, np.abs(shortfalls), random)
            odds = 1 + 3 * shortfalls.clip(0, 1).astype(float)
            repeats = random.multinomial(steps * kernel.TILE, odds / odds.sum())
            picks = random.permutation(np.repeat(np.arange(len(x)), repeats)).reshape(steps, -1)
            kernel.train(network, pieces, x, goals, picks, penalty, RATE)
        return cls(view, scale, sign, scale(ends_of(seen.limit)), networks)

    @property
    def cost(self) -> float:
        return 600 + self.networks.size / 10

    def predict(self, x: np.ndarray, with_std: bool) -> tuple[np.ndarray, np.ndarray]:
        each = kernel.evaluate(self.networks, _piece_count(x.shape[1]), _single(x))
        mean = self.sign * each.mean(axis=0).astype(float)
        if not with_std:
            return mean, np.zeros(len(x))
        # Far from a limit the networks differ in how far, which says little of the verdict.
        distances = np.abs(mean[:, None] - self.ends).min(axis=1)
        return mean, each.std(axis=0, ddof=1) / np.hypot(1, distances / NEAR)


def _single(x: np.ndarray) -> np.ndarray:
    """A heavy-tailed input is cut off where it would swamp the others."""
    return x.clip(-CERTAIN, CERTAIN).astype(np.float32, order="C")


def _piece_count(inputs: int) -> int:
    return min(max(inputs, PIECES[0]), PIECES[1])


def _goals(seen: Observations, scale: Warp, sign: int) -> np.ndarray:
    """As `kernel.train` takes them. A measured value must also lie on its own side of each limit,
    and matters less the further it lies past one."""
    targets, ends = sign * scale(seen.values), np.sort(sign * scale(ends_of(seen.limit)))
    beyond, edges = sign * seen.beyond, np.r_[-1e9, ends, 1e9]
    region = np.searchsorted(ends, targets)
    low = np.select([beyond > 0, beyond < 0], [targets, -1e9], edges[region])
    high = np.select([beyond > 0, beyond < 0], [1e9, targets], edges[region + 1])
    past = seen.fails * np.abs(targets[:, None] - ends).min(axis=1)
    weights = (beyond == 0) / (1 + past**2) / seen.remoteness**1.5
    hinges = np.where(beyond == 0, VERDICT_WEIGHT, BOUND_WEIGHT)
    return np.column_stack([targets, weights, low, high, hinges]).astype(np.float32)


def _shortfalls(outputs: np.ndarray, goals: np.ndarray) -> np.ndarray:
    """How much nearer to failure each call was than these outputs have it."""
    targets, weights, low, high, _ = goals.T
    return np.where(
        weights > 0, outputs - np.maximum(targets, -1), outputs - outputs.clip(low, high)
    )


def _initial(inputs: int, random: np.random.Generator) -> np.ndarray:
    pieces = _piece_count(inputs)
    networks = np.zeros((NETWORKS, kernel.parameter_count(inputs, pieces)), np.float32)
    for network in networks:
        hidden, outer, own, shared, slabs = kernel.unpacked(network, inputs, pieces)
        hidden[:] = random.normal(0, 0.3 / inputs**0.5, hidden.shape)
        hidden[:, inputs] = random.normal(size=len(hidden))
        outer[:, :inputs] = random.normal(0, 0.3 / inputs**0.5, (len(outer), inputs))
        outer[: 1 + pieces, inputs:] = random.normal(0, 0.05, (1 + pieces, 1 + len(hidden)))
        outer[0, :inputs], outer[0, inputs], outer[1 + pieces :, inputs] = 0, 1.5, -1
        own[:2] = random.normal(0, 0.03, own[:2].shape)
        shared[kernel.SLOPE], shared[kernel.START] = 0.15, -0.3
        slabs[kernel.WIDTH], slabs[kernel.LOG_STEEPNESS] = 2, 1.3
    return networks


def _lasso_weights(inputs: int) -> np.ndarray:
    pieces = _piece_count(inputs)
    weights = np.zeros(kernel.parameter_count(inputs, pieces), np.float32)
    hidden, outer, own, _, slabs = kernel.unpacked(weights, inputs, pieces)
    hidden[:, :inputs] = outer[: 1 + pieces] = outer[:, inputs + 1 :] = slabs[kernel.DEPTH] = 1
    outer[:, inputs], outer[0, :inputs], outer[1 + pieces :, :inputs] = 0, 0.1, 0.1
    own[kernel.SLOPE], own[kernel.SQUARE] = 0.3, 0.3
    return weights


def _lay_slab(
    network: np.ndarray, x: np.ndarray, shortfalls: np.ndarray, random: np.random.Generator
) -> None:
    """Gradient descent cannot find a region that no unit is near. So the shallowest slab is laid
    through some of the calls that lie far below the model, facing the origin."""
    rows = np.flatnonzero(shortfalls > UNEXPLAINED * np.quantile(np.abs(shortfalls), 0.75) + 0.05)
    if not len(rows):
        return
    inputs, pieces = x.shape[1], _piece_count(x.shape[1])
    rows = rows[np.argsort((x[rows] ** 2).sum(axis=1))][: 1 + random.integers(8)]
    rows = rows[x[rows] @ x[rows[-1]] >= 0]
    normal = x[rows].mean(axis=0) / (np.linalg.norm(x[rows].mean(axis=0)) + 1e-9)
    _, outer, _, _, slabs = kernel.unpacked(network, inputs, pieces)
    slot = int(np.abs(slabs[kernel.DEPTH]).argmin())
    outer[1 + pieces + slot] = np.r_[
        normal, 0.7 - (x[rows] @ normal).mean(), np.zeros(kernel.HIDDEN)
    ]
    slabs[:, slot] = 0.7 * shortfalls[rows].mean(), random.choice([1.4, 5.0]), 1.0


def _split_pieces(
    network: np.ndarray, x: np.ndarray, errors: np.ndarray, random: np.random.Generator
) -> None:
    """A piece that is nowhere the largest gets no gradient. So idle ones become copies of those
    that bear the most error, and may then part from them."""
    inputs, pieces = x.shape[1], _piece_count(x.shape[1])
    loads = kernel.loads(network, pieces, x, errors)
    _, outer, own, shared, _ = kernel.unpacked(network, inputs, pieces)
    idle = np.flatnonzero(loads[:pieces] < IDLE * loads.sum() / pieces)
    idle = idle[np.argsort(loads[idle])][: int(SPLIT_SHARE * pieces)]
    for slot, source in zip(idle, np.argsort(-loads), strict=False):
        if source < pieces:
            outer[1 + slot] = outer[1 + source]
        else:  # the tangent of a half-axis' piece, where failures lie
            j = source - pieces
            bend, slope = (
                0.1 * shared[kernel.BEND, j % 2],
                own[kernel.SLOPE, j] + shared[kernel.SLOPE, j % 2],
            )
            outer[1 + slot] = 0
            outer[1 + slot, j // 2] = (1 - 2 * (j % 2)) * (slope + 8 * bend)
            outer[1 + slot, inputs] = own[kernel.START, j] + shared[kernel.START, j % 2] - 16 * bend
        outer[1 + slot, :inputs] += random.normal(0, 0.02 / inputs**0.5, inputs)

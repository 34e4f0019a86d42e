"""Mixtures of Gaussians, each isotropic but for the few directions that its samples show to differ."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastrare.backends import cpu
from fastrare.importance.sampling import log_sum_exp

TWIN_SHARE = 0.2
EVEN_SHARE = 0.1
LEAST_VARIANCE = 1e-8
MOST_EVEN = 16  # coordinates of a quasi-random point; the others are random


class Gaussian(NamedTuple):
    """A normal density whose covariance is a multiple of the identity but along a few axes."""

    mean: np.ndarray
    axes: np.ndarray  # orthonormal columns, at least one
    variances: np.ndarray  # along them
    bulk: float  # the variance in every other direction


def fit_gaussian(points: np.ndarray, weights: np.ndarray, effective: float) -> Gaussian:
    """Eigenvalues within sampling noise of the rest (the Marchenko-Pastur band) are flattened."""
    dim, mean = points.shape[1], weights @ points
    centred = points - mean
    if effective < 2 * dim + 4:  # too few for a covariance matrix
        squares, length = weights @ centred**2, float(np.linalg.norm(mean))
        if length**2 > 1.5 * squares.sum() / effective:
            axis = mean / length
            variance = (effective * (weights @ (centred @ axis) ** 2) + 1) / (effective + 1)
            return Gaussian(mean, axis[:, None], np.array([variance]), 1.0)
        # The mean is mostly noise, so the region is one that narrows the inputs.
        variances = (effective * (weights @ points**2) + 2) / (effective + 2)
        clear = np.abs(np.log(variances)) >= min(
            2 / effective**0.5, np.abs(np.log(variances)).max()
        )
        return Gaussian(np.zeros(dim), np.eye(dim)[:, clear], variances[clear], 1.0)
    values, vectors = np.linalg.eigh((centred.T * weights) @ centred)
    values = np.maximum(values * effective / (effective - 1), LEAST_VARIANCE)
    noise, middle = math.sqrt(dim / effective), float(values[dim // 2])
    flat = (values > middle * (1 - noise) ** 2) & (values < middle * (1 + noise) ** 2 * 1.1)
    flat[0] = False
    bulk = float(values[flat].mean()) if flat.any() else 1.0
    return Gaussian(mean, vectors[:, ~flat], values[~flat], bulk)


@dataclass(frozen=True)
class GaussianMixture:
    """A `Proposal` of Gaussians with these `shares`.

    If `guarded`, part of each component's share goes to a twin that is nowhere narrower than
    the inputs' own density, which keeps the weights' variance finite.
    """

    shares: np.ndarray
    parts: tuple[Gaussian, ...]
    guarded: bool = False

    fit_part = staticmethod(fit_gaussian)

    @classmethod
    def of_units(cls, centres: np.ndarray, shares: np.ndarray) -> "GaussianMixture":
        """Standard normal densities that are moved to these centres."""
        axis = np.eye(centres.shape[1], 1)
        parts = tuple(Gaussian(centre, axis, np.ones(1), 1.0) for centre in centres)
        return cls(shares / shares.sum(), parts)

    def defensive(self, even: float = EVEN_SHARE) -> "GaussianMixture":
        shares = (1 - even) * self.shares + even / len(self.shares)
        return replace(self, shares=shares, guarded=True)

    def only(self, kept: np.ndarray) -> "GaussianMixture":
        parts = tuple(self.parts[i] for i in kept)
        return replace(self, shares=self.shares[kept] / self.shares[kept].sum(), parts=parts)

    def joined(self, other: "GaussianMixture", share: float) -> "GaussianMixture":
        """With `other` taking `share`."""
        shares = np.append((1 - share) * self.shares, share * other.shares)
        return replace(self, shares=shares, parts=(*self.parts, *other.parts))

    def shaped_like(self, other: "GaussianMixture") -> "GaussianMixture":
        """Each component with the covariance of the nearest in `other`.

        If that is the law whose tail this one samples, these are its twins.
        """
        means = np.array([part.mean for part in self.parts])
        weights = [other.only(np.array([k])).log_weight(means) for k in range(len(other.parts))]
        nearest = (other.parts[k] for k in np.argmin(weights, axis=0))
        parts = tuple(like._replace(mean=mean) for mean, like in zip(means, nearest, strict=True))
        return replace(self, parts=parts)

    def _forms(self, part: Gaussian) -> list[tuple[float, np.ndarray, float]]:
        """Share, variances and bulk of a component, and of its twin."""
        if not self.guarded:
            return [(1.0, part.variances, part.bulk)]
        # The bulk spans many directions, so a little width goes a long way.
        bulk = max(part.bulk, min(1.0, part.bulk * (1 + 2 / math.sqrt(len(part.mean)))))
        twin = TWIN_SHARE, np.maximum(part.variances, 1), bulk
        return [(1 - TWIN_SHARE, part.variances, part.bulk), twin]

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        """Every log density ratio is linear in x, |x|² and the squared offsets along the axes."""
        from scipy.sparse import block_diag

        linear, square, constant, blocks = [], [], [], []
        for share, part in zip(self.shares, self.parts, strict=True):
            forms, free = self._forms(part), len(part.mean) - len(part.variances)
            blocks.append(np.array([0.5 / bulk - 0.5 / variances for _, variances, bulk in forms]))
            for portion, variances, bulk in forms:
                volume = np.log(variances).sum() + free * math.log(bulk)
                linear.append(part.mean / bulk)
                square.append(0.5 - 0.5 / bulk)
                constant.append(math.log(share * portion) - (part.mean @ linear[-1] + volume) / 2)
        axes = np.hstack([part.axes for part in self.parts]).T
        offsets = np.concatenate([part.mean @ part.axes for part in self.parts])
        columns = (np.array(values)[:, None] for values in (offsets, square, constant))
        return axes, block_diag(blocks, "csr"), np.array(linear), *columns

    def log_parts(self, x: np.ndarray) -> np.ndarray:
        """log(share × density / φ) of each component and twin, as (components, n)."""
        axes, blocks, linear, offsets, square, constant = self._tables
        along = axes @ x.T
        along -= offsets
        along *= along
        parts = blocks @ along
        parts += linear @ x.T
        parts += square * np.einsum("ij,ij->i", x, x)
        parts += constant
        return parts

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        pieces = np.array_split(u, len(u) // 2048 + 1)  # which stay in the cache
        return -np.concatenate([log_sum_exp(self.log_parts(piece), 0) for piece in pieces])

    @cached_property
    def _all_forms(self) -> list[tuple[float, Gaussian, np.ndarray, float]]:
        return [
            (share * portion, part, variances, bulk)
            for share, part in zip(self.shares, self.parts, strict=True)
            for portion, variances, bulk in self._forms(part)
        ]

    @property
    def _dim(self) -> int:
        return len(self.parts[0].mean)

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        return (u := self.points(n, random)), self.log_weight(u)

    def points(self, n: int, random: np.random.Generator) -> np.ndarray:
        shares = np.array([form[0] for form in self._all_forms])
        ends = np.cumsum(random.multinomial(n, shares / shares.sum()))
        return self._placed(cpu.draw_normals(random, n, self._dim), ends)

    def draw_evenly(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """From a scrambled Sobol set of `n` points, which is a power of two.

        Its first coordinate picks the component, and its second runs toward that component's mean.
        """
        from scipy.special import ndtri
        from scipy.stats import qmc

        even = min(self._dim, MOST_EVEN)
        cube = qmc.Sobol(1 + even, seed=random).random(n) + 2.0**-31
        cube = cube[np.argsort(cube[:, 0])]
        u = np.hstack([ndtri(cube[:, 1:]), cpu.draw_normals(random, n, self._dim - even)])
        shares = np.cumsum([form[0] for form in self._all_forms])
        ends = np.searchsorted(cube[:, 0], shares / shares[-1])
        for z, (_, part, _, _) in zip(np.split(u, ends[:-1]), self._all_forms, strict=True):
            mirror = part.mean.copy()
            mirror[0] += math.copysign(float(np.linalg.norm(mirror)) + 1e-100, mirror[0])
            z -= np.outer(z @ mirror, 2 * mirror / (mirror @ mirror))
        return self._placed(u, ends), self.log_weight(u)

    def _placed(self, u: np.ndarray, ends: np.ndarray) -> np.ndarray:
        """Moves standard normals in place, those up to each of `ends` into one of `_all_forms`."""
        forms = self._all_forms
        for z, (_, part, variances, bulk) in zip(np.split(u, ends[:-1]), forms, strict=True):
            stretch = (z @ part.axes * (np.sqrt(variances) - math.sqrt(bulk))) @ part.axes.T
            z *= math.sqrt(bulk)
            z += stretch
            z += part.mean
        return u

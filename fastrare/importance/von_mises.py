"""Von Mises-Fisher-Nakagami mixtures: a direction and a radius, with d + 3 numbers a component.

After Papaioannou, Geyer and Straub (2019).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, hyp0f1, ive

from fastrare.backends import cpu
from fastrare.importance.sampling import log_sum_exp


class Directional(NamedTuple):
    """A von Mises-Fisher density of the direction, times a Nakagami density of the radius."""

    direction: np.ndarray
    concentration: float
    shape: float  # the squared radius is a gamma variable
    mean_square: float


def fit_directional(points: np.ndarray, weights: np.ndarray, effective: float) -> Directional:
    dim, squares = points.shape[1], np.einsum("ij,ij->i", points, points)
    resultant = (weights / np.sqrt(squares)) @ points
    length = float(np.linalg.norm(resultant))
    # Noise alone gives a squared length of 1 / effective.
    r = min(math.sqrt(max(length**2 - 1 / effective, 0) / max(1 - 1 / effective, 1e-9)), 0.995)
    mean_square = float(weights @ squares)
    variance = (effective * (weights @ (squares - mean_square) ** 2) + 4 * dim) / (effective + 2)
    concentration = r * (dim - r * r) / (1 - r * r)
    return Directional(resultant / length, concentration, mean_square**2 / variance, mean_square)


def _log_mean_exp(concentration: float, dim: int) -> float:
    """log E[exp(κ cos θ)] over the uniform sphere."""
    order = dim / 2 - 1
    scaled = ive(order, concentration) if concentration > 1e-3 else 0.0
    if scaled < 1e-280:
        return math.log(hyp0f1(dim / 2, concentration**2 / 4))
    log_bessel = math.log(scaled) + concentration
    return float(log_bessel + gammaln(dim / 2) - order * math.log(concentration / 2))


def _log_gamma_density(x: np.ndarray, shape: float, mean: float) -> np.ndarray:
    rate = shape / mean
    return shape * math.log(rate) - gammaln(shape) + (shape - 1) * np.log(x) - rate * x


def _cosines(n: int, concentration: float, dim: int, random: np.random.Generator) -> np.ndarray:
    """Wood's rejection sampler (1994)."""
    if dim == 1:
        return np.where(random.random(n) < 0.5 + 0.5 * math.tanh(concentration), 1.0, -1.0)
    b = (dim - 1) / (2 * concentration + math.hypot(2 * concentration, dim - 1))
    mode, found = (1 - b) / (1 + b), np.empty(0)
    while len(found) < n:
        z = random.beta((dim - 1) / 2, (dim - 1) / 2, n)
        w = (1 - (1 + b) * z) / (1 - (1 - b) * z)
        log_ratio = concentration * (w - mode) + (dim - 1) * np.log((1 - mode * w) / (1 - mode**2))
        found = np.append(found, w[-random.standard_exponential(n) <= log_ratio])
    return found[:n]


@dataclass(frozen=True)
class DirectionalMixture:
    """A `Proposal` for many inputs (Papaioannou, Geyer and Straub, 2019)."""

    shares: np.ndarray
    parts: tuple[Directional, ...]

    fit_part = staticmethod(fit_directional)

    def defensive(self) -> "DirectionalMixture":
        return DirectionalMixture(0.9 * self.shares + 0.1 / len(self.shares), self.parts)

    def log_parts(self, x: np.ndarray) -> np.ndarray:
        """log(share × density / φ) of each component, as (components, n)."""
        dim, squares = x.shape[1], np.einsum("ij,ij->i", x, x)
        cosines = np.array([part.direction for part in self.parts]) @ x.T / np.sqrt(squares)
        parts = [
            math.log(share)
            + (part.concentration * cosine - _log_mean_exp(part.concentration, dim))
            + _log_gamma_density(squares, part.shape, part.mean_square)
            for share, part, cosine in zip(self.shares, self.parts, cosines, strict=True)
        ]
        return np.array(parts) - _log_gamma_density(squares, dim / 2, dim)

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        return -log_sum_exp(self.log_parts(u), 0)

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        dim = len(self.parts[0].direction)
        u, ends = cpu.draw_normals(random, n, dim), np.cumsum(random.multinomial(n, self.shares))
        for z, part in zip(np.split(u, ends[:-1]), self.parts, strict=True):
            cosines = _cosines(len(z), part.concentration, dim, random)
            z -= np.outer(z @ part.direction, part.direction)
            z *= (np.sqrt(1 - cosines**2) / np.maximum(np.linalg.norm(z, axis=1), 1e-300))[:, None]
            z += np.outer(cosines, part.direction)
            z *= np.sqrt(random.gamma(part.shape, part.mean_square / part.shape, (len(z), 1)))
        return u, self.log_weight(u)

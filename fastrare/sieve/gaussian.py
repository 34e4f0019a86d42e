"""An envelope exp ψ, where ψ is quadratic. Times the normal density it is a Gaussian."""

from dataclasses import dataclass

import numpy as np

from fastrare.backends import cpu


@dataclass(frozen=True)
class Gaussian:
    """On its own `axes`, which are columns, it has independent `means` and `spreads`."""

    log_mass: float
    axes: np.ndarray
    means: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of(cls, log_mass: float, mean: np.ndarray, root: np.ndarray) -> "Gaussian":
        """Its precision is `root` times the transpose of that."""
        axes, sizes, _ = np.linalg.svd(root)
        return cls(log_mass, axes, mean @ axes, 1 / sizes)

    def exponent(self, z: np.ndarray) -> np.ndarray:
        """ψ at the points that lie `z` spreads from the means."""
        at_mean = self.log_mass + self.means @ self.means / 2 - np.log(self.spreads).sum()
        squares = np.square(z) @ ((self.spreads**2 - 1) / 2)
        return np.asarray(at_mean + z @ (self.means * self.spreads) + squares)

    def draw(self, n: int, random: np.random.Generator) -> np.ndarray:
        """Of `n` draws, each where ψ ≥ 0 is kept with probability exp(−ψ). Only those are rotated."""
        z = cpu.draw_normals(random, n, len(self.means))
        psi = self.exponent(z)
        kept = (psi >= 0) & (psi <= random.standard_exponential(n))
        return (self.means + z[kept] * self.spreads) @ self.axes.T

"""The few features of a point that an output depends on, and the subspace that holds them all."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from fastrare.backends import cpu
from fastrare.errors import InputError
from fastrare.inputs.dependence import Dependence
from fastrare.inputs.joint import JointInputs

REACH, KNOTS = 7.5, 1501  # of the marginals' tables, which go on straight beyond


@dataclass(frozen=True, eq=False)
class Physical:
    """The inputs in their own shapes, centred and scaled. A sum of skewed terms is a line in them."""

    tables: np.ndarray  # (inputs, KNOTS)
    dependence: Dependence

    @classmethod
    def of(cls, inputs: JointInputs) -> "Physical | None":
        """None where they are the standard normals themselves, or no table can hold them."""
        if not inputs.is_separable:
            return None
        knots = np.linspace(-REACH, REACH, KNOTS)
        try:
            by_marginal: dict[int, Any] = {id(m): m for m in inputs.random.values()}
            values = {key: m.from_normal(knots) for key, m in by_marginal.items()}
        except InputError:  # a distribution that cannot give its far tails
            return None
        tables = np.array([values[id(marginal)] for marginal in inputs.random.values()])
        low, middle, high = (
            tables[:, np.searchsorted(knots, z), None] for z in (-2.001, -0.001, 1.999)
        )
        tables = (tables - middle) / np.where(
            high > low, (high - low) / 4, np.ptp(tables, axis=1)[:, None] + 1e-300
        )
        plain = type(inputs.dependence) is Dependence and np.allclose(tables, knots, atol=1e-6)
        return None if plain or not np.isfinite(tables).all() else cls(tables, inputs.dependence)

    @property
    def independent(self) -> bool:
        return type(self.dependence) is Dependence

    def of_inputs(self, columns: np.ndarray) -> "Physical":
        """Of some inputs, which must be independent."""
        return replace(self, tables=self.tables[columns])

    def _steps(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The value at the knot below, the rise to the next, and the share of that step."""
        places = (self.dependence.dependent(u) + REACH) * ((KNOTS - 1) / (2 * REACH))
        knots = np.clip(places.astype(np.intp), 0, KNOTS - 2)
        places -= knots
        knots += KNOTS * np.arange(len(self.tables))
        below = self.tables.take(knots)
        return below, self.tables.take(knots + 1) - below, places

    def __call__(self, u: np.ndarray) -> np.ndarray:
        below, rise, share = self._steps(u)
        return below + rise * share

    def slopes(self, u: np.ndarray) -> np.ndarray:
        """Of each input by its own normal."""
        return self._steps(u)[1] * ((KNOTS - 1) / (2 * REACH))

    def pull_back(self, u: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        return self.dependence.pull_back(gradient * self.slopes(u))


@dataclass(frozen=True, eq=False)
class View:
    """Features: some `columns` of the point, in `physical` shapes, along `axes`. Each is optional."""

    columns: np.ndarray | None = None
    physical: Physical | None = None
    axes: np.ndarray | None = None

    def _taken(self, points: np.ndarray) -> np.ndarray:
        return points if self.columns is None else points[:, self.columns]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        x = self._taken(points)
        x = x if self.physical is None else self.physical(x)
        return x if self.axes is None else x @ self.axes

    def pull_back(self, points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        gradient = gradient if self.axes is None else gradient @ self.axes.T
        if self.physical is not None:
            gradient = self.physical.pull_back(self._taken(points), gradient)
        if self.columns is None:
            return gradient
        whole = np.zeros(points.shape)
        whole[:, self.columns] = gradient
        return whole


@dataclass(frozen=True, eq=False)
class DesignView(View):
    """With `count` design coordinates as well: the last of each point's, or a fixed `position`."""

    count: int = 0
    position: np.ndarray | None = None

    @classmethod
    def of(cls, view: View, count: int) -> "DesignView":
        axes = None if view.axes is None else block_diag(view.axes, np.eye(count))
        return cls(view.columns, view.physical, axes, count)

    def _parts(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.position is not None:
            return points, np.broadcast_to(self.position, (len(points), self.count))
        inputs = points.shape[1] - self.count
        return points[:, :inputs], points[:, inputs:]

    def __call__(self, points: np.ndarray) -> np.ndarray:
        u, design = self._parts(points)
        x = np.hstack([View(self.columns, self.physical)(u), design])
        return x if self.axes is None else x @ self.axes

    def pull_back(self, points: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """By the inputs alone."""
        gradient = gradient if self.axes is None else gradient @ self.axes.T
        by_inputs = gradient[:, : gradient.shape[1] - self.count]
        return View(self.columns, self.physical).pull_back(self._parts(points)[0], by_inputs)


@dataclass(frozen=True, eq=False)
class Subspace:
    """The span of `basis`, whose columns are orthonormal; with none, all `whole` dimensions."""

    whole: int
    basis: np.ndarray | None = None

    @classmethod
    def spanning(cls, rows: np.ndarray, least: float = 1e-6) -> "Subspace":
        """Without the directions whose singular value is under `least` times the largest."""
        _, values, axes = np.linalg.svd(rows, full_matrices=False)
        return cls(rows.shape[1], axes[values > least * values[0]].T)

    @property
    def dim(self) -> int:
        return self.whole if self.basis is None else self.basis.shape[1]

    def inside(self, u: np.ndarray) -> np.ndarray:
        return u if self.basis is None else u @ self.basis

    def outside(self, z: np.ndarray) -> np.ndarray:
        return z if self.basis is None else z @ self.basis.T

    def lifted(self, z: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Whole points that are standard normal in the other directions."""
        if self.basis is None:
            return z
        u = cpu.draw_normals(random, len(z), self.whole)
        return u + self.outside(z - self.inside(u))

    def typical(self, z: np.ndarray) -> np.ndarray:
        """As if the other directions were of their usual size."""
        return z


@dataclass(frozen=True, eq=False)
class WithRadius(Subspace):
    """One more coordinate: the length of the rest, as a normal score. Many slight curvatures add up
    to a function of it."""

    @property
    def dim(self) -> int:
        return super().dim + 1

    @property
    def _rest(self) -> int:
        return max(self.whole - super().dim, 1)

    def inside(self, u: np.ndarray) -> np.ndarray:
        z, rest = super().inside(u), self._rest
        squares = np.maximum((u**2).sum(axis=1) - (z**2).sum(axis=1), 0)
        rough = (np.cbrt(squares / rest) - 1 + 2 / (9 * rest)) * math.sqrt(4.5 * rest)
        exact = -ndtri(chdtrc(rest, squares))
        return np.column_stack([z, np.where(np.abs(exact) < 7, exact, rough)])

    def outside(self, z: np.ndarray) -> np.ndarray:
        return super().outside(z[..., :-1])

    def lifted(self, z: np.ndarray, random: np.random.Generator) -> np.ndarray:
        plain = Subspace(self.whole, self.basis)
        rest = plain.lifted(np.zeros((len(z), plain.dim)), random)
        lengths = np.sqrt(chdtri(self._rest, ndtr(-np.clip(z[:, -1], -7, 30))))
        return self.outside(z) + rest * (lengths / np.linalg.norm(rest, axis=1))[:, None]

    def typical(self, z: np.ndarray) -> np.ndarray:
        return np.column_stack([z[:, :-1], np.zeros(len(z))])

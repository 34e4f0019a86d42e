"""The features of a standard normal point that a model reads, and the subspace that holds them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fastrare.backends import cpu
from fastrare.base.errors import InputError
from fastrare.inputs.dependence import Dependence
from fastrare.inputs.joint import JointInputs

MOST_VALUES = 2**23  # coordinates in one array of points
TABLE_END, KNOTS = 7.5, 1501  # of the marginals' tables, which go on straight beyond


@dataclass(frozen=True, eq=False)
class Physical:
    """The inputs in their own shapes, centred and scaled. A sum of skewed terms is a line in them."""

    tables: np.ndarray  # (inputs, KNOTS)
    dependence: Dependence
    steps: list[
        np.ndarray
    ]  # by input: if it is discrete, the normal at each step between two knots

    @classmethod
    def of(cls, inputs: JointInputs) -> "Physical | None":
        """None where they are the standard normals themselves, or no table can hold them."""
        if not inputs.is_separable:
            return None
        knots = np.linspace(-TABLE_END, TABLE_END, KNOTS)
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
        if plain or not np.isfinite(tables).all():
            return None
        steps = {key: _steps(by_marginal[key], knots, values[key]) for key in values}
        return cls(tables, inputs.dependence, [steps[id(m)] for m in inputs.random.values()])

    @property
    def independent(self) -> bool:
        return type(self.dependence) is Dependence

    def of_inputs(self, columns: np.ndarray) -> "Physical":
        """Of some inputs, which must be independent."""
        return replace(self, tables=self.tables[columns], steps=[self.steps[i] for i in columns])

    def __call__(self, u: np.ndarray) -> np.ndarray:
        z = self.dependence.dependent(u)
        places = (z + TABLE_END) * ((KNOTS - 1) / (2 * TABLE_END))
        knots = np.clip(places.astype(np.intp), 0, KNOTS - 2)
        places -= knots
        for i, steps in enumerate(self.steps):
            if len(steps):
                places[:, i] = z[:, i] >= steps[knots[:, i]]
        knots += KNOTS * np.arange(len(self.tables))
        below = self.tables.take(knots)
        return below + (self.tables.take(knots + 1) - below) * places


def _steps(marginal: Any, knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """By bisection between each two knots. Empty unless the marginal is flat in most places."""
    rows = np.flatnonzero(np.diff(values))
    if 2 * len(rows) > len(knots) or not len(rows):
        return np.empty(0)
    steps, low, width = knots[1:].copy(), knots[rows], knots[1] - knots[0]
    for _ in range(20):
        width /= 2
        low = low + width * (marginal.from_normal(low + width) <= values[rows])
    steps[rows] = low + width
    return steps


def radius_score(u: np.ndarray) -> np.ndarray:
    """The distance from the origin, as roughly a standard normal."""
    return (np.sqrt(np.einsum("ij,ij->i", u, u)) - math.sqrt(u.shape[1])) * math.sqrt(2)


@dataclass(frozen=True, eq=False)
class View:
    """Features: a point's projections on `basis`, in `physical` shapes, along `axes`. Each step is
    optional. Many slight curvatures add up to a function of the radius, which may be one more."""

    basis: np.ndarray | None = None
    physical: Physical | None = None
    axes: np.ndarray | None = None
    has_radius: bool = False

    def __call__(self, u: np.ndarray) -> np.ndarray:
        x = u if self.basis is None else u @ self.basis
        x = x if self.physical is None else self.physical(x)
        x = x if self.axes is None else x @ self.axes
        return np.column_stack([x, radius_score(u)]) if self.has_radius else x

    def within(self, space: "Subspace") -> "View":
        """The same features of a point that is given by its coordinates in `space`."""
        if space.basis is None:
            return self
        return replace(
            self, basis=space.basis.T if self.basis is None else space.basis.T @ self.basis
        )


@dataclass(frozen=True, eq=False)
class Subspace:
    """The span of `basis`, whose columns are orthonormal; with none, all `whole` dimensions."""

    whole: int
    basis: np.ndarray | None = None

    @classmethod
    def holding(cls, views: Sequence[View], whole: int) -> "Subspace":
        bases = [view.basis for view in views if view.basis is not None and not view.has_radius]
        if len(bases) < len(views) or sum(basis.shape[1] for basis in bases) >= whole:
            return cls(whole)
        vectors, values, _ = np.linalg.svd(np.hstack(bases), full_matrices=False)
        return cls(whole, vectors[:, values > 1e-9 * values[0]])

    @property
    def dim(self) -> int:
        return self.whole if self.basis is None else self.basis.shape[1]

    def inside(self, u: np.ndarray) -> np.ndarray:
        return u if self.basis is None else u @ self.basis

    def lifted(self, z: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Whole points that are standard normal in the other directions."""
        if self.basis is None:
            return z
        u = cpu.draw_normals(random, len(z), self.whole)
        return u + (z - u @ self.basis) @ self.basis.T

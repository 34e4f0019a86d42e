"""A vine copula of pyvinecopulib as the inputs' dependence, by the Rosenblatt transform."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy.special import ndtr

from fastrare.base.errors import InputError
from fastrare.graph.nodes import Expr, Untraceable
from fastrare.inputs.dependence import Dependence, Nataf
from fastrare.inputs.pair_copulas import CLIPPED, Pair

TYPICAL_POINTS = 2000
STEP, MOST_CLIPPED = 0.005, 0.01  # of differences of its density; a share of the weight
AGREEMENT = 1e-5  # with the library's own transform, in probability

Key = tuple[int, frozenset[int]]  # a variable, and those that it is conditioned on
Score = TypeVar("Score")
Step = Callable[[Pair, int, bool, Score, Score], Score]


class _Edge(NamedTuple):
    """One pair copula of the vine, with its conditioning set."""

    pair: Pair  # of the column's own variable and `other`
    other: int
    given: frozenset[int]


def read_copula(copula: Any, dim: int) -> Dependence:
    """A Gaussian vine is a correlation matrix."""
    if type(copula).__name__ not in ("Vinecop", "Bicop"):
        raise InputError(f"copula must be a pyvinecopulib.Vinecop, not {type(copula).__name__}.")
    import pyvinecopulib

    if isinstance(copula, pyvinecopulib.Bicop):
        structure = pyvinecopulib.DVineStructure(order=[1, 2])
        copula = pyvinecopulib.Vinecop.from_structure(structure=structure, pair_copulas=[[copula]])
    if copula.dim != dim:
        raise InputError(
            f"The copula has {copula.dim} variables, but the problem has {dim} random inputs. It "
            "must be over all of them in their order, and not over the constants."
        )
    if set(copula.var_types) != {"c"}:
        raise InputError(
            "The copula's variables must be continuous; the marginals may be discrete."
        )
    vine = Vine(copula)
    return Nataf(vine.dependent(np.eye(dim)).T) if vine.is_linear else vine


class Vine(Dependence):
    """A regular vine, as a map between independent and dependent normal scores."""

    def __init__(self, copula: Any) -> None:
        self._text = copula.to_json()
        self._columns: list[tuple[int, list[_Edge]]] = []  # in the order in which they are drawn
        for column, variable in reversed(list(enumerate(copula.order))):
            trees = range(min(copula.trunc_lvl, copula.dim - 1 - column))
            others = [copula.structure.struct_array(tree, column, False) - 1 for tree in trees]
            edges = [
                _Edge(Pair(copula.get_pair_copula(tree, column)), other, frozenset(others[:tree]))
                for tree, other in enumerate(others)
            ]
            self._columns.append((variable - 1, edges))
        every = [(variable, edge) for variable, edges in self._columns for edge in edges]
        self._needed = {(edge.other, edge.given) for _, edge in every}
        self._linked = {k for own, edge in every if edge.pair.links for k in (own, edge.other)}
        self.is_linear = all(edge.pair.is_linear for _, edge in every)
        u = np.random.default_rng(0).standard_normal((TYPICAL_POINTS, copula.dim))
        z = self.dependent(u)
        differences = np.abs(ndtr(z) - copula.inverse_rosenblatt(ndtr(u))).max(axis=1)
        if np.quantile(differences, 0.9) > AGREEMENT:
            raise InputError(
                "This version of pyvinecopulib reads the vine otherwise than fastrare."
            )
        self._average = Nataf(np.linalg.lstsq(u, z)[0].T)

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_json, (self._text,)

    def _walk(self, columns: Sequence[Score], forward: bool, step: Step[Score]) -> list[Score]:
        """The Rosenblatt transform, or `forward` its inverse, of arrays or of a graph's nodes."""
        scores: dict[Key, Score] = {}
        found = list(columns)
        for variable, edges in self._columns:
            chain = [columns[variable]]  # its scores, given more and more of the others
            for edge in reversed(edges) if forward else edges:
                chain.append(step(edge.pair, 0, forward, chain[-1], scores[edge.other, edge.given]))
            found[variable] = chain[-1]
            chain = chain[::-1] if forward else chain
            scores[variable, frozenset()] = chain[0]
            for edge, before, after in zip(edges, chain, chain[1:], strict=False):
                scores[variable, edge.given | {edge.other}] = after
                if (key := (edge.other, edge.given | {variable})) in self._needed:
                    scores[key] = step(edge.pair, 1, False, scores[edge.other, edge.given], before)
        return found

    def dependent(self, u: np.ndarray) -> np.ndarray:
        columns = self._walk(list(u.T), True, Pair.values)
        return np.column_stack(columns)

    def independent(self, z: np.ndarray) -> np.ndarray:
        columns = self._walk(list(z.T), False, Pair.values)
        return np.column_stack(columns)

    def log_density_slopes(self, z: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """By the library's own density, so only where little weight lies beyond its clipping."""
        import pyvinecopulib

        copula, slopes = pyvinecopulib.Vinecop.from_json(self._text), -z
        linked = [i for i in range(z.shape[1]) if self.links(i)]
        if np.abs(weights) @ (np.abs(z[:, linked]).max(axis=1) > CLIPPED) > MOST_CLIPPED:
            slopes[:, linked] = np.nan
            return slopes
        for i in linked:
            step = STEP * np.eye(z.shape[1])[i]
            above, below = (
                copula.pdf(np.asfortranarray(ndtr(z + s))) + 1e-300 for s in (step, -step)
            )
            slopes[:, i] += np.log(above / below) / (2 * STEP)
        return slopes

    def clipped(self, u: np.ndarray) -> np.ndarray:
        is_clipped = np.zeros(len(u), bool)

        def step(
            pair: Pair, which: int, is_inverse: bool, z: np.ndarray, given: np.ndarray
        ) -> np.ndarray:
            found = pair.values(which, is_inverse, z, given)
            if pair.is_clipped:
                is_clipped[np.abs([z, given, found]).max(axis=0) > CLIPPED] = True
            return found

        self._walk(list(u.T), True, step)
        return is_clipped

    def expressions(self, u: list[Expr]) -> list[Expr]:
        if not all(edge.pair.closed for _, edges in self._columns for edge in edges):
            raise Untraceable(
                "a graph can hold only Gauss's, Clayton's, Gumbel's and Frank's copulas"
            )
        return self._walk(u, True, Pair.expression)

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        return self._average.pull_back(gradient)

    def by_input(self, direction: np.ndarray) -> np.ndarray:
        return self._average.by_input(direction)

    def links(self, index: int) -> bool:
        return index in self._linked


def _from_json(text: str) -> Vine:
    import pyvinecopulib

    return Vine(pyvinecopulib.Vinecop.from_json(text))

"""The Nataf model: correlated normals that give the inputs their Pearson or Spearman correlation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastrare.base.arguments import real
from fastrare.base.errors import InputError, unknown
from fastrare.inputs.distributions import Normal
from fastrare.inputs.from_scipy import Discrete

_TERMS = 60


def read_matrix(correlation: Any, names: Sequence[str]) -> np.ndarray:
    """A full, checked matrix over the random inputs."""
    size = len(names)
    if isinstance(correlation, Mapping):
        matrix = _from_pairs(correlation, names)
    else:
        if hasattr(correlation, "columns") and set(correlation.columns) == set(names):
            correlation = correlation.loc[list(names), list(names)]
        try:
            matrix = np.array(correlation, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError('correlation must be a matrix, or like {("R", "S"): 0.3}.') from error
        if matrix.shape != (size, size):
            raise InputError(
                f"correlation must be {size} × {size}, over the random inputs and not the "
                f"constants; it has shape {matrix.shape}."
            )
    if not (np.abs(np.diag(matrix) - 1) <= 1e-10).all():
        raise InputError("correlation must have ones on its diagonal. Is it a covariance matrix?")
    for bad, what in (
        (~(np.abs(matrix) <= 1 + 1e-10), "is not between -1 and 1"),
        (np.abs(matrix - matrix.T) > 1e-10, "differs across the diagonal: it must be symmetric"),
    ):
        if bad.any():
            i, j = np.argwhere(bad)[0]
            raise InputError(
                f"The correlation of {names[i]} and {names[j]}, {matrix[i, j]:g}, {what}."
            )
    _require_definite(matrix, "These correlations are impossible together")
    return matrix


def _from_pairs(pairs: Mapping[Any, Any], names: Sequence[str]) -> np.ndarray:
    matrix, seen = np.eye(len(names)), set()
    index = {name: i for i, name in enumerate(names)}
    for pair, value in pairs.items():
        if not (isinstance(pair, tuple) and len(pair) == 2 and pair[0] != pair[1]):
            raise InputError(f"A key of correlation must name two different inputs, not {pair!r}.")
        for name in pair:
            if name not in index:
                raise unknown("random input in correlation:", name, names)
        i, j = sorted(index[name] for name in pair)
        rho = real(f"The correlation of {pair[0]} and {pair[1]}", value)
        if (i, j) in seen and matrix[i, j] != rho:
            raise InputError(f"correlation gives two values for {pair[0]} and {pair[1]}.")
        seen.add((i, j))
        matrix[i, j] = matrix[j, i] = rho
    return matrix


def _require_definite(matrix: np.ndarray, what: str) -> None:
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -1e-10 * len(matrix):
        raise InputError(
            f"{what}: the correlation matrix is not positive semi-definite (its smallest "
            f"eigenvalue is {least:.3g})."
        )


def normal_factor(matrix: np.ndarray, marginals: Sequence[Any], names: Sequence[str]) -> np.ndarray:
    """L such that L u, mapped through the marginals, has the correlation `matrix`."""
    linked = np.count_nonzero(matrix, axis=0) > 1
    normal = np.array([isinstance(marginal, Normal) for marginal in marginals])
    i, j = np.nonzero(np.triu(matrix, 1) * ~np.outer(normal, normal))
    matrix = matrix.copy()
    if len(i):
        series = np.zeros((len(names), _TERMS))
        for k in np.flatnonzero(linked).tolist():
            series[k] = _hermite_series(marginals[k], names[k])
        # Mehler's formula: the physical correlation is a power series in the normal one.
        terms = (series[i] * series[j]).T[::-1]

        def physical(rho: np.ndarray) -> np.ndarray:
            return rho * np.polyval(terms, rho)

        target, low, high = matrix[i, j], -np.ones(len(i)), np.ones(len(i))
        least, most = physical(low), physical(high)
        for k in np.flatnonzero((target < least - 1e-6) | (target > most + 1e-6)).tolist():
            raise InputError(
                f"The distributions of {names[i[k]]} and {names[j[k]]} allow a correlation from "
                f"{least[k]:.4g} to {most[k]:.4g}, not {target[k]:g}."
            )
        for _ in range(54):
            middle = (low + high) / 2
            under = physical(middle) < target
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        matrix[i, j] = matrix[j, i] = high
        _require_definite(
            matrix, "The Nataf model cannot give these distributions these correlations"
        )
    return _square_root(matrix)


def rank_factor(matrix: np.ndarray, marginals: Sequence[Any], names: Sequence[str]) -> np.ndarray:
    """The same for Spearman's correlation, which is Pearson's of the ranks."""
    linked = np.flatnonzero(np.count_nonzero(matrix, axis=0) > 1)
    linked_marginals = [marginals[k] for k in linked.tolist()]
    if any(isinstance(each, Discrete) and each.values() for each in linked_marginals):
        return normal_factor(matrix, [_Ranks(marginal) for marginal in marginals], names)
    normal = np.where(np.abs(matrix) < 1, 2 * np.sin(matrix * (math.pi / 6)), matrix)
    _require_definite(normal, "No Gaussian copula has these rank correlations")
    return _square_root(normal)


class _Ranks:
    """Of an input on an even grid of normals. Equal values share the middle one of their ranks."""

    has_closed_form = False

    def __init__(self, marginal: Any) -> None:
        self._marginal = marginal

    def from_normal(self, u: np.ndarray) -> np.ndarray:
        which = np.unique(self._marginal.from_normal(u), return_inverse=True)[1]
        masses = np.bincount(which, np.exp(-u * u / 2))
        return (np.cumsum(masses) - masses / 2)[which]


def _hermite_series(marginal: Any, name: str) -> np.ndarray:
    """The standardised input's coefficients on the orthonormal Hermite polynomials 1, 2, …"""
    # SciPy's slow quantiles and refusals lie farther out.
    reach = 15.0 if marginal.has_closed_form else 7.5
    u = np.linspace(-reach, reach, 3001)
    weights = np.exp(-u * u / 2)
    weights /= weights.sum()
    x = marginal.from_normal(u)
    x = x - weights @ x
    shares = weights * x * x
    if not shares[np.abs(u) > reach - 0.5].sum() < 1e-4 * shares.sum():
        raise InputError(f"Input {name!r} has too heavy a tail for a Pearson correlation.")
    x /= math.sqrt(shares.sum())
    previous, current = np.ones_like(u), u
    series = np.empty(_TERMS)
    for k in range(1, _TERMS + 1):
        series[k - 1] = weights @ (x * current)
        previous, current = current, (u * current - math.sqrt(k) * previous) / math.sqrt(k + 1)
    return series


def _square_root(matrix: np.ndarray) -> np.ndarray:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:  # singular, as with a correlation of 1
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.sqrt(np.where(values > 1e-14 * len(matrix), values, 0.0)))[:, ::-1]

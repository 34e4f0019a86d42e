"""Finds the few directions that an output of many inputs depends on: polynomial ridge
approximation by Gauss-Newton steps (Hokanson and Constantine), from Li's principal Hessian directions."""

import numpy as np

MOST_DIRECTIONS, STEPS = 12, 12


def directions(
    x: np.ndarray, given: np.ndarray, y: np.ndarray, weights: np.ndarray, slopes: np.ndarray
) -> tuple[float, np.ndarray] | None:
    """The generalised cross-validation error, and orthonormal columns. None if the calls are too
    few. `given` are further columns of the fit, already weighted, and `slopes` are a plane's."""
    count, dim = x.shape
    if (rank := min(MOST_DIRECTIONS, count // (2 * dim + 20))) < 2:
        return None
    y, pairs = y * weights, np.triu_indices(rank)

    def fitted(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms, the residuals, and the fit's slopes along the basis."""
        z = x @ basis
        terms = np.hstack([z, z**3, z[:, pairs[0]] * z[:, pairs[1]]]) * weights[:, None]
        terms = np.hstack([terms, given])
        factors, squares = np.linalg.lstsq(terms, y)[0], np.zeros((rank, rank))
        squares[pairs] = factors[2 * rank : 2 * rank + len(pairs[0])]
        along = factors[:rank] + 3 * factors[rank : 2 * rank] * z**2 + z @ (squares + squares.T)
        return terms, y - terms @ factors, along * weights[:, None]

    plane = np.column_stack([given, x @ slopes * weights])
    left = (y - plane @ np.linalg.lstsq(plane, y)[0]) * weights
    values, vectors = np.linalg.eigh((x.T * left) @ x)
    bends = vectors[:, np.argsort(-np.abs(values - np.median(values)))[: rank - 1]]
    basis, damping = np.linalg.qr(np.column_stack([slopes, bends]))[0], 1e-3
    terms, left, along = fitted(basis)
    for _ in range(STEPS):
        moves = (x[:, :, None] * along[:, None]).reshape(count, -1)
        span = np.linalg.qr(terms)[0]
        moves -= span @ (span.T @ moves)
        normal = moves.T @ moves
        normal += (damping * normal.diagonal().mean() + 1e-100) * np.eye(len(normal))
        moved = np.linalg.qr(basis + np.linalg.solve(normal, left @ moves).reshape(dim, rank))[0]
        if (trial := fitted(moved))[1] @ trial[1] < left @ left:
            basis, (terms, left, along), damping = moved, trial, max(damping / 10, 1e-10)
        else:
            damping *= 30
    energies, axes = np.linalg.eigh(along.T @ along)
    error = count * (left @ left) / (count - terms.shape[1] - dim * rank) ** 2
    return float(error), basis @ axes[:, energies > 1e-4 * energies[-1]]

"""A quadratic form in normals is a sum of independent squares, along its eigenvectors."""

import numpy as np

from fastrare.graph.nodes import Expr
from fastrare.sieve.rotation import dense
from fastrare.sieve.sums import Sum, Sums

MOST_INPUTS = 500
NEGLIGIBLE = 1e-13  # of the largest eigenvalue


def with_squares_apart(sums: Sums, total: Sum) -> Sum:
    """As it is, unless it has products of linear forms that overlap."""
    graph, others = sums.graph, {}
    products: list[tuple[float, Sum, Sum]] = []
    for atom, own in total.atoms.items():
        op, *args = graph.rows[atom]
        if op != "mul" or any(sums.of(arg).atoms for arg in args):
            others[atom] = own
        else:
            products.append((own, sums.of(args[0]), sums.of(args[1])))
    used = [number for _, a, b in products for number in a.inputs | b.inputs]
    columns = np.array(sorted({*used}))
    if len(columns) == len(used) or len(columns) > MOST_INPUTS:
        return total
    weights = np.array([own for own, _, _ in products])
    left = np.array([[*dense(a.inputs, columns), a.constant] for _, a, _ in products])
    right = np.array([[*dense(b.inputs, columns), b.constant] for _, _, b in products])
    matrix = (left.T * weights) @ right
    matrix = (matrix + matrix.T) / 2
    values, vectors = np.linalg.eigh(matrix[:-1, :-1])
    inputs = dict(total.inputs)
    for number, own in zip(columns.tolist(), (2 * matrix[-1, :-1]).tolist(), strict=True):
        inputs[number] = inputs.get(number, 0.0) + own
    rounding = 1e-11 * float(np.abs(matrix).sum())
    found = Sum(total.constant + float(matrix[-1, -1]), {n: f for n, f in inputs.items() if f})
    found.atoms, found.radius, found.radii = others, total.radius + rounding, total.radii
    for value, vector in zip(values.tolist(), vectors.T.tolist(), strict=True):
        if abs(value) > NEGLIGIBLE * np.abs(values).max():
            form: Expr = sums.expression(
                Sum(inputs=dict(zip(columns.tolist(), vector, strict=True)))
            )
            found.atoms[graph.id(form * form)] = value
    return found

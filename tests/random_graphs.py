"""Random functions, written in NumPy so that NumPy itself is the reference."""

import numpy as np
from scipy import special

UNARY = [
    np.negative, np.abs, np.sin, np.cos, np.tanh, np.arctan, np.square, special.erf, special.ndtr,
    special.expit, special.erfc, special.log_ndtr, np.arcsinh,
    lambda a: np.exp(-np.abs(a)), lambda a: np.log1p(a * a), lambda a: np.sqrt(1 + a * a),
    lambda a: np.log(2 + np.sin(a)), lambda a: 0.3 * a - 1.7, lambda a: (1 + a * a) ** 0.3,
    lambda a: np.expm1(np.cos(a)), lambda a: special.gammaln(2 + np.sin(a)),
    lambda a: special.ndtri(0.5 + 0.4 * np.sin(a)), lambda a: np.cbrt(3 + np.sin(a)),
]  # fmt: skip
BINARY = [
    np.add, np.subtract, np.multiply, np.minimum, np.maximum, np.hypot, np.logaddexp,
    lambda a, b: a / (1.5 + np.cos(b)), lambda a, b: np.where(a > 0.123, b, a),
    lambda a, b: 2 * a - 3 * b + 1, lambda a, b: np.arctan2(a, 2 + np.sin(b)),
    lambda a, b: (2 + np.sin(a)) ** np.cos(b),
]  # fmt: skip


def random_function(seed, dim, size=25):
    chooser = np.random.default_rng(seed)
    steps = []
    for count in range(dim, dim + size):
        table, arity = (UNARY, 1) if chooser.integers(2) else (BINARY, 2)
        steps.append((table[chooser.integers(len(table))], chooser.integers(count, size=arity)))

    def g(x):
        values = list(x.T)
        for function, operands in steps:
            values.append(function(*(values[i] for i in operands)))
        return sum(values[-6:]) + 0.1 * values[0]

    return g

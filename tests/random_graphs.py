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


# Each takes a value in some unit, and that unit, and gives a value with its own unit.
SCALED_UNARY = [
    lambda a, s: (a * a, s * s), lambda a, s: (a**3, s**3), lambda a, s: (np.sqrt(np.abs(a)), s**0.5),
    lambda a, s: (np.cbrt(a), s ** (1 / 3)), lambda a, s: (np.log10(np.abs(a) + s), 1.0),
    lambda a, s: (1 / (np.abs(a) + s), 1 / s), lambda a, s: (np.abs(a) ** 1.7, s**1.7),
    lambda a, s: (s * np.exp2(np.clip(a / s, -30, 3)), s), lambda a, s: (np.tanh(4 * a / s), 1.0),
    lambda a, s: (np.exp(np.log(s) - 9 * np.abs(a / s)), s), lambda a, s: (np.maximum(a, 0), s),
    lambda a, s: (np.round(a / s, 1) * s, s), lambda a, s: (np.where(a > 0.7 * s, 0.3 * s, a), s),
    lambda a, s: (np.interp(a, [-s, 0.3 * s, 2 * s], [0.1 * s, 0.2 * s, 0.9 * s]), s),
    lambda a, s: ((a + 1e5 * s) - 1e5 * s, s), lambda a, s: (special.ndtr(-7 * a / s), 1.0),
]  # fmt: skip
SCALED_BINARY = [
    lambda a, s, b, t: (a * b, s * t), lambda a, s, b, t: (a / (np.abs(b) + t), s / t),
    lambda a, s, b, t: (a + b * (s / t), s), lambda a, s, b, t: (np.hypot(a, b * (s / t)), s),
    lambda a, s, b, t: (np.minimum(a, b * (s / t)), s), lambda a, s, b, t: (a + b, max(s, t)),
    lambda a, s, b, t: (np.where(b > t, a, -a), s), lambda a, s, b, t: (np.arctan2(a, b), 1.0),
]  # fmt: skip
# Rising functions that the engine and NumPy may round differently.
ENDINGS = [np.exp2, np.sinh, np.cbrt, lambda a: np.log10(10**a), lambda a: np.tanh(a / 3) ** 3]


def function_in_any_units(seed, dim, size=10):
    """The units of the inputs, from 1e-45 to 1e45, and a function whose values are near 1."""
    chooser = np.random.default_rng(seed)
    input_units = 10.0 ** chooser.uniform(-45, 45, dim)
    steps = []
    for count in range(dim, dim + size):
        table, arity = (SCALED_UNARY, 1) if chooser.integers(2) else (SCALED_BINARY, 2)
        operands = [count - 1, *chooser.integers(count, size=arity - 1)]
        steps.append(
            (table[chooser.integers(len(table))], operands, 10 ** chooser.uniform(-45, 45))
        )

    def g(x):
        values = list(zip(x.T, input_units.tolist(), strict=True))
        for function, operands, fresh_unit in steps:
            value, unit = function(*(part for i in operands for part in values[i]))
            if not 1e-60 < unit < 1e60:
                value, unit = value * (fresh_unit / unit), fresh_unit
            values.append((value, unit))
        return sum(np.clip(value / unit, -9, 9) for value, unit in [values[0], *values[-3:]]) / 4

    return input_units, g

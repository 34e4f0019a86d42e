"""The catalogue's functions, in plain NumPy. Each returns (n,)."""

import numpy as np


def leaf(x: np.ndarray) -> np.ndarray:
    return np.minimum(((x - 3.8) ** 2).sum(axis=1), ((x + 3.8) ** 2).sum(axis=1)) - 1


def cube(x: np.ndarray) -> np.ndarray:
    return (1.8 - x).max(axis=1)


def rosen(x: np.ndarray) -> np.ndarray:
    head, tail = x[:, :-1], x[:, 1:]
    return 0.01 * (100 * (head**2 - tail) ** 2 + (1 - head) ** 2).sum(axis=1)


def levy(x: np.ndarray) -> np.ndarray:
    w = (x + 2) / 4
    head, last = w[:, :-1], w[:, -1]
    middle = ((head - 1) ** 2 * (1 + 10 * np.sin(np.pi * head + 1) ** 2)).sum(axis=1)
    return np.sin(np.pi * w[:, 0]) ** 2 + middle + (last - 1) ** 2 * (1 + np.sin(2 * np.pi * last))


def powell(x: np.ndarray) -> np.ndarray:
    a, b, c, e = x[:, 0::4], x[:, 1::4], x[:, 2::4], x[:, 3::4]
    quartic = ((b - 2 * c) ** 2) ** 2 + 10 * ((a - e) ** 2) ** 2
    return 0.01 * ((a + 10 * b) ** 2 + 5 * (c - e) ** 2 + quartic).sum(axis=1)


def band(x: np.ndarray) -> np.ndarray:
    return (x**2).sum(axis=1)


def _two_ridges(a: np.ndarray, b: np.ndarray, floor: float) -> np.ndarray:
    offset = b - np.sin(np.pi * a / 2)
    split = 3 * np.exp(-0.5 * ((a - 1) / 0.6) ** 2)
    ridges = np.exp(-0.5 * (offset / 0.35) ** 2) + np.exp(-0.5 * ((offset + split) / 0.35) ** 2)
    return -np.log(ridges + floor)


def wave(x: np.ndarray) -> np.ndarray:
    return _two_ridges(x[:, 0] - 3, x[:, 1] - 3, np.exp(-5))


def fork(x: np.ndarray) -> np.ndarray:
    return _two_ridges(x[:, 0] + 2.4, x[:, 1] + 2.4, np.exp(-0.01))


def ring(x: np.ndarray) -> np.ndarray:
    return 5.6**2 - (x**2).sum(axis=1)


def two_sided(x: np.ndarray) -> np.ndarray:
    return 5 - np.abs(x.sum(axis=1)) / np.sqrt(x.shape[1])


def nonlinear(x: np.ndarray) -> np.ndarray:
    a, b, c = (x[:, i] - x[:, i + 1] - x[:, i + 2] for i in (0, 3, 6))
    return 4 - x.sum(axis=1) / np.sqrt(x.shape[1]) + 2.5 * a**2 + b**4 + c**8


def frame(x: np.ndarray) -> np.ndarray:
    """Columns: the 34 floor loads, then the stiffness of each floor's two columns."""
    load, left, right = x[:, :34], x[:, 34::2], x[:, 35::2]
    shear = np.cumsum(load[:, ::-1], axis=1)[:, ::-1]
    return 0.235 - np.abs((4**3 * shear / (12 * (left + right))).sum(axis=1))


def oscillator(
    m: np.ndarray, c1: np.ndarray, c2: np.ndarray, r: np.ndarray, F: np.ndarray, t: np.ndarray
) -> np.ndarray:
    """A mass on two springs, under a force pulse: the displacement allowed, less the peak."""
    frequency = np.sqrt(np.abs((c1 + c2) / m))  # the ratio is negative only beyond 10σ
    return 3 * r - np.abs(2 * F / (c1 + c2) * np.sin(frequency * t / 2))


def four_branch(x: np.ndarray) -> np.ndarray:
    x1, x2 = x.T
    bowl = 3 + 0.1 * (x1 - x2) ** 2 - np.abs(x1 + x2) / np.sqrt(2)
    return np.minimum(bowl, 7 / np.sqrt(2) - np.abs(x1 - x2))


def parabola(x: np.ndarray) -> np.ndarray:
    return 5 - x[:, 1] - 0.5 * (x[:, 0] - 0.1) ** 2


def cells(x: np.ndarray) -> np.ndarray:
    """The first input shifts all the cells."""
    return (7.8 - 0.6 * x[:, :1] - 0.8 * x[:, 1:]).min(axis=1)


def delays(x: np.ndarray) -> np.ndarray:
    return x.sum(axis=1)


def redundant(x: np.ndarray) -> np.ndarray:
    """The first input loads all the members."""
    return (4.8 - np.sqrt(0.5) * (x[:, :1] + x[:, 1:])).max(axis=1)


def ratio(x: np.ndarray) -> np.ndarray:
    """The floor gives it a value at the origin, where a search for a design point starts."""
    return (x[:, :5] ** 2).mean(axis=1) / (1e-300 + (x[:, 5:] ** 2).mean(axis=1))


def bowl(x: np.ndarray) -> np.ndarray:
    """Three orthonormal directions, each across all the inputs."""
    signs = np.array([[1, 1, 1], [1, -1, 1], [1, 1, -1], [1, -1, -1]])
    a, b, c = (x @ np.tile(signs, (x.shape[1] // 4, 1)) / np.sqrt(x.shape[1])).T
    return 8 - a - 0.05 * (b**2 + c**2)

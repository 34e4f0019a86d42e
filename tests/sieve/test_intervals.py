"""The interval arithmetic against Arb, whose balls are proved to 200 bits here."""

import math

import numpy as np
import pytest
from flint import arb, ctx

from fastrare import _engine
from fastrare.backends import cpu
from fastrare.graph.ops import OPS

ctx.prec = 200


def ndtr(x):
    return (-x / arb(2).sqrt()).erfc() / 2


EXACT = {
    "add": lambda a, b: a + b,
    "sub": lambda a, b: a - b,
    "mul": lambda a, b: a * b,
    "div": lambda a, b: a / b,
    "pow": lambda a, b: a**b,
    "atan2": arb.atan2,
    "neg": lambda a: -a,
    "abs": abs,
    "cbrt": lambda a: a.sgn() * abs(a).root(3),
    "expit": lambda a: 1 / (1 + (-a).exp()),
    "ndtr": ndtr,
    "log_ndtr": lambda a: (-ndtr(-a)).log1p() if a > 0 else ndtr(a).log(),
    "ndtri": lambda p: -(2 * p).erfcinv() * arb(2).sqrt(),
    "gammaln": arb.lgamma,
    **{
        name: getattr(arb, name)
        for name in "sqrt exp expm1 log log1p sin cos atan tanh asinh erf erfc".split()
    },
}


def enclosure(name):
    count = 3 if name == "select" else OPS[name].function.nin
    rows = [*(("input", i) for i in range(count)), (name, *range(count))]
    return _engine.Enclosure(rows, [count], count), rows, count


def boxes_and_points(count, n, random):
    """Of every size, and with ends at the places where functions change."""
    places = random.choice([-1, 1], (n, count)) * 10 ** random.uniform(-8, 3, (n, count))
    places = np.where(random.random((n, count)) < 0.4, random.normal(size=(n, count)), places)
    marks = random.choice([0, 1, -1, 2, 0.5, 1.4616, math.pi, -37, 1e-300, 709], (n, count))
    places = np.where(random.random((n, count)) < 0.2, marks, places)
    widths = 10 ** random.uniform(-14, 1, (n, count)) * (random.random((n, count)) < 0.7)
    boxes = np.sort(
        np.stack([places, places + widths * random.choice([-1, 1], (n, count))], axis=2)
    )
    shares = np.clip(random.uniform(-0.5, 1.5, (n, count)), 0, 1)
    inside = boxes[..., 0] + shares * (boxes[..., 1] - boxes[..., 0])
    return boxes, np.clip(inside, boxes[..., 0], boxes[..., 1])


@pytest.mark.parametrize("by_slopes", [False, True])
@pytest.mark.parametrize("name", EXACT)
def test_the_exact_value_lies_inside(name, by_slopes):
    bounded, _, count = enclosure(name)
    boxes, points = boxes_and_points(count, 1500, np.random.default_rng(0))
    low, high, _ = bounded.bounds(boxes, by_slopes)
    tried = 0
    for least, most, point in zip(
        low[:, 0].tolist(), high[:, 0].tolist(), points.tolist(), strict=True
    ):
        if (value := EXACT[name](*map(arb, point))).is_finite():
            tried += 1
            assert not (value < least or value > most), point
    assert tried > 300


@pytest.mark.parametrize("name", EXACT)
def test_the_bounds_at_a_point_are_tight(name):
    bounded, _, count = enclosure(name)
    points = np.random.default_rng(0).uniform(0.05, 0.95, (100, count))
    low, high, nan = bounded.bounds(np.stack([points, points], axis=2))
    assert not nan.any() and (high - low).max() < 1e-11


@pytest.mark.parametrize("name", [name for name in OPS if name != "digamma"])
def test_the_engines_value_lies_inside_and_a_nan_is_foreseen(backend, name):
    bounded, rows, count = enclosure(name)
    boxes, points = boxes_and_points(count, 20_000, np.random.default_rng(1))
    low, high, nan = bounded.bounds(boxes)
    found = cpu.backend().evaluate(_engine.Program(rows, [count]), points)
    found = np.clip(found, -1, 1) if name == "cos" else found  # which may pass 1 by a last bit
    on_a_pole = np.isinf(found) & (points == 0).any(axis=1, keepdims=True)
    assert np.where(np.isnan(found), nan, (low <= found) & (found <= high) | on_a_pole).all()


def test_masses_are_enclosed_and_tight():
    random = np.random.default_rng(0)
    lows = random.uniform(-12, 12, 1000)
    boxes = np.stack([lows, lows + 10 ** random.uniform(-14, 1, 1000)], axis=1)
    for (a, b), (low, high) in zip(
        boxes.tolist(), _engine.box_masses(boxes[:, None]).tolist(), strict=True
    ):
        assert low <= ndtr(arb(b)) - ndtr(arb(a)) <= high < low * (1 + 1e-7)


@pytest.mark.parametrize("axes", [1, 2, 3, 4])
def test_the_mass_under_any_plane_is_enclosed_at_every_stage(axes):
    random = np.random.default_rng(axes)
    for _ in range(12):
        slopes = (random.normal(size=axes) * 10 ** random.uniform(-4, 0, axes)).tolist()
        level = random.uniform(-2, 7) * math.hypot(*slopes)
        terms = (item for axis, slope in enumerate(slopes) for item in (slope, 0.0, axis))
        rows = [*(("input", axis) for axis in range(axes)), ("dot", level, 0.0, *terms)]
        paving = _engine.Paving(_engine.Enclosure(rows, [axes], axes), -math.inf, 0.0, 12.0, True)
        exact = ndtr(-arb(level) / sum(arb(slope) ** 2 for slope in slopes).sqrt())
        for splits in 3, 30, 300, 3000:
            paving.refine(splits, 2)
            low, high = paving.bounds()
            assert low <= exact <= arb(high) + 1e-30
        assert high < low * (1.001, 1.001, 1.2, 3)[axes - 1]

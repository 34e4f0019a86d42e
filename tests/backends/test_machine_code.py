"""A compiled screen marks the very samples that the interpreter does."""

import gc

import numpy as np
import pytest

import fastrare as fr
from fastrare import _engine
from fastrare.backends import cpu, llvm_text, machine_code
from fastrare.backends.screen import Screen
from fastrare.counting import counters
from fastrare.definition.limit_state import LimitState
from tests.random_graphs import random_function

SAMPLES = 100_003
MIXING = np.random.default_rng(0).standard_normal((40, 40)) / 6
ALWAYS = _engine.Program([("const", 1.0)], [0])  # so that doubted samples are listed too


def marked(screen):
    tally = cpu.backend().count(ALWAYS, screen, 7, 0, 5, SAMPLES, SAMPLES)
    return tally.rechecked, tally.failing


def screen_of(g, rough, **inputs):
    state = LimitState(fr.Problem(g, **inputs))
    y = state.outputs_of_g(np.random.default_rng(1).standard_normal((2000, state.dim)))
    state = LimitState(fr.Problem(g, fails_below=np.quantile(y, 0.01), **inputs))
    fails = state.event.fails_expression(state.traced.outputs)
    return Screen(state.traced.graph, fails, state.dim, rough=rough)


def oscillator(x):
    position = velocity = peak = 0.0
    for step in range(x.shape[1]):
        velocity = 0.98 * velocity - 0.05 * (position + 0.1 * position**3) + 0.09 * x[:, step]
        position = position + 0.05 * velocity
        peak = np.maximum(peak, position)
    return -peak


def test_random_graphs(backend):
    screens = [
        screen_of(random_function(seed, 1 + seed % 9), bool(seed % 2), dim=1 + seed % 9)
        for seed in range(24)
    ]
    screens = [screen for screen in screens if screen.program is not None]
    assert len(screens) >= 12
    for screen in screens:
        assert marked(screen.in_machine_code()) == marked(screen.program)


@pytest.mark.parametrize(
    ("g", "inputs"),
    [
        (oscillator, {"dim": 201}),
        (lambda x: -np.abs(x @ MIXING).max(axis=1), {"dim": 40}),
        (lambda x: x.prod(axis=1), {"inputs": [fr.Weibull(shape=15, scale=1)] * 5}),
    ],
    ids=["time loop", "packed product", "polynomials"],
)
@pytest.mark.parametrize("most", [20, machine_code.MOST_COMPILED])
def test_rough_screens_compiled_wholly_or_in_part(backend, monkeypatch, g, inputs, most):
    monkeypatch.setattr(machine_code, "MOST_COMPILED", most)
    screen = screen_of(g, True, **inputs)
    compiled = screen.in_machine_code()
    gc.collect()  # the program alone keeps its code alive
    assert marked(compiled) == marked(screen.program)
    assert (len(compiled) < len(screen.program)) == (cpu.backend().name != "portable")


# fmt: off
OPERATIONS = {
    "const": ("select", 0, 1, 3), "neg": ("neg", 2), "abs": ("abs", 2), "sqrt": ("sqrt", 0),
    "select": ("select", 2, 0, 1), "linear": ("linear", 2, 1, -0.3, 1.5, 2.0), "pack": ("pack", 0, 1),
    "square_add": ("square_add", 2, 1, -1.0, 0.7, 0.2, 3.0),
    "sum_squared": ("sum_squared", 2, 1, 0, 0.0, 1.0, 0.4, 1.0),
    "product_add": ("product_add", 2, 1, 0, 0.1, -2.0, 0.5),
    "polynomial": ("polynomial", 0, 2.0, 0.3, -0.2, 1.0, 0.1),
    **{op: (op, 2, 1) for op in ("add", "sub", "mul", "div", "min", "max", "lt", "le")},
    "eq": ("eq", 2, 2),
}
# fmt: on


def test_each_form_is_tried():
    assert set(OPERATIONS) | {"watch", "output"} == set(llvm_text.FORMS)


@pytest.mark.parametrize("op", OPERATIONS)
def test_each_operation_with_nan_among_its_operands(backend, op):
    rows = [("input", 0), ("input", 1), ("log", 0), ("const", -1.0), OPERATIONS[op]]
    rows += [("const", 0.25), ("sub", 4, 5), ("watch", 6, 0.1)]
    compiled = machine_code.compiled_screen(rows, 6, cpu.backend().name)
    assert marked(compiled) == marked(_engine.Program(rows, [6]))


def test_a_golden_run_counts_the_same(monkeypatch):
    problem = fr.Problem(oscillator, dim=60, fails_below=-0.8)
    interpreted = fr.golden(problem, 10**6, rng=3)
    monkeypatch.setattr(counters, "COMPILE_FROM", 0)
    monkeypatch.setattr(counters, "COMPILE_FROM_STEPS", 0)
    compiled = fr.golden(problem, 10**6, rng=3, threads=2)
    assert compiled.hits == interpreted.hits > 100
    assert np.array_equal(compiled.failures, interpreted.failures)

"""Every row of the table of operations: its value, derivative, interval rule and edge."""

import re

import numpy as np
import pytest

from fastrare.backends import cpu
from fastrare.graph.bounds import REACH, ranges
from fastrare.graph.gradients import gradient
from fastrare.graph.nodes import Graph, apply
from fastrare.graph.ops import OPS
from tests.checks import ROOT

SPECIAL = [0.0, 1.0, -1.0, 0.5, -2.5, 800.0, -800.0, 5e-324, 1e300, np.inf, -np.inf, np.nan]
pytestmark = pytest.mark.parametrize("name", OPS)


def twin(name):
    if name == "select":
        return 3, lambda a, b, c: np.where(a > 0, b, c)
    return OPS[name].function.nin, OPS[name].function


def applied(name, scale=1.0, shift=0.0):
    graph = Graph()
    return graph, apply(name, *(graph.input(i) * scale + shift for i in range(twin(name)[0])))


def test_the_engine_has_it(name):
    assert re.search(rf"X\({name.upper()}\)", (ROOT / "csrc/shared/ops.h").read_text())


def test_its_values_are_numpys(backend, name):
    (count, function), (graph, result) = twin(name), applied(name)
    values = SPECIAL
    if name in ("gammaln", "digamma"):  # SciPy differs from C at the poles and the subnormals
        values = [1.0, 0.5, -2.5, 800.0, np.inf, np.nan]
    columns = [grid.ravel() for grid in np.meshgrid(*[values] * count)]
    with np.errstate(all="ignore"):
        wanted = function(*columns).astype(float)
    found = cpu.Kernel(graph, [result])(np.column_stack(columns))[:, 0]
    np.testing.assert_allclose(
        found, wanted, rtol=1e-13 if name == "digamma" else 1e-14, atol=1e-320
    )


def test_its_derivative(name):
    if name == "digamma":
        pytest.skip("it only stands in derivatives")
    (count, function), (graph, result) = twin(name), applied(name)
    x = np.random.default_rng(0).uniform(0.05, 0.45, (50, count))
    x[::2, 0] *= -1 if name in ("abs", "select") else 1
    wanted = [
        (1.0 * function(*(x + h).T) - function(*(x - h).T)) / 2e-7 for h in 1e-7 * np.eye(count)
    ]
    found = cpu.Kernel(graph, gradient(graph, result, count))(x)
    np.testing.assert_allclose(found, np.transpose(wanted), rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(("scale", "shift"), [(0.04, 0.5), (0.3, 0.0), (0.3, -4.0)])
def test_its_interval_rule_holds(name, scale, shift):
    graph, result = applied(name, scale, shift)
    x = np.random.default_rng(0).uniform(-REACH, REACH, (2000, twin(name)[0]))
    values, known = cpu.Kernel(graph, [result])(x), ranges(graph, [result.id])
    has_rule = name not in ("gammaln", "digamma") and (name, shift) != ("div", 0.0)
    assert (known is not None) == (has_rule and np.isfinite(values).all())
    if known:
        assert known[result.id][0] <= values.min() and values.max() <= known[result.id][1]


def test_it_jumps_only_at_its_edge(name):
    """Between two neighbours on a fine grid, the result changes little unless the edge is near."""
    (count, function), edge = twin(name), OPS[name].edge
    x = np.linspace(-2.7, 2.7, 20_001) + 1e-5
    operands = [x, 0.3 - x / 2, 0.3 - x / 2][:count]
    with np.errstate(all="ignore"):
        jumps = np.abs(np.diff(1.0 * function(*operands))) > 0.5
    if name in ("gammaln", "digamma"):  # a pole overflows float32, which needs no watch
        jumps &= x[1:] > 0.1
    for i in np.flatnonzero(jumps):
        assert edge and abs(edge(apply, *(float(each[i]) for each in operands))) < 0.1

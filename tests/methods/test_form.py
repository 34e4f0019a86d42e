"""FORM and SORM on printed outputs, on systems, and with discrete inputs."""

import numpy as np
import pytest
from scipy import stats

import fastrare as fr

sf, Z = stats.norm.sf, np.linspace(-9, 9, 2001)
CURVED = np.trapezoid(sf(4 + 0.1 * Z**2) * stats.norm.pdf(Z), Z)
NOISE, X = np.random.default_rng(0), fr.Normal()


def black_box(g, dim, **options):
    return fr.Problem(g, dim=dim, trace=False, **options)


def parallel(g, dim):
    return black_box(g, dim, system="parallel")


def printed(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def correlated_pair():
    return np.trapezoid(sf((3 - 0.6 * (Z / 3 + 6)) / 0.8) * stats.norm.pdf(Z / 3 + 6), Z / 3)


FLAT = {
    "three decimals": (black_box(lambda x: np.round(10 - x @ [1, 0.5], 3), 2, fails_below=5.5), 2.850e-5),
    "the same, traced": (fr.Problem("round(10 - x1 - x2 / 2, 3)", fails_below=5.5), 2.850e-5),
    "one term rounded": (fr.Problem("4.5 - round(x1, 2) - x2 / 2"), 2.850e-5),
    "one decimal": (fr.Problem("round(10 - x1 - x2 / 2, 1)", fails_below=5.5), sf(4.45 / 1.25**0.5)),
    "four digits of a current": (
        black_box(lambda x: printed(1e-9 * np.exp(0.3 * x.sum(1) / 3), 4), 9, fails_above=3.32e-9),
        sf(np.log(3.3195) / 0.3),
    ),
    "three digits about zero": (
        black_box(lambda x: printed(x.sum(1) / 2, 3), 4, fails_below=-4.005, fails_above=4.005),
        2 * sf(4.005),
    ),
    "a solver's noise": (black_box(lambda x: 4 - x.sum(1) / 2 + NOISE.normal(0, 1e-4, len(x)), 4), sf(4)),
    "float32": (black_box(lambda x: (104 - x.sum(1) / 3).astype("f4") - 100, 9), sf(4)),
    "parallel": (fr.Problem(["-x1", "1.2816 - x2"], system="parallel"), 0.05),
    "correlated": (parallel(lambda x: (3 - x[:, 0], 3 - x @ [0.6, 0.8]), 2), correlated_pair()),
    "a corner": (parallel(lambda x: 1.8 - x, 6), sf(1.8) ** 6),
    "a side that is not reached": (parallel(lambda x: [4, -1] - x, 2), sf(4) * sf(-1)),
    "a failing origin": (parallel(lambda x: [-0.5, -1] - x, 2), sf(-0.5) * sf(-1)),
    "a band": (fr.Problem("x1", fails_between=(4, 4.05)), sf(4) - sf(4.05)),
    "a thin wedge": (parallel(lambda x: (x[:, 0] - 3.5, 3.5 - x @ [np.cos(1e-5), 1e-5]), 2), 3.482e-9),
    "a Bernoulli input": (
        fr.Problem("5 - x - 3 * b", inputs={"x": X, "b": stats.bernoulli(0.01)}),
        0.99 * sf(5) + 0.01 * sf(2),
    ),
    "a Poisson input": (
        fr.Problem("12 - k - x", inputs={"x": X, "k": stats.poisson(2)}),
        stats.poisson(2).pmf(np.arange(60)) @ sf(12 - np.arange(60)),
    ),
    "a table": (
        fr.Problem("5 - x - k", inputs={"k": stats.rv_discrete(values=([0, 2.2], [0.999, 0.001])), "x": X}),
        0.999 * sf(5) + 0.001 * sf(2.8),
    ),
    "only discrete": (fr.Problem("8.5 - k", inputs={"k": stats.binom(10, 0.3)}), 1.43686e-4),
}  # fmt: skip


@pytest.mark.parametrize("method", ["form", "sorm"])
@pytest.mark.parametrize("name", FLAT)
def test_flat_limits_are_exact(name, method):
    problem, probability = FLAT[name]
    result = fr.estimate(problem, 3000, method, rng=0)
    assert result.probability == pytest.approx(probability, rel=0.04) and not result.warnings


@pytest.mark.parametrize(
    ("problem", "probability"),
    [
        (
            black_box(lambda x: np.round(4 - x[:, 0] + 0.05 * (x[:, 1] + x[:, 2]) ** 2, 3), 3),
            CURVED,
        ),
        (parallel(lambda x: (4 - x[:, 0] + 0.1 * x[:, 1] ** 2, 2 - x[:, 2]), 3), CURVED * sf(2)),
    ],
)
def test_sorm_sees_the_curvature(problem, probability):
    result = fr.estimate(problem, 2000, "sorm", rng=0)
    assert result.probability == pytest.approx(probability, rel=0.03) and not result.warnings


def test_a_given_step_is_the_one_taken():
    batches = []

    def g(x):
        batches.append(x)
        return np.round(4 - x[:, 0], 2)

    result = fr.estimate(black_box(g, 1), 500, fr.FORM(step=0.25), rng=0)
    assert batches[1].tolist() == [[0], [0.25], [-0.25]]
    assert result.probability == pytest.approx(sf(3.995), rel=0.02)
    with pytest.raises(fr.InputError, match="step"):
        fr.SORM(step=0)


def test_discrete_inputs_that_cannot_be_taken_apart_are_refused():
    coin = stats.bernoulli(0.3)
    correlated = fr.Problem("4 - x - b", inputs={"x": X, "b": coin}, correlation={("x", "b"): 0.2})
    with pytest.raises(fr.InputError, match="with correlation"):
        fr.estimate(correlated, 1000, "form")
    with pytest.raises(fr.InputError, match="sets of values"):
        fr.estimate(fr.Problem(lambda x: 18 - x.sum(axis=1), inputs=[coin] * 20), 1000, "form")

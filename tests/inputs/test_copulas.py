"""Spearman's correlation and vine copulas, with their tails against long arithmetic."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import pyvinecopulib as pv
from scipy import stats
from scipy.special import ndtr

import fastrare as fr
from fastrare.inputs.pair_copulas import Pair
from fastrare.inputs.vine import Vine

random_structure = getattr(pv.RVineStructure, "sample", None) or pv.RVineStructure.simulate


def bicop(family, *parameters, rotation=0):
    column = np.array(parameters, float).reshape(-1, 1)
    return pv.Bicop(family=getattr(pv.BicopFamily, family), rotation=rotation, parameters=column)


def vine(*trees, structure=None):
    structure = structure or pv.DVineStructure(order=list(range(1, len(trees[0]) + 2)))
    return pv.Vinecop.from_structure(structure=structure, pair_copulas=list(trees))


def bb1(u, v, t, d):
    return (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t)


def bb6(u, v, t, d):
    s = sum((-mp.log(1 - (1 - x) ** t)) ** d for x in (u, v))
    return 1 - (1 - mp.exp(-(s ** (1 / d)))) ** (1 / t)


def bb7(u, v, t, d):
    return 1 - (1 - (sum((1 - (1 - x) ** t) ** -d for x in (u, v)) - 1) ** (-1 / d)) ** (1 / t)


def bb8(u, v, t, d):
    both = (1 - (1 - d * u) ** t) * (1 - (1 - d * v) ** t)
    return (1 - (1 - both / (1 - (1 - d) ** t)) ** (1 / t)) / d


def frank(u, v, t):
    return -mp.log(1 + mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t


COPULAS = [
    ("clayton", (2,), lambda u, v, t: bb1(u, v, t, mp.mpf(1))),
    ("gumbel", (1.8,), lambda u, v, d: bb6(u, v, mp.mpf(1), d)),
    ("joe", (2.2,), lambda u, v, t: bb6(u, v, t, mp.mpf(1))),
    ("frank", (6,), frank),
    ("frank", (-3,), frank),
    ("bb1", (0.8, 1.5), bb1),
    ("bb6", (1.5, 1.4), bb6),
    ("bb7", (1.6, 0.9), bb7),
    ("bb8", (3, 0.7), bb8),
]


@pytest.mark.parametrize(("family", "parameters", "cdf"), COPULAS)
def test_a_pair_is_right_in_both_tails(family, parameters, cdf):
    pair = Pair(bicop(family, *parameters))
    w, given = (each.ravel() for each in np.meshgrid([-8, -4, 0.3, 4, 8.0], [-8, -3.5, 1, 5, 8.0]))
    z = pair.values(0, True, w, given)
    with mp.workdps(150):
        for each_w, each_z, other in zip(w, z, given, strict=True):
            u, values = mp.ncdf(each_z), [mp.mpf(p) for p in parameters]
            below = mp.diff(lambda v: cdf(u, v, *values), mp.ncdf(other), h=mp.mpf("1e-50"))  # noqa: B023
            assert float(min(below, 1 - below)) == pytest.approx(
                ndtr(-abs(each_w)), rel=1e-6, abs=0
            )
    np.testing.assert_allclose(pair.values(0, False, z, given), w, atol=1e-6)


def mixed_vine():
    return vine(
        [
            bicop("gumbel", 2, rotation=90),
            bicop("student", 0.5, 4),
            bicop("clayton", 1.5, rotation=270),
        ],
        [bicop("bb1", 0.5, 1.3, rotation=180), bicop("frank", -2)],
        [bicop("joe", 1.5, rotation=90)],
        structure=random_structure(4, seeds=[3]),
    )


def test_a_vine_is_the_librarys_where_that_is_right():
    copula, u = mixed_vine(), 1.3 * np.random.default_rng(0).standard_normal((3000, 4))
    own = pickle.loads(pickle.dumps(Vine(copula)))
    z = own.dependent(u)
    inside = (np.abs(np.c_[u, z]) < 4.5).all(axis=1)
    assert (np.abs(z[inside]) > 3.2).any(axis=0).all()  # so that our own tails are compared
    expected = stats.norm.ppf(copula.inverse_rosenblatt(ndtr(u[inside])))
    assert np.quantile(np.abs(z[inside] - expected).max(axis=1), 0.998) < 1e-3
    np.testing.assert_allclose(own.independent(z), u, atol=1e-4)


def test_a_joint_tail_beyond_the_librarys_clipping():
    p = 1e-13
    inputs = dict.fromkeys("ab", fr.Uniform(low=0, high=1))
    problem = fr.Problem(
        ["log(a)", "log(b)"],
        inputs=inputs,
        fails_below=np.log(p),
        system="parallel",
        copula=vine([bicop("clayton", 2)]),
    )
    found = fr.estimate(problem, 2000, rng=1)
    assert found.probability == pytest.approx(p / 2**0.5, rel=max(4 * found.cov, 0.01), abs=0)
    assert not found.warnings


def test_a_gaussian_vine_is_traced():
    problem = fr.Problem("9 - x1 - x2", dim=2, copula=vine([bicop("gaussian", 0.5)]))
    found = fr.estimate(problem, method="form")
    assert found.sigma == pytest.approx(9 / 3**0.5)
    assert "not traced" not in found.backend


@pytest.mark.parametrize("seed", range(4))
def test_a_vine_of_closed_pairs_is_traced_and_counted_as_plain_python_counts_it(seed):
    random = np.random.default_rng(seed)

    def pair():
        family = random.choice(["clayton", "gumbel", "frank", "gaussian"])
        if family in ("frank", "gaussian"):
            return bicop(family, random.uniform(-0.9, 0.9) * (20 if family == "frank" else 1))
        return bicop(family, random.uniform(1.05, 6), rotation=90 * int(random.integers(4)))

    trees = [[pair() for _ in range(count)] for count in (3, 2, 1)]
    copula = vine(*trees, structure=random_structure(4, seeds=[seed]))
    traced, plain = (
        fr.golden(fr.Problem("3 - x1 * x2 - abs(x3 - x4)", copula=copula, trace=on), 3e5, rng=0)
        for on in (True, False)
    )
    assert "not traced" not in traced.backend and traced.hits == plain.hits > 1000


def test_spearmans_correlation_is_that_of_the_ranks():
    inputs = {
        "a": fr.LogNormal(mean=1, std=3),
        "b": fr.Gumbel(mean=0, std=1),
        "c": stats.poisson(2),
    }
    u = np.random.default_rng(0).standard_normal((200_000, 3))
    for pair, columns in (("a", "b"), [0, 1]), (("a", "c"), [0, 2]):
        x = fr.Problem("a", inputs=inputs, rank_correlation={pair: -0.6})._inputs.physical(u)
        assert stats.spearmanr(x[:, columns])[0] == pytest.approx(-0.6, abs=4 * 0.7 / len(u) ** 0.5)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"copula": np.eye(3)}, "must be a pyvinecopulib.Vinecop"),
        ({"copula": mixed_vine()}, "4 variables, but the problem has 3"),
        ({"correlation": np.eye(3), "rank_correlation": np.eye(3)}, "not both"),
    ],
)
def test_a_dependence_that_does_not_fit_is_named(options, words):
    with pytest.raises(fr.InputError, match=words):
        fr.Problem("x1", dim=3, **options)


def test_sensitivities_under_a_vine():
    def problem(mean):
        inputs = {"R": fr.Normal(mean=mean, std=15), "S": fr.Normal(mean=150, std=15)}
        return fr.Problem("R - S", inputs=inputs, copula=bicop("clayton", 2.0))

    found = fr.estimate(problem(180), 20_000, "subset", rng=0).sensitivities["R"]["mean"]
    low, high = (fr.golden(problem(mean), 2e5, rng=0).probability for mean in (178, 182))
    assert found.value == pytest.approx(np.log(high / low) / 4, rel=0.15)

"""Systems as logic over named outputs."""

from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr

import fastrare as fr
from fastrare.definition.logic import Gate, Member, parse_system

OUTPUTS = {"a": "4.6 - x1", "b": "3e-9 - 1e-9 * x2", "c": "300 - 100 * x3"}
A, B, C = ndtr(-4.6), ndtr(-3), ndtr(-3)
EXACT = {
    "a | (b & c)": A + B * C - A * B * C,
    "at_least(2, a, b, c)": A * B + A * C + B * C - 2 * A * B * C,
}


def random_gate(random, depth):
    members = [
        random_gate(random, depth - 1) if depth and random.random() < 0.4 else int(k)
        for k in random.permutation(6)[: random.integers(2, 5)]
    ]
    return Gate(int(random.integers(1, len(members) + 1)), tuple(members))


def holds(gate, failed):
    return (
        sum(failed[m] if isinstance(m, int) else holds(m, failed) for m in gate.members)
        >= gate.needed
    )


@pytest.mark.parametrize("seed", range(20))
def test_margins_cut_sets_and_text_agree_with_counting(seed):
    gate, names = (
        random_gate(np.random.default_rng(seed), 1),
        [Member(name, False) for name in "uvwxyz"],
    )
    cuts = gate.cut_sets(1000)
    parsed, order = parse_system(gate.text(names))
    assert parsed.renumbered([names.index(name) for name in order]) == gate
    for failed in product([False, True], repeat=6):
        margin = gate.join([-1 - k if f else 1 + k for k, f in enumerate(failed)], min, max)
        assert (
            (margin <= 0) == holds(gate, failed) == any(all(failed[k] for k in cut) for cut in cuts)
        )
    assert not any(set(a) < set(b) for a in cuts for b in cuts)


@pytest.mark.parametrize("system", EXACT)
@pytest.mark.parametrize(("method", "budget"), [("auto", 300), ("subset", 50_000), ("form", 500)])
def test_methods_follow_the_logic(system, method, budget):
    found = fr.estimate(fr.Problem(OUTPUTS, system=system, trace=False), budget, method, rng=1)
    assert found.probability == pytest.approx(EXACT[system], rel=max(4 * (found.cov or 0), 0.01))


def test_each_cut_set_has_its_share():
    found = fr.golden(fr.Problem(OUTPUTS, system="a or b and c"), 1e12, rng=1)
    stored = fr.Result.from_json(found.to_json())
    assert [cut.outputs for cut in stored.cut_sets] == [["a"], ["b", "c"]]
    assert stored.cut_sets[0].share == pytest.approx(
        A / EXACT["a | (b & c)"], abs=4 * 0.5 / 1000**0.5
    )


def test_names_as_simulators_write_them():
    assert [each.name for each in parse_system("v(out) & y[3] | 'gain dB' & i(v1,v2)")[1]] == [
        "v(out)",
        "y[3]",
        "gain dB",
        "i(v1,v2)",
    ]


@pytest.mark.parametrize(
    ("system", "words"),
    [
        ("a | (b & c", "Expected '\\)'"),
        ("a | !b", "found '!'"),
        ("a b", "found 'b'"),
        ("", "found the end"),
        ("at_least(4, a, b, c)", "4 of 3"),
        ("at_least(2, a, a, c)", "same member twice"),
        ("at_least(a, b)", "a whole number"),
        ("a | B", "Did you mean 'b'"),
        ("__import__('os').system('true')", "Expected"),
        ("(" * 5000 + "a" + ")" * 5000, "nesting"),
    ],
    ids=lambda text: text[:24],
)
def test_logic_that_cannot_be_read_is_named(system, words):
    with pytest.raises(fr.InputError, match=words):
        fr.check(fr.Problem(OUTPUTS, system=system))


def random_logic(random, depth):
    if not depth or random.random() < 0.2:
        text = random.choice(list("abc"))
    else:
        parts = [random_logic(random, depth - 1) for _ in range(2)]
        text = f"({random.choice([' & ', ' | ']).join(parts)})"
    return "~" * random.integers(3) + text


@pytest.mark.parametrize("seed", range(20))
def test_not_is_numpys_also_on_a_limit_and_for_bands(seed):
    system, y = (
        random_logic(np.random.default_rng(seed), 3),
        np.array([*product(range(-2, 3), repeat=3)], float),
    )
    limits = {
        "fails_below": {"a": 0, "b": -1},
        "fails_above": {"b": 1},
        "fails_between": {"c": (0, 1)},
    }
    problem = fr.Problem({"a": "x1", "b": "x2", "c": "x3"}, system=system, **limits)
    failed = {"a": y[:, 0] <= 0, "b": abs(y[:, 1]) >= 1, "c": (y[:, 2] >= 0) & (y[:, 2] <= 1)}
    assert np.array_equal(
        fr.definition.limit_state.LimitState(problem).event.fails(y), eval(system, failed)
    )


@pytest.mark.parametrize(("method", "budget"), [("auto", 300), ("subset", 50_000), ("mc", 10**7)])
def test_methods_follow_a_not(method, budget):
    problem = fr.Problem(
        {"a": "3 - x1", "b": "-1 - x2", "c": "x3"}, system="a & ~at_least(1, b, c)"
    )
    found = fr.estimate(problem, budget, method, rng=0)
    assert found.probability == pytest.approx(ndtr(-3) * ndtr(-1) / 2, rel=max(4 * found.cov, 0.01))
    assert found.cut_sets[0].outputs == ["a", "~b", "~c"]

import contextlib
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrare as fr
from fastrare.graph.formula import MAX_LENGTH, MAX_NESTING, Formula

VALUES = {"a": 2.0, "b": 3.0}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-a**2", -4), ("a^b^a", 512), ("a**-1", 0.5), ("a - b - 1", -2), ("12 / a / b", 2),
        ("min(a, b, 1.5)", 1.5), ("np.sqrt(a) * pi", math.sqrt(2) * math.pi), ("1e-1 + .5", 0.6),
        ("where(a < b, 1, 2)", 1), ("\ufeffa − 2 × b\r\n", -4), ("a" + " + a" * 5000, 10_002),
    ],
    ids=lambda value: str(value)[:20],
)  # fmt: skip
def test_values(text, value):
    assert Formula(text, VALUES)(VALUES) == pytest.approx(value)


arithmetic = st.recursive(
    st.sampled_from(["a", "b", "1.5", "7."]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from("+-*"), inner).map(" ".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("abs({})**2 / 3".format),
    ),
    max_leaves=12,
)


@given(arithmetic)
def test_precedence_is_pythons(text):
    assert Formula(text, VALUES)(VALUES) == pytest.approx(eval(text, dict(VALUES)))


@given(st.text(" ab1.e+-*/^(),<=_'\"[]:\x00πmin", max_size=30))
def test_any_text_gives_a_number_or_a_message(text):
    with contextlib.suppress(fr.InputError):
        assert isinstance(float(Formula(text, VALUES)(VALUES)), float)


@pytest.mark.parametrize(
    "text",
    ["__import__('os').mkdir('{}')", "open('{}', 'w')", "x1.__class__", "(lambda: 1)()",
     "[x1 for x1 in (1,)]", "x1; open('{}', 'w')", "np.save('{}', x1)"],
)  # fmt: skip
def test_a_formula_cannot_run_code(text, tmp_path):
    with pytest.raises(fr.InputError):
        fr.Problem(text.format(tmp_path / "made"), dim=1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Load - 1", "'Load'. Did you mean 'load'"),
        ("sqr(load)", "Did you mean 'sqrt'"),
        ("sin(load, 1)", "sin takes 1"),
        ("(load", r"Expected '\)'"),
        ("", "found the end"),
        ("(" * (MAX_NESTING + 1) + "load" + ")" * (MAX_NESTING + 1), "limit of 100"),
        ("-" * 10**5 + "load", "limit of 100"),
        ("load" + "^load" * 10**4, "limit of 100"),
        (" " * MAX_LENGTH + "load", "200,000 characters"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_is_named(text, words):
    with pytest.raises(fr.InputError, match=words):
        fr.Problem(text, inputs={"load": fr.Normal()})

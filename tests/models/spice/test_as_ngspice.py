"""A netlist's answer is ngspice's. With FEED, v(a) is r1 in kΩ."""

import random
import re
import subprocess

import pytest
from scipy import stats

import fastrare as fr
from fastrare.models.spice import deck
from fastrare.models.spice.netlist import Scope
from fastrare.models.spice.syntax import Card
from fastrare.models.spice.values import Values
from tests.checks import assert_count, codes
from tests.models.spice import random_netlists
from tests.models.spice.conftest import at, checked
from tests.models.spice.test_control import control

Q = stats.norm.sf
FEED = "v1 c 0 1\ng1 0 a c 0 1m\n"
FIXED, RANDOM = FEED + "r1 a 0 1k\n", FEED + "r1 a 0 {agauss(1k,100,1)}\n"
SIZED = ".param w=1\nv1 out 0 {agauss(0,0.01/sqrt(w),1)}\n.op\n"
LOOP = "let run = 0 | dowhile run < 100 | {} | let run = run + 1 | end"


@pytest.fixture
def circuit(model):
    return lambda cards, **options: model(cards, ".end\n", **options)


def by_form(problem):
    return fr.estimate(problem, 100, "form", rng=0).probability


@pytest.mark.parametrize(("width", "sigma"), [(1.0, 3), (4.0, 6)])
def test_a_size_that_varies_leaves_its_mismatch_alive(circuit, width, sigma):
    problem = fr.Problem(circuit(SIZED), fails_above={"v(out)": 0.03})
    direct = fr.Problem(circuit(SIZED), inputs={"w": 9.0}, fails_above={"v(out)": 0.03})
    for each in (
        problem.replace({"w": width}),
        problem.replace({"w": 9.0}).replace({"w": width}),
        direct.replace({"w": width}),
        problem.replace(g=circuit(SIZED, parameters={"w": width})),
    ):
        assert by_form(each) == pytest.approx(Q(sigma), rel=0.01)


def test_a_distribution_that_is_given_is_in_the_units_of_the_netlists_own_size(circuit):
    inputs = {"v1": fr.Normal(mean=0, std=0.02), "w": 4.0}
    problem = fr.Problem(circuit(SIZED), inputs=inputs, fails_above={"v(out)": 0.03})
    assert by_form(problem) == pytest.approx(Q(3), rel=0.01)


def test_a_size_is_solved_for_with_its_mismatch(circuit):
    problem = fr.Problem(circuit(SIZED), fails_above={"v(out)": 0.03})
    solution = fr.solve(problem, "w", between=(0.5, 9), sigma=6, budget=100, rng=0)
    assert solution.value == pytest.approx(4, rel=0.01)


FROM_NOMINAL = "let rnom = @r1[resistance] | " + LOOP.format(
    "alter r1 = rnom*(1+0.04*sgauss(0)) | op | print v(a)"
)


def test_every_sample_starts_from_the_same_circuit(circuit):
    problem = checked(circuit(FIXED + control(FROM_NOMINAL)))
    assert [at(problem, u)["v(a)"] for u in (2.5, 2.5, 0)] == pytest.approx([1.1, 1.1, 1])
    assert problem.g._reuses_sessions


def test_the_check_finds_a_sample_that_follows_from_the_last(circuit, monkeypatch):
    loop = deck.sample_loop
    monkeypatch.setattr(deck, "sample_loop", lambda *a: [c for c in loop(*a) if c != "reset"])
    problem = checked(circuit(FIXED + control(FROM_NOMINAL)))
    assert not problem.g._reuses_sessions
    assert [at(problem, 2.5)["v(a)"] for _ in "ab"] == pytest.approx([1.1, 1.1])


def test_a_rare_sample_leaves_no_variable_behind(circuit):
    commands = "if $?hot | alter r1 = 9k | end | op | if v(a) > 1.4 | set hot | end | print v(a)"
    problem = checked(circuit(RANDOM + control(commands)))
    assert [at(problem, u)["v(a)"] for u in (5, 0)] == pytest.approx([1.5, 1])


@pytest.mark.parametrize(
    ("misread", "where"),
    [("min(fastrare_0, 2)", r"at \+3 sigma"), ("(w < 8 ? fastrare_0 : 0)", "w = 9")],
)
def test_the_check_looks_far_out_and_at_the_design_values(circuit, monkeypatch, misread, where):
    files = deck.Deck.session_files
    monkeypatch.setattr(
        deck.Deck,
        "session_files",
        lambda *a: {k: re.sub(r"\*fastrare_0\b", f"*{misread}", v) for k, v in files(*a).items()},
    )
    problem = fr.Problem(circuit(SIZED), fails_above={"v(out)": 0.03})
    with pytest.raises(fr.ModelError, match=f"differently: .*{where}"):
        fr.solve(problem, "w", between=(0.5, 9), sigma=6, budget=100, rng=0)


LATEST = (
    "let worst = 0 | foreach t 27 28 | dc v1 0 1 0.01 | {} meas dc cross when v(a)=0.82 | "
    "if cross > const.worst | let const.worst = cross | end | end"
)


def test_a_measurement_with_no_value_is_a_failed_call(circuit):
    problem = fr.Problem(circuit(RANDOM + control(LATEST.format(""))), fails_above={"worst": 0.99})
    assert at(problem, 0) == pytest.approx({"worst": 0.82})
    with pytest.raises(fr.ModelError, match="rests on cross, whose measurement failed"):
        at(problem, -2)
    bounds = fr.estimate(problem, 1000, "mc", on_failure="bounds", rng=0)
    by_formula = fr.estimate(fr.Problem("1 + 0.1 * x1 - 0.82 / 0.99"), 1000, "mc", rng=0)
    assert bounds.details["upper"] == by_formula.probability > bounds.details["lower"] > 0


def test_a_script_may_say_what_a_failed_measurement_counts_as(circuit):
    problem = checked(circuit(RANDOM + control(LATEST.format("let cross = 2 |"))), "worst")
    assert at(problem, -2) == {"worst": 2}


def test_a_failed_measurement_spoils_only_what_rests_on_it(circuit):
    commands = "dc v1 0 1 0.1 | meas dc never when v(a)=9 | meas dc top max v(a)"
    assert at(checked(circuit(RANDOM + control(commands), outputs=["top"])), 1) == {"top": 1.1}


TWICE = FIXED + ".dc v1 0 1 0.5\n.meas dc va max v(a)\n.meas dc twice param='2*va'\n"


def test_a_measurement_by_formula_is_of_each_sample(circuit):
    loop = LOOP.format("alter r1 = 1k + 100*sgauss(0) | run")
    problem = fr.Problem(circuit(TWICE + control(loop)), fails_above={"twice": 2.3})
    assert by_form(problem) == pytest.approx(Q(1.5), rel=0.01)
    with pytest.raises(fr.InputError, match="twice would keep the value"):
        circuit(TWICE + control(f"run | {loop}"))


@pytest.mark.parametrize(
    "commands",
    [
        LOOP.format("reset | set run=$&run | set appendwrite | op | print v(a)"),
        "let ys = 0 * unitvec(100) | "
        + LOOP.format(
            "reset | foreach v 1 0.5 | alter v1 dc=$v | op | if v(a) > ys[run] | "
            "let ys[run] = v(a) | end | end"
        ),
        "alter r1 = 9k | " + LOOP.format("op | print v(a) | reset"),
        "begin | " + LOOP.format("reset | op | print v(a)") + " | end",
    ],
)
def test_these_loops_are_one_sample_a_pass(circuit, commands):
    assert list(at(checked(circuit(RANDOM + control(commands))), 2).values()) == pytest.approx(
        [1.2]
    )


def test_a_setting_that_follows_the_count_is_still_a_sweep(circuit):
    with pytest.raises(fr.InputError, match="each pass"):
        circuit(
            RANDOM + control(LOOP.format("reset | set temp=$&run | op | print v(a)")),
            outputs=["v(a)"],
        )


@pytest.mark.parametrize("head", ["while k < n", "dowhile k <= 2", "repeat 3"])
def test_a_vector_of_draws_that_a_loop_fills(circuit, head):
    commands = (
        f"let n = 3 | let d = unitvec(n) | let k = 0 | {head} | let d[k] = sgauss(0) | "
        "let k = k + 1 | end | alter r1 = 1k + d[0] + 10*d[1] + 100*d[2] | op | print v(a)"
    )
    assert at(checked(circuit(FIXED + control(commands))), 1, 2, 3)["v(a)"] == pytest.approx(1.321)


def test_a_script_that_sources_its_circuit_and_clears_its_old_results(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/feed.inc").write_text(RANDOM)
    (tmp_path / "parts/circuit.sp").write_text("a title\n.include feed.inc\n.end\n")
    (tmp_path / "old.csv").write_text("1.0")
    body = (
        "if run = 0 | source parts/circuit.sp | else | mc_source | end | op | print v(a) | remcirc"
    )
    (tmp_path / "a.sp").write_text(
        "*ng_script\n" + control("shell rm old.csv | " + LOOP.format(body))
    )
    assert at(checked(fr.Ngspice(tmp_path / "a.sp")), 2) == pytest.approx({"v(a)": 1.2})
    assert (tmp_path / "old.csv").exists()


def test_each_use_in_a_subcircuit_is_a_draw(circuit):
    cards = (
        ".subckt s x y\n.param e={agauss(0,1,1)}\nv1 x 0 {e}\nv2 y 0 {e}\n.ends\nx1 x y s\n.op\n"
    )
    problem = fr.Problem(circuit(cards), fails_above={"v(x)-v(y)": 3})
    result = fr.golden(problem, 2000, rng=0)
    assert set(problem.input_names) == {"x1.e", "x1.e#2"}
    assert "shared-parameter" not in codes(result)
    assert_count(result, Q(3 / 2**0.5))


def test_a_limit_of_three_arguments_is_a_draw_unless_the_netlist_defines_it(circuit):
    cards = FEED + "r1 a 0 {agauss(1k, 10*limit(5,1,2), 1)}\n.op\n"
    problem = checked(circuit(cards), "v(a)")
    assert [at(problem, sign, 1)["v(a)"] for sign in (1, -1)] == pytest.approx([1.07, 1.03])
    clipped = checked(circuit(".func limit(x,a,b) {min(max(x,a),b)}\n" + cards), "v(a)")
    assert at(clipped, 1)["v(a)"] == pytest.approx(1.02)


def test_draws_that_are_left_out_are_named(circuit):
    problem = fr.Problem(
        circuit(RANDOM + "r2 a 0 {agauss(1g,0,1)}\n.op\n"), fails_above={"v(a)": 2}
    )
    assert any(note.endswith("no inputs: r2.") for note in fr.check(problem).notes)


def expression(pick, depth):
    if not depth or pick.random() < 0.2:
        return pick.choice(["2", "3", "0.5", "x", "10mil", "500a", "2k", "1e-1", "3ohm"])
    form = pick.choice(
        ["{}+{}", "{}-{}", "{}*{}", "{}/{}", "{}**2", "{}*-3", "{}*-3**2", "{}*-x**2", "(-{})",
         "({})", "({}>{})", "({}?{}:{})", "({}&&{})", "abs({})", "min({},{})", "{}**-1", "(-{}**2)"]
    )  # fmt: skip
    return form.format(*(expression(pick, depth - 1) for _ in range(3)))


def test_an_expression_that_is_worked_out_has_ngspices_value(tmp_path):
    pick = random.Random(0)
    cards = [Card(f".param p{i} = {{{expression(pick, 3)}}}") for i in range(400)]
    values = Values(Scope([Card(".param x = 3"), *cards]), None, {}, {}, True)
    known = {i: values.named(f"p{i}").number for i in range(400) if values.named(f"p{i}").known}
    lines = [f"{cards[i].text}// why\nv{i} n{i} 0 {{p{i}}}" for i in known]
    commands = control("op | set numdgt=12 | print allv")
    (tmp_path / "a.cir").write_text("\n".join(["t", ".param x = 3", *lines, commands, ".end"]))
    log = subprocess.run(["ngspice", "-b", tmp_path / "a.cir"], capture_output=True, text=True)
    theirs = {int(i): float(value) for i, value in re.findall(r"^n(\d+) = (\S+)", log.stdout, re.M)}
    assert len(known) > 100 and theirs == pytest.approx(known, rel=1e-9)


def test_a_comment_needs_no_space_before_it(circuit):
    problem = checked(circuit(FEED + ".param s=100//2\nr1 a 0 {agauss(1k,s,1)}\n.op\n"), "v(a)")
    assert problem.g.inputs["r1"].std == 100


@pytest.mark.parametrize("seed", range(12))
def test_a_random_netlist_has_the_law_of_ngspices_own_monte_carlo(tmp_path, seed):
    assert random_netlists.p_value(seed, tmp_path, 200) > 1e-4

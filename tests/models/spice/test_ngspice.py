"""Against the real ngspice, which must be installed."""

import re
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fastrare as fr
from fastrare.models.spice.syntax import assignments, names_used, parse, text_of
from tests.checks import ROOT, codes
from tests.models.spice.conftest import MEASURE

EXAMPLES = ROOT / "examples"


def test_mismatch_is_found_for_each_instance(model):
    circuit = model(
        ".subckt part a b params: r=10\n.param d=agauss(0, {r*0.3}, 3) unused=agauss(0,1,1)\n"
        "r1 a b {r+d}\n.ends\n"
        ".subckt pair a b\nx1 a m part r=100\nX2 m b part\n.ends\n"
        ".subckt idle a b\nr1 a b {aunif(1,1)}\n.ends\n"
        ".subckt fixed a b\nr1 a b 1\n.ends\nxa out n pair\nxb n o pair\nxc o p fixed\nxd p 0 fixed"
    )
    assert list(circuit.inputs) == ["xa.x1.d", "xa.x2.d", "xb.x1.d", "xb.x2.d"]
    assert [each.std for each in circuit.inputs.values()] == pytest.approx([10, 1, 10, 1])
    values = dict(zip(circuit.inputs, [10, 2, -5, 0.25], strict=True))
    assert circuit(**values)["v"] == pytest.approx(222 + 10 + 2 - 5 + 0.25, rel=1e-6)
    assert len(circuit._sessions) == 1 and circuit(**dict.fromkeys(values, 0))[
        "v"
    ] == pytest.approx(222)


FORMS = [
    "r1 out 0 {agauss(1k, 300, 3)}",
    "r1 out 0 r='gauss(1k, 0.2, 2)'",
    ".param n=1k\nr1 out 0 {gauss(n, 0.2, 2)}",
    ".param n=1k\nr1 out 0 {aunif(n, 200)}",
    "r1 out 0 {unif(1k, 0.2)}",
    "r1 out 0 {limit(1k, 100)}",
    ".subckt s a\n.model m r rsh={agauss(1k,100,1)}\nr1 a 0 m l=1u w=1u\n.ends\nx1 out s",
    ".subckt s a mc=1\n.if (mc == 1)\nr1 a 0 {agauss(2k, 100*mc, 1)}\n"
    ".else\nr1 a 0 {agauss(2k, 200, 1)}\n.endif\n.ends\n"
    "x1 out s\nx2 out s mc=0",
]


@pytest.mark.parametrize("cards", FORMS)
def test_the_spread_is_that_of_ngspices_own_monte_carlo(model, tmp_path, cards):
    n, circuit = 400, model(cards)
    loop = f".control\nsetseed 1\nrepeat {n}\nreset\nrun\ndestroy all\nend\nquit\n.endc\n"
    (tmp_path / "own.cir").write_text(f"title\n{cards}\n{loop}{MEASURE}")
    printed = subprocess.run(
        ["ngspice", "-b", "own.cir"], cwd=tmp_path, capture_output=True, text=True
    ).stdout
    own = np.array(re.findall(r"^v += +(\S+)", printed, re.M), float)
    ours = fr.golden(fr.Problem(circuit, fails_above=0), n, rng=0, journal=tmp_path / "j")
    fr.export_samples(tmp_path / "j", tmp_path / "j.csv")
    found = np.loadtxt(tmp_path / "j.csv", delimiter=",", skiprows=1, usecols=-2)
    assert len(own) >= ours.calls == n
    assert abs(found.mean() - own.mean()) < 4.4 * own.std() * (2 / n) ** 0.5
    assert abs(found.std() / own.std() - 1) < 4.4 / n**0.5


def test_a_third_argument_of_zero_switches_mismatch_off(model):
    circuit = model(".param mc=0\nr1 out a {agauss(5,1,mc)}\nr2 a 0 {agauss(5,1,0)}")
    assert not circuit.inputs and circuit(r1=3)["v"] == pytest.approx(10)
    assert fr.Problem(circuit, inputs={"r1": fr.Normal()}).input_names == ("r1",)


def test_named_parameters_includes_and_libraries(model, tmp_path):
    (tmp_path / "kit files").mkdir()
    (tmp_path / "kit files/all.lib").write_text(
        ".lib slow\n.param k=9\n.endl\n.LIB Typ\n.include part.inc\n.endl\n"
    )
    (tmp_path / "kit files/part.inc").write_text("* comment\n.param k=2 ; why\n+ j={k*3} $ more\n")
    circuit = model(
        '.lib "kit files/all.lib" typ\n.param R0=1 other=4\nr1 out 0 {r0*j + other + agauss(0,1,1)}',
        mismatch=False,
    )
    problem = fr.Problem(
        circuit, inputs={"r0": fr.Normal(mean=5, std=1), "OTHER": 10}, fails_above=46
    )
    assert problem.dim == 1
    assert (
        fr.golden(problem, 100, rng=0, workers=2).hits
        == fr.golden(fr.Problem("1 - x1"), 100, rng=0).hits
    )
    with pytest.raises(fr.InputError, match="Did you mean 'other'"):
        fr.Problem(circuit, inputs={"othr": fr.Normal()})


def test_a_control_block_is_the_analysis_if_it_measures(model):
    control = "vs s 0 1\ng1 0 out s 0 1\n"
    control += ".control\ndc vs 1 2 1\nmeas dc top max v(out)\nplot v(out)\nquit\n.endc\n.end\n"
    assert model("r1 out 0 {agauss(5,1,1)}", control)(r1=7) == {"top": pytest.approx(14)}


def test_a_random_parameter_used_twice_is_warned_of(model):
    circuit = model(".param r=agauss(9,1,1)\nr1 out a {r}\nr2 a 0 {r}")
    assert "shared-parameter" in codes(fr.golden(fr.Problem(circuit, fails_above=18), 20, rng=0))


def test_failed_samples_are_never_numbers(model):
    crossing = model(
        "r1 out 0 {agauss(5,1,1)}",
        "vs s 0 1\ng1 0 out s 0 1\n.dc vs 1 2 0.25\n.meas dc at when v(out)=8\n",
    )
    with pytest.raises(fr.ModelError, match="could not measure at"):
        crossing(r1=3)
    assert crossing(r1=5)["at"] == pytest.approx(1.6)
    with pytest.raises(fr.ModelError, match="nan"):
        crossing(r1=np.nan)
    runaway = model(
        "v1 a 0 pwl(0 0 1 1)\nr1 out 0 1\nb1 out 0 i={v(a) > agauss(2,1,1) ? (v(out) > 0 ? 1 : -1) : 0}",
        ".tran 0.1 1\n.meas tran v max v(a)\n",
    )
    with pytest.raises(fr.ModelError, match="did not finish"):
        runaway(**dict.fromkeys(runaway.inputs, 0.5))
    assert runaway(**dict.fromkeys(runaway.inputs, 2))["v"] == pytest.approx(1)


def test_a_hang_is_ended(model):
    slow = model(
        "v1 a 0 sin(0 1 1meg)\nr1 a 0 {agauss(5,1,1)}",
        ".tran 1n 1\n.meas tran v max v(a)\n",
        timeout=1,
    )
    with pytest.raises(fr.ModelError, match="more than 1 s"):
        slow(r1=5)
    assert not slow._sessions


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("r1 out 0 {agauss(5,1,1) + nowhere}", "nowhere"),
        ("r1 out 0 {agauss(5,1,1)}\nm1 out 0 0 0 absent", "absent"),
        ("x1 out 0 absent", "absent"),
        (".include a.cir", "includes itself"),
        (".include absent.inc", "cannot be read"),
        (".subckt s a\nx1 a s\n.ends\nx1 out s", "call itself"),
        (".subckt s a", "never ended"),
        ("r1 out 0 {agauss(5,1)}", "3 arguments"),
        ("r1 out 0 {agauss(5,1,1", "never closed"),
        ("r1 out 0 5", "no agauss"),
        (".func f(a) {agauss(a,1,1)}\nr1 out 0 {f(5)}", "Move the random"),
    ],
)
def test_a_bad_netlist_gets_a_message_that_names_the_cause(model, cards, cause):
    with pytest.raises(fr.FastrareError, match=cause):
        fr.golden(fr.Problem(model(cards, timeout=20), fails_above=9), 3)


WORDS = [
    ".subckt",
    ".ends",
    ".param",
    ".model",
    ".lib",
    ".endl",
    ".control",
    "x1",
    "s",
    "a=",
    "agauss(",
    "1,",
    ")",
    "{",
    "+",
    "\n",
    "\n",
]


@given(st.lists(st.sampled_from(WORDS), max_size=25))
def test_any_netlist_is_read_or_refused(tmp_path_factory, words):
    path = tmp_path_factory.getbasetemp() / "any.cir"
    path.write_text(f"title\n{' '.join(words)}\n{MEASURE}")
    try:
        circuit = fr.Ngspice(path)
    except fr.InputError:
        return
    assert circuit.deck(dict.fromkeys(circuit.inputs, 0.0)).endswith(".end\n")


def test_the_sram_example_has_two_mirrored_modes():
    problem = fr.load_problem(EXAMPLES / "sram/sram.toml")
    result = fr.estimate(problem, 700, rng=0)
    assert 5e-7 < result.probability < 5e-6 and result.cov < 0.1
    guilty = {next(iter(mode.importance)) for mode in result.modes if mode.share > 0.25}
    assert guilty == {"xleft.xup.dvt", "xright.xup.dvt"}
    low, high = result.modes[0].share_interval
    # The manual says why it is not a half. Twice the reach is about four deviations.
    assert abs(result.modes[0].share - 0.55) < high - low < 0.35
    assert problem.g(**result.modes[0].corner)["margin"] <= 0.045


@given(st.text("ab1e.=,-+ (){}'", max_size=40))
def test_a_cards_tree_gives_back_its_text(text):
    assert text_of(parse(text)) == text


def test_a_cards_tree():
    tree = parse(".param A = f(b, {2*c.1}) d='1e-3k + e',")
    assert [(name, text_of(value).strip()) for name, value in assignments(tree)] == [
        ("a", "f(b, {2*c.1})"),
        ("d", "'1e-3k + e'"),
    ]
    assert sorted(names_used(tree)) == ["b", "c", "e", "f"]
    with pytest.raises(fr.InputError, match="nest over 50"):
        parse("(" * 10**6)

"""What designers write in .control. The divider gives r2 / (r1 + r2), with r2 = 1k + 40 u."""

import pytest

import fastrare as fr
from tests.models.spice.conftest import at, checked

SOURCE = "v1 in 0 dc 1 ac 1\n"
RANDOM = SOURCE + "r1 in out 1k\nr2 out 0 {agauss(1k,40,1)}\n"
FIXED = SOURCE + "r1 in out 1k\nr2 out 0 1k\n"
WARM = SOURCE + "r1 in out 1k tc1=0.01\nr2 out 0 {agauss(1k,40,1)}\n"  # r1 is 2k at 127 °C
BY_PARAMETER = SOURCE + ".param r=1k\nr1 in out {r}\nr2 out 0 {agauss(1k,40,1)}\n"
SWEEP = ".dc v1 1 2 1\n.meas dc y min v(out)\n"
EVEN, DOUBLED = 840 / 1840, 840 / 2840  # at u = −4, with r1 at 1k and at 2k


def control(commands):
    return ".control\n" + commands.replace(" | ", "\n") + "\n.endc\n"


def divider(model, cards, **options):
    return model(cards, ".end\n", **options)


SET_UP = {
    "alter": RANDOM + SWEEP + control("alter r1 = 2k | run"),
    "alter and no run": RANDOM + SWEEP + control("alter r1 2k"),
    "option": WARM + SWEEP + control("option temp=127 | run"),
    "set": WARM + SWEEP + control("set temp=127 | set num_threads=8 | set numdgt=2 | run"),
    "alterparam": BY_PARAMETER + SWEEP + control("alterparam r = 2k | reset | run"),
    "star and hash": RANDOM + SWEEP + "*#alter r1 = 2k\n*# run\n*########\n",
    "two blocks": RANDOM + SWEEP + control("alter @r1[resistance] = 2k") + control("run | quit"),
    "condition": RANDOM + SWEEP + control("if 1 != 2 | alter r1 = 2k | else | alter r1 = 9 | end"),
    "foreach": RANDOM + SWEEP + control("foreach part r1 | alter $part = 2k | end | run"),
    "after quit": RANDOM + SWEEP + control("alter r1 = 2k | run | quit | alter r1 = 9 | run"),
    "another analysis first": RANDOM + SWEEP + control("op | alter r1 = 2k"),
    "csparam": RANDOM + ".param big=2k\n.csparam big={big}\n" + SWEEP + control("alter r1 = big"),
    "a subcircuit's parameter": SOURCE
    + ".subckt s a b\n.param r=1k\nr1 a b {agauss(r,40,1)}\n.ends\nx1 in out s\nr2 out 0 840\n"
    + SWEEP
    + control("alterparam s r = 2160 | reset | run"),
}


@pytest.mark.parametrize("name", SET_UP)
def test_set_up_is_carried_out(model, name):
    problem = checked(divider(model, SET_UP[name]))
    assert [at(problem, -4)["y"] for _ in "ab"] == pytest.approx([DOUBLED] * 2, rel=1e-6)


def test_alterparam_does_nothing_without_a_reset_as_in_ngspice(model):
    problem = checked(divider(model, BY_PARAMETER + SWEEP + control("alterparam r = 2k | run")))
    assert [at(problem, -4)["y"] for _ in "ab"] == pytest.approx([EVEN] * 2, rel=1e-6)


@pytest.mark.parametrize(
    ("cards", "change"),
    [
        (BY_PARAMETER, "alterparam r = 2k | reset"),
        (WARM, "set temp = 127"),
        (WARM, "option temp=127"),
    ],
)
def test_a_change_in_the_course_of_a_sample_does_not_reach_the_next(model, cards, change):
    commands = f"op | let a = v(out) | print a | {change} | op | let b = v(out) | print b"
    problem = checked(divider(model, cards + control(commands)))
    for _ in range(2):
        assert at(problem, -4) == pytest.approx({"a": EVEN, "b": DOUBLED})


def test_what_a_sample_leaves_behind_is_found_by_repeating_a_call(model):
    commands = "if $?seen | alter r1 = 2k | end | set seen | op | print v(out)"
    assert at(checked(divider(model, RANDOM + control(commands))), -4) == pytest.approx(
        {"v(out)": EVEN}
    )


@pytest.mark.parametrize(
    ("cards", "output"),
    [
        (control("op | print v(out)"), None),
        (control("op | let y = v(out)"), None),
        (
            control("op | let half = v(out)/2 | let Y = 2 * half | print y >> log.txt | plot y"),
            None,
        ),
        (control("op | print all"), "V(out)"),
        (control("op | print v(in), 1 + v(out) - v(in)"), "1+v(out)-v(in)"),
        (".op\n", "v(out)"),
        (".op\n", "out"),
        (".op\n.print op v(out)\n", None),
        (".op\n" + control("run | y = v(out) | print y"), None),
        (control("dc v1 1 2 1 | meas dc top max v(out) | let y = top / 2 | print y"), "y"),
        (control("ac lin 1 1k 1k | let y = mag(v(out)) | print y"), None),
        (control("tran 1 2 | let y = v(out)[0] | op | destroy all"), "y"),
        (control("tf v(out) v1 | print transfer_function"), None),
    ],
)
def test_outputs_by_op_let_and_print(model, tmp_path, cards, output):
    problem = checked(divider(model, RANDOM + cards), output)
    assert at(problem, -4)[output or problem.g.outputs[0]] == pytest.approx(EVEN, rel=1e-6)
    assert [path.name for path in tmp_path.iterdir()] == ["a.cir"]


@pytest.mark.parametrize(
    "cards",
    [
        control("noise v(out) v1 lin 11 1k 2k | print onoise_total"),
        ".noise v(out) v1 lin 11 1k 2k\n",
    ],
)
def test_noise_is_that_of_the_two_resistors(model, cards):
    thermal = (4 * 1.380649e-23 * 300.15 * 1000 * EVEN * 1000) ** 0.5
    found = at(checked(divider(model, RANDOM + cards), "onoise_total"), -4)
    assert found == pytest.approx({"onoise_total": thermal}, rel=1e-4)


AGAUSS = "define agauss(nom, avar, sig) (nom + avar/sig * sgauss(0))"
COLLECT = (
    "let runs = 1000 | let run = 0 | set curplot = new | set scratch = $curplot | "
    "let y = unitvec(runs) | dowhile run < runs | {} | op | let now = v(out) | set dt = $curplot | "
    "setplot $scratch | let y[run] = {{$dt}}.now | let run = run + 1 | end | "
    "let average = mean(y) | print average | plot y"
)
ONE_SAMPLE = {
    "sgauss": FIXED
    + ".option seed=7\n"
    + control("alter r2 = 1k + 40*sgauss(0) | op | let y = v(out)"),
    "define": FIXED
    + SWEEP
    + control(f"{AGAUSS} | setseed 3 | alter r2 = agauss(1k, 120, 3) | run"),
    "define by define": FIXED
    + SWEEP
    + control(
        f"{AGAUSS} | define gauss(a, b, c) agauss(a, a*b, c) | alter r2 = gauss(1k, 0.04, 1)"
    ),
    "through alterparam": SOURCE
    + ".param r=1k\nr1 in out 1k\nr2 out 0 {r}\n"
    + SWEEP
    + control("let drawn = 1k + 40*sgauss(0) | alterparam r = $&drawn | reset | run"),
    "repeat": RANDOM + SWEEP + control("repeat 1000000 | reset | run | destroy all | end"),
    "foreach seed": RANDOM
    + SWEEP
    + control("foreach seed 1 2 3 | setseed $seed | option seed=$seed | reset | run | end"),
    "while": RANDOM
    + control(
        "let n = 0 | let fails = 0 | while n < 1e6 | mc_source | op | let y = v(out) | "
        "if y < 0.45 | let fails = fails + 1 | end | echo $&n $&y >> all.txt | remcirc | "
        "let n = n + 1 | end | print fails"
    ),
    "goto": RANDOM
    + control(
        "repeat 9 | reset | op | if $sim_status | goto next | end | y = v(out) | label next | end"
    ),
    "collected": RANDOM + control(COLLECT.format("reset")),
    "collected with alter": FIXED
    + control(f"{AGAUSS} | " + COLLECT.format("alter r2 = agauss(1k,40,1)")),
    "first pass nominal": FIXED
    + control(f"{AGAUSS} | " + COLLECT.format("if run > 0 | alter r2 = agauss(1k,40,1) | end")),
}


@pytest.mark.parametrize("name", ONE_SAMPLE)
def test_draws_are_inputs_and_a_monte_carlo_loops_body_is_one_sample(model, name):
    problem = checked(divider(model, ONE_SAMPLE[name]))
    assert at(problem, -4) == pytest.approx({"y": EVEN}, rel=1e-6)
    assert at(problem, 0) == pytest.approx({"y": 0.5}, rel=1e-6)


def test_the_estimate_with_a_draw_in_control(model):
    problem = fr.Problem(divider(model, ONE_SAMPLE["collected with alter"]), fails_below=EVEN)
    assert problem.input_names == ("r2",)
    assert fr.estimate(problem, 100, "form", rng=0).probability == pytest.approx(3.167e-5, rel=0.01)


def test_each_device_of_a_foreach_has_its_own_draw(model):
    commands = "foreach part r1 r2 | alter $part = 1k + 100*sunif(0) | end | op | print v(out)"
    problem = checked(divider(model, FIXED + control(commands)))
    assert problem.g(r1=1, r2=-0.5) == pytest.approx({"v(out)": 950 / 2050})


def test_the_other_random_functions(model):
    commands = "let a = rnd(4) | let b = exponential(3) | op | let y = a + b | print y"
    assert checked(divider(model, FIXED + control(commands))).g(a=0.6, b=2) == {"y": 8}


WORST = (
    "let y = 1 | foreach r 500 2k 1k | alterparam r = $r | reset | op | "
    "if v(out) < const.y | let const.y = v(out) | end | end | print y"
)
BISECTION = (
    "set curplot = new | set own = $curplot | let low = 0 | let high = 9 | repeat 40 | "
    "let middle = (low + high) / 2 | alter v1 dc = middle | op | let now = v(out) | set dt = $curplot | "
    "setplot $own | let got = {$dt}.now | "
    "if got < 1 | let low = middle | else | let high = middle | end | end | "
    "let y = 1 / low | print y"
)


ITERATION = (
    "let r = 500 | repeat 3 | alterparam r = $&r | reset | op | let const.r = 2 * r | end | "
    "let y = v(out) | print y"
)


@pytest.mark.parametrize(
    ("commands", "expected"), [(WORST, DOUBLED), (BISECTION, EVEN), (ITERATION, DOUBLED)]
)
@pytest.mark.parametrize("around", ["{}", "repeat 100 | reset | {} | end"])
def test_a_sweep_or_a_search_is_part_of_one_sample(model, commands, expected, around):
    problem = checked(divider(model, BY_PARAMETER + control(around.format(commands))))
    assert at(problem, -4) == pytest.approx({"y": expected})


def test_measurements_named_by_a_loop(model):
    commands = "foreach r 1000 2000 | alter r1 = $r | dc v1 1 2 1 | meas dc y_$r min v(out) | end"
    circuit = divider(model, RANDOM + control(commands), outputs=["y_1000", "y_2000"])
    assert at(checked(circuit), -4) == pytest.approx({"y_1000": EVEN, "y_2000": DOUBLED}, rel=1e-6)


@pytest.mark.parametrize(
    ("commands", "output", "line", "cause"),
    [
        ("foreach r 1k 2k | alter r1 = $r | op | print v(out) | end", None, 6, "each pass"),
        ("foreach t 0 99 | set temp = $t | op | let y = v(out) | end", "y", 6, "each pass"),
        ("let r = 1 | while r < 3 | alter r1 r | op | let y = v(out) | let r = 2*r | end", "y", 7, "each"),
        ("foreach r 1k 2k | alter r1 = $r + sgauss(0) | op | end | print v(out)", None, 7, "draws anew"),
        (COLLECT.format("reset"), "average", 20, "many passes"),
        ("let d = sgauss(vector(9)) | op | print v(out)", None, 6, "many draws"),
        ("compose d gauss=1 mean=0 sd=1 | op | print v(out)", None, 6, "no inputs"),
        ("alter r1 = poisson(1000) | op | print v(out)", None, 6, "poisson"),
        ("op | source more.cir | print v(out)", None, 7, "this netlist alone"),
        ("label again | op | print v(out) | goto again | op", None, 9, "skip ahead"),
        ("load old.raw | op | print v(out)", None, 6, "stored results"),
        ("if 1 | op | print v(out)", None, 6, "never ended"),
        ("op | print v(out) | end", None, 8, "ends no loop"),
        ("alter r7 = 2k | op | print v(out)", None, 6, "r7"),
        ("alterparam absent = 1 | reset | op | print v(out)", None, 6, "absent"),
        ("altr r1 = 2k | op | print v(out)", None, 6, "no such command"),
        ("op | let y = 1 | if nofunction(y) | let y = 2 | end | print y", None, 8, "carry out"),
        ("let y = 1 | op | let y = v(absent) | print y", None, 8, "could not carry out"),
    ],
)  # fmt: skip
def test_what_cannot_be_honoured_is_refused_with_its_line(model, commands, output, line, cause):
    with pytest.raises(fr.FastrareError, match=cause) as refusal:
        problem = fr.Problem(
            divider(model, RANDOM + control(commands)), fails_below={output: 0} if output else 0
        )
        fr.golden(problem, 2)
    assert f"a.cir, line {line}" in str(refusal.value)


def test_an_output_is_one_number(model):
    with pytest.raises(fr.ModelError, match="one real number"):
        divider(model, RANDOM + control("dc v1 1 2 1 | print v(out)"))(r2=1000)
    with pytest.raises(fr.InputError, match="Did you mean 'gain'"):
        fr.Problem(
            divider(model, RANDOM + control("op | let gain = v(out)")), fails_below={"gian": 0}
        )
    with pytest.raises(fr.InputError, match="Unknown output"):
        divider(model, RANDOM + ".op\n", outputs=["v(out) `touch made`"])
    with pytest.raises(fr.InputError, match="no output"):
        fr.Problem(divider(model, RANDOM + ".op\n"))


def test_commands_before_the_circuit_is_read_are_passed_on(model, tmp_path):
    commands = "pre_osdi models/psp.osdi | pre_set chosen=2k | alter r1 = $chosen"
    circuit = divider(model, RANDOM + SWEEP + control(commands), files={"models/psp.osdi": ""})
    assert f"pre_osdi '{tmp_path}/models/psp.osdi'" in circuit.deck({"r2": 1000})
    circuit = divider(model, RANDOM + SWEEP + control(commands.partition(" | ")[2]))
    assert at(checked(circuit), -4)["y"] == pytest.approx(DOUBLED, rel=1e-6)

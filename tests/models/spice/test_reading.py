"""A netlist is read as ngspice reads it. Each circuit here is 2k + 40 u from out to ground."""

import pickle
import shutil

import pytest

import fastrare as fr
from fastrare.models.spice import mismatch, plain
from tests.checks import DATA
from tests.models.spice.conftest import MEASURE, at, checked

RESISTOR = "r1 out 0 {agauss(r,40,1)}\n"
CASES = {
    "dollar comment": (".param r=2k $was r=1k\n" + RESISTOR, {}),
    "other comments": (".param r=2k ; r=3k\n+ s=1 // r=4k\n" + RESISTOR, {}),
    "cards after .end": (".param r=1k\n" + RESISTOR + ".end\n.param r=2k\n", {}),
    "the netlist's folder comes first": (
        ".include sub/a.inc\n" + RESISTOR,
        {"sub/a.inc": ".include b.inc\n", "sub/b.inc": ".param r=1k\n", "b.inc": ".param r=2k\n"},
    ),
    "braces around a part": (
        ".param c=1 on=1\n.param r = {2000+c*0} + on*GAUSS(0,0.04,1) + on*AGAUSS(0,40,1)\nr1 out 0 {r}",
        {},
    ),
    "a library with no section": (
        ".lib parts.lib\n" + RESISTOR,
        {"parts.lib": ".param r=2k\n", ".spiceinit": "set ngbehavior=ltpsa\n"},
    ),
    "sourcepath": (
        ".lib parts.lib tt\n" + RESISTOR,
        {
            "Kit/parts.lib": ".lib tt\n.param r=2k\n.endl\n",
            ".spiceinit": "setcs sourcepath = ( $sourcepath Kit )\n",
        },
    ),
    "macro": (".macro part a\nr1 a 0 {agauss(2k,40,1)}\n.eom\nx1 out part", {}),
    "one sign for equals": (
        ".param c=1\n.if (c=1)\nr1 out 0 {agauss(2k,40,1)}\n.else\nr1 out 0 {agauss(1k,9,1)}\n.endif",
        {},
    ),
    "elseif": (
        ".param c=2\n.if(c == 1)\nr1 out 0 {agauss(1,1,1)}\n.elseif (c > 1 && c != 3)\n"
        "r1 out 0 {agauss(2k,40,1)}\n.else\nr1 out 0 {agauss(1k,9,1)}\n.endif",
        {},
    ),
    "a section through an include": (
        ".lib top.lib tt\n" + RESISTOR,
        {"top.lib": ".include b.lib\n", "b.lib": ".lib ff\n.param r=1\n.endl\n.lib tt\n.param r=2k\n.endl\n"},
    ),
    "a node like a question": ("r0 out y/n1 1k\nr1 y/n1 0 {agauss(1k,40,1)}", {}),
    "switched off": (
        ".param off=0 k=1\n.func twice(x) {2*x}\n"
        ".param r={2k + agauss(0,1,1)*off/3 + (k > 1 ? agauss(0,1,1) : 0) + twice(off)*aunif(0,1)}\n"
        "r1 out 0 {agauss(r,40,1) + agauss(0,off,1) + agauss(0,1,k == 1 ? 0 : 1)}",
        {},
    ),
    "a setting that nothing uses": (
        ".subckt part a r=1 s=1\nr1 a 0 {r}\n.ends\nx1 out part r={agauss(2k,40,1)} s={agauss(1,1,1)}",
        {},
    ),
    "a setting from another": (
        ".subckt part a\n.param half=1 r=1\nr1 a 0 {agauss(r,40,1)}\n.ends\nx1 out part half=1k r='2*half'",
        {},
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_valid_syntax(model, name):
    cards, files = CASES[name]
    assert at(checked(model(cards, files=files)), -4)["v"] == pytest.approx(1840, rel=1e-6)


def test_a_refusal_names_the_included_file_and_its_line(model):
    files = {"parts.inc": "* parts\n\nr1 out 0\n+ {agauss(5,1)}\n"}
    with pytest.raises(fr.InputError, match=r"parts.inc, line 3: agauss takes 3"):
        model(".include parts.inc", files=files)
    with pytest.raises(fr.InputError, match=r"a.cir, line 2: trnoise"):
        model("v1 a 0 trnoise(1m 1n 0 0)")
    with pytest.raises(fr.ModelError, match=r"a.cir, line 3 \(r2 "):
        fr.check(fr.Problem(model("r1 out 0 {agauss(5,1,1)}\nr2 out 0 {nowhere}")))


def test_a_misread_netlist_is_refused_before_any_call_is_kept(model, tmp_path, monkeypatch):
    circuit = model(".param r=2k\n" + RESISTOR)
    (tmp_path / "a.cir").write_text(f"title\n.param r=1999\n{RESISTOR}{MEASURE}")
    with pytest.raises(fr.ModelError, match="at the nominal point, v is 2000 against 1999"):
        fr.estimate(fr.Problem(circuit), 10, "mc", journal=tmp_path / "j.db")
    assert not (tmp_path / "j.db").exists()
    monkeypatch.setattr(mismatch.Circuit, "has_effect", lambda self, draw: next(verdicts))
    verdicts = iter([True, False])
    with pytest.raises(fr.ModelError, match=r"at \+0.5 sigma, v is 2020 against 2040"):
        fr.check(fr.Problem(model("r1 out a {agauss(1k,40,1)}\nr2 a 0 {agauss(1k,40,1)}")))


def test_a_call_that_does_not_repeat_is_refused(model, tmp_path):
    (tmp_path / "stamped").write_text('#!/bin/sh\nexec ngspice -D stamp=$$ "$@"\n')
    (tmp_path / "stamped").chmod(0o755)
    commands = ".control\nop\nlet y = sin($stamp) + v(out)\noption temp=30\nprint y\n.endc\n"
    circuit = model(
        "i1 0 out 1u\nr1 out 0 {agauss(5,1,1)}", commands, program=str(tmp_path / "stamped")
    )
    with pytest.raises(fr.ModelError, match="does not repeat"):
        fr.golden(fr.Problem(circuit), 2)


def test_a_negative_spread_varies_in_every_version_and_is_warned_of(model):
    problem = fr.Problem(model("r1 out 0 {agauss(2k,-40,1)}"))
    assert [warning.code for warning in fr.check(problem).warnings] == ["negative-spread"]
    assert at(problem, -4)["v"] == pytest.approx(1840)


def test_a_named_input_may_replace_a_random_parameter(model):
    circuit = model(
        ".param r=agauss(1k,1,1) s=0\nr1 out 0 {r + agauss(0,40,1)*s}", parameters={"s": 1}
    )
    assert at(checked(circuit, inputs={"r": fr.Normal(mean=2000, std=1)}), -4, 0)[
        "v"
    ] == pytest.approx(1840)
    circuit = model(".param r=agauss(1k,1,1)\n" + RESISTOR, parameters={"R": "2k"})
    assert at(checked(circuit), -4)["v"] == pytest.approx(1840)


LIBRARY = "".join(
    f".lib {name}\n.param {parameter}\n.endl\n"
    for name, parameter in {"tt": "r=1k", "ss": "r=2k", "res_tt": "s=0", "res_ss": "s=5"}.items()
)
TWO_SECTIONS = ".lib kit/all.lib res_tt\n.lib kit/all.lib tt\n"
SUM = "r1 out 0 {agauss(r+s,40,1)}"


@pytest.mark.parametrize(
    "cards", [TWO_SECTIONS, ".include kit/both.inc\n", ".lib kit/own.lib mine\n"]
)
@pytest.mark.parametrize(
    ("corner", "resistance"),
    [("SS", 2000), ("res_ss", 1005), (["ss", "res_ss"], 2005), ({"tt": "ss"}, 2000), ("tt", 1000)],
)
def test_a_corner_replaces_the_section_that_it_stands_in_for(model, cards, corner, resistance):
    inner = TWO_SECTIONS.replace("kit/", "")
    files = {
        "kit/all.lib": LIBRARY,
        "kit/both.inc": inner,
        "kit/own.lib": f".lib mine\n{inner}.endl\n",
    }
    problem = checked(model(cards + SUM, files=files, corner=corner))
    assert at(problem, 0)["v"] == pytest.approx(resistance)


@pytest.mark.parametrize(
    "own",
    ["", ".temp 50", ".option temp=50", ".control\nset temp=50\noption temp=60 reltol=1e-4\n.endc"],
)
def test_a_temperature_replaces_the_netlists_own(model, own):
    circuit = model(f"r1 out 0 {{agauss(1k,40,1)}} tc1=0.01\n{own}", temperature=127)
    assert at(checked(circuit), 0)["v"] == pytest.approx(2000)


def test_parameters_replace_the_netlists_own_and_its_set_up(model):
    cards = ".param r=1 on=0\nr1 out 0 {agauss(r,40*on,1)}\n.control\nalterparam r=5\nreset\n.endc"
    problem = checked(model(cards, parameters={"r": 2000, "ON": 1}))
    assert at(problem, -4)["v"] == pytest.approx(1840)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"corner": "sss"}, "Did you mean 'ss'"),
        ({"corner": 3}, "must name a .lib section"),
        ({"corner": ["ss", "tt"]}, "both replace"),
        ({"corner": {"ff": "ss"}}, "section 'ff' to replace"),
        ({"temperature": -300}, "absolute zero"),
        ({"temperature": "hot"}, "temperature"),
        ({"parameters": {"rr": 1}}, "Did you mean 'r'"),
        ({"parameters": {"r": "1\n.control"}}, "The parameter r"),
        ({"parameters": ["r"]}, "must be a dict"),
    ],
)
def test_bad_corners_are_refused(model, options, cause):
    with pytest.raises(fr.InputError, match=cause):
        model(TWO_SECTIONS + SUM, files={"kit/all.lib": LIBRARY}, **options)


def test_corners_in_a_problem_file_and_in_a_journal(model, tmp_path):
    model(TWO_SECTIONS + SUM + " tc1=0.01", files={"kit/all.lib": LIBRARY})
    text = '[model]\nnetlist = "a.cir"\n{}\n[limits]\n"v(out)[0]" = {{ fails_below = 0 }}\n'
    keys = ['corner = "ss"', 'temperature = "127 °C"', 'parameters = { s = "0.5k" }']
    (tmp_path / "a.toml").write_text(text.format("\n".join(keys)))
    problem = fr.load_problem(tmp_path / "a.toml")
    assert fr.check(problem).outputs == pytest.approx({"v": 5000, "v(out)[0]": 5000})
    fr.golden(problem, 3, journal=tmp_path / "j.db")
    for key in keys:
        (tmp_path / "a.toml").write_text(text.format("\n".join(set(keys) - {key})))
        with pytest.raises(fr.JournalError, match="different problem"):
            fr.golden(fr.load_problem(tmp_path / "a.toml"), 3, journal=tmp_path / "j.db")


def binned_kit(sections=("tt",)):
    """Three bins of width, laid out as the open kits are. Each has its own threshold."""
    bins = "".join(
        f".model n.{i} nmos level=54 version=4.8 lmin=0.1u lmax=9u wmin={low}u wmax={high}u\n"
        f"+ vth0={{0.4+0.1*{i}+shift+local*agauss(0,1,1)*0.01/sqrt(w*l)}} toxe=4n\n"
        for i, (low, high) in enumerate([(0.5, 1), (1, 2), (2, 9)])
    )
    section = (
        ".param local=1 global=0\n.include process.inc\n.include fet.inc\n.include spare.inc\n"
    )
    return {
        "kit/all.lib": "".join(f".lib {name}\n{section}.endl\n" for name in sections),
        "kit/process.inc": ".option scale=1u\n.param draw={global*agauss(0,0.02,1)}\n.param shift=draw\n",
        "kit/fet.inc": ".subckt fet d g\n.param w=1 l=1 nf=1\n"
        f"m1 d g 0 0 n w={{w}} l={{l}} nf={{nf}}\n{bins}.ends\n",
        "kit/spare.inc": ".param spare=agauss(0,1,1)\n.model d1 d is={1e-14*(1+spare)}\n",
    }


THRESHOLDS = (
    ".lib kit/all.lib tt\nv1 d 0 1\nxa d d fet {}\nxb d d fet w=4\n"
    ".control\nop\nlet a = @m.xa.m1[vth]\nlet b = @m.xb.m1[vth]\n.endc"
)


@pytest.mark.parametrize("mode", ["", "set ngbehavior=hsa\n"])
@pytest.mark.parametrize(
    ("size", "name"),
    [
        ("w=1.5", "xa.n.1.vth0"),
        ("w=1", "xa.n.vth0"),
        ("w=2", "xa.n.vth0"),
        ("w=3 nf=4", "xa.n.vth0"),
    ],
)
def test_a_device_has_the_inputs_of_one_bin_even_on_an_edge(model, mode, size, name):
    files = binned_kit() | {".spiceinit": mode}
    problem = checked(model(THRESHOLDS.format(size), "", files=files))
    assert problem.input_names == (name, "xb.n.2.vth0")
    moved, nominal = at(problem, 1, 0), at(problem, 0, 0)
    spread = 0.01 / float(size.split()[0][2:]) ** 0.5
    assert (
        moved["a"] - nominal["a"] == pytest.approx(spread, rel=0.01) and moved["b"] == nominal["b"]
    )


def test_a_process_variable_is_one_input_for_all_devices(model):
    switches = {"local": 0, "global": 1}
    problem = checked(
        model(THRESHOLDS.format("w=1.5"), "", files=binned_kit(), parameters=switches)
    )
    moved, nominal = at(problem, 1), at(problem, 0)
    assert [moved[name] - nominal[name] for name in "ab"] == pytest.approx([0.02, 0.02], rel=0.01)


def test_a_width_that_varies_may_reach_any_bin(model):
    cards = ".param wide=1.5\n" + THRESHOLDS.format("w={wide}")
    problem = checked(
        model(cards, "", files=binned_kit()), inputs={"wide": fr.Uniform(low=0.6, high=2.8)}
    )
    assert problem.input_names == ("xa.n.vth0", "xb.n.2.vth0", "wide")
    for width in 0.7, 2.5:
        fixed = checked(model(cards, "", files=binned_kit(), parameters={"wide": width}))
        assert problem.g(**{"xa.n.vth0": 1, "xb.n.2.vth0": 0, "wide": width}) == at(fixed, 1, 0)


def test_instances_of_one_size_have_one_model(model):
    """The mismatch is on the device's card, and the model rests on its size."""
    files = binned_kit()
    own = files["kit/fet.inc"].replace("local*agauss(0,1,1)*", "").replace("w=1 ", "w=1 n=1 ")
    files["kit/fet.inc"] = own.replace("nf={nf}", "delvto={agauss(0,0.01,1)}")
    cards = THRESHOLDS.format("w=3").replace(".control", "xc d d fet w=4\n.control")
    problem = checked(model(cards, "", files=files))
    assert problem.g.deck(dict.fromkeys(problem.input_names, 0)).count(".model") == 2
    moved, nominal = at(problem, 0, 1, 0), at(problem, 0, 0, 0)
    assert [moved[name] - nominal[name] for name in "ab"] == pytest.approx([0, 0.01], abs=1e-4)


def test_a_size_outside_the_bins_is_named(model):
    with pytest.raises(fr.ModelError, match=r"line 4 \(xa d d fet w=20\).*no bin"):
        fr.check(fr.Problem(model(THRESHOLDS.format("w=20"), "", files=binned_kit())))


def test_plain_ngspice_gets_only_the_files_of_a_large_kit_that_matter(model, monkeypatch):
    monkeypatch.setattr(plain, "LARGE", 0)
    files = binned_kit(("ff", "tt")) | {"kit/spare.inc": ".param spare={nowhere}\n"}
    assert checked(model(THRESHOLDS.format("w=1"), "", files=files)).dim == 2


def test_a_worker_is_not_sent_the_kit(model):
    files = binned_kit() | {"kit/spare.inc": ".param unused=1\n" * 10**4}
    problem = fr.Problem(model(THRESHOLDS.format("w=1"), "", files=files))
    packed = pickle.dumps(problem)
    assert len(packed) < 10**4 and at(pickle.loads(packed), 1, 1) == at(problem, 1, 1)


RELEASED = (
    ".lib kit/all.lib tt\nv1 d 0 1\nxa d d fet w=1.5\n.dc v1 1 2 1\n.meas dc least max i(v1)\n"
)


def test_a_released_journal_with_inputs_that_have_no_effect_is_used(model, tmp_path):
    """It has an input for each bin and for a process variable that is switched off."""
    shutil.copy(DATA / "journal-format-1-netlist.db", tmp_path / "j.db")
    problem = fr.Problem(model(RELEASED, "", files=binned_kit()), fails_below=-3e-5)
    result = fr.estimate(problem, 30, "mc", rng=0, journal=tmp_path / "j.db")
    assert (problem.dim, len(result.input_names), result.calls) == (1, 4, 30)
    assert fr.export_samples(tmp_path / "j.db", tmp_path / "j.csv") == 30

import pytest
from scipy.special import ndtr

import fastrare as fr
from tests.design.chips import chip_case

pytestmark = pytest.mark.usefixtures("hasty_learning")
LIBRARY = "".join(
    f".lib {name}\n.param {setting}\n.endl\n"
    for name, setting in [
        ("tt", "level=5 spread=1"), ("ss", "level=4 spread=1"), ("ff", "level=6 spread=2"),
        ("off", "level=5 spread=0"), ("plain", "extra=0"), ("more", "extra=1"),
    ]
)  # fmt: skip
CELL = """cell
.lib kit.lib tt
.lib kit.lib plain
.param vdd=1
v1 out 0 {vdd*level+extra+agauss(0,spread,1)}
r1 out 0 1k
.op
.end
"""
SUBCIRCUIT = (
    ".subckt part a\n.param own=agauss(0,1,1)\nv1 a 0 {6-0.6*die-0.8*own}\n.ends\nx1 out part\n"
)


def problem(folder, text=CELL, **settings):
    (folder / "kit.lib").write_text(LIBRARY)
    (folder / "a.cir").write_text(text)
    return fr.Problem(fr.Ngspice(folder / "a.cir", **settings), fails_below={"v(out)": 0})


def test_a_sweep_over_corners_finds_the_worst_and_resumes(tmp_path):
    cell, grid = problem(tmp_path), {"corner": ["tt", ["ss", "more"], "FF"], "vdd": [1, 1.1]}
    found = fr.sweep(cell, grid, 150, rng=0, journal=tmp_path / "a.db", workers=2)
    assert [each.sigma for each in found] == pytest.approx([5, 5.5, 5, 5.4, 3, 3.3], abs=0.05)
    assert found.worst == {"corner": "ff", "vdd": 1} and found.points[2]["corner"] == "ss+more"
    again = fr.sweep(cell, grid, 150, rng=0, journal=tmp_path / "a.db")
    assert again.points == found.points and "This answer came from the journal." in again.notes
    found.report(tmp_path / "a.html")
    assert (tmp_path / "a.html").read_text().count("◀ worst") == 1


def test_replace_keeps_the_libraries_that_a_corner_leaves_alone(tmp_path):
    cell = problem(tmp_path, corner=["ff", "more"]).replace({"corner": "ss"})
    assert fr.check(cell).outputs == {"v(out)": 5}


def test_a_size_holds_over_corners(tmp_path):
    size = fr.solve(
        problem(tmp_path),
        "vdd",
        (0.5, 3),
        sigma=5,
        over={"corner": ["ss", "ff"]},
        budget=120,
        rng=0,
    )
    assert size.value == pytest.approx(10 / 6, rel=0.01) and size.worst == {"corner": "ff"}


@pytest.mark.parametrize(
    ("corner", "message"),
    [("sz", "Unknown corner 'sz'"), ("off", "no agauss|differ in their random")],
)
def test_a_corner_that_will_not_do_is_named(tmp_path, corner, message):
    with pytest.raises(fr.InputError, match=message):
        fr.sweep(problem(tmp_path), {"corner": ["tt", corner]})


def test_only_a_netlist_has_corners():
    with pytest.raises(fr.InputError, match="Only a netlist has corners"):
        fr.sweep(fr.Problem("3 - x1"), {"corner": ["ss"]})


@pytest.mark.parametrize(
    ("cards", "shared"),
    [
        (".param die=agauss(0,1,1)\n" + SUBCIRCUIT, ("die",)),
        (".param a=agauss(0,1,1) b=agauss(0,1,1)\nv1 out n {a}\nv2 n 0 {b}\n", ()),
        (".param a=agauss(0,1,1) b=agauss(0,1,1) c={2*a}\nv1 out n {c}\nv2 n 0 {b+c}\n", ("a",)),
        (
            ".model m r rsh={agauss(1,0.1,1)}\ni1 0 out 1\nr1 out 0 m l=1 w=1\nr2 out 0 m l=1 w=1\n",
            ("m.rsh",),
        ),
    ],
)
def test_a_netlist_knows_its_die_wide_inputs(tmp_path, cards, shared):
    assert problem(tmp_path, f"cell\n{cards}rl out 0 1k\n.op\n.end\n").shared == shared


def test_the_yield_of_a_netlist_is_right_with_no_argument(tmp_path):
    cell = problem(
        tmp_path, f"cell\n.param die=agauss(0,1,1)\n{SUBCIRCUIT}rl out 0 1k\n.op\n.end\n"
    )
    found = fr.estimate(cell, 100, rng=0)
    assert found.probability == pytest.approx(ndtr(-6), rel=0.02)
    assert 1 - found.yield_of(2**26) == pytest.approx(chip_case("a plane")[2], rel=0.1)


def test_an_observed_output_of_a_netlist_is_read_though_it_has_no_limit(tmp_path):
    cell = problem(
        tmp_path,
        f"cell\n.param die=agauss(0,1,1)\n{SUBCIRCUIT}v2 ring 0 {{die}}\nrl out 0 1k\n.op\n.end\n",
    )
    found = fr.estimate(cell.given(fr.Observed("v(ring)", value=3, std=0.01)), 150, rng=0)
    assert found.sigma == pytest.approx(4.2 / 0.8, abs=0.03)

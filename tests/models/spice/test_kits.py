"""The open kits, which `tools/test` fetches."""

import re
import subprocess

import numpy as np
import pytest

import fastrare as fr
from tests.checks import ROOT

KITS = ROOT / "examples/kits/files"
SKY130 = KITS / "sky130/src/sky130_fd_pr"
GF180, IHP = KITS / "gf180mcu/models/ngspice", KITS / "ihp/models/ngspice/models"
COMBINED, BINNED = (SKY130 / name / "sky130.lib.spice" for name in ("combined_models", "models"))
GF180_CARDS = f'.include "{GF180}/design.ngspice"\n.lib "{GF180}/sm141064.ngspice" typical'
SKY130_NFET = "sky130_fd_pr__nfet_01v8 w=1 l=0.15"
KIT = {
    "combined": (f'.lib "{COMBINED}" tt_mm', SKY130_NFET),
    "binned": (f'.lib "{BINNED}" tt_mm', SKY130_NFET),
    "gf180": (GF180_CARDS, "nmos_3p3 w=2u l=1u"),
    "ihp": (f'.lib "{IHP}/cornerHBT.lib" hbt_typ_mismatch', "npn13G2 nx=1"),
}

pytestmark = pytest.mark.skipif(not KITS.exists(), reason="python examples/kits/fetch.py")


def mirrors(folder, cards, device, count=1):
    (folder / ".spiceinit").write_text("set ngbehavior=hsa\nset ng_nomodcheck\nset num_threads=1\n")
    one = f"i# 0 g# 10u\nv# o# 0 1\nxa# g# g# 0 0 {device}\nxb# o# g# 0 0 {device}\n"
    copies = "".join(one.replace("#", str(i)) for i in range(count))
    shown = "".join(f"print i(v{i})\n" for i in range(count))
    commands = f".option seed=1\n.control\nop\n{shown}.endc\n"
    (folder / "a.cir").write_text(f"mirrors\n{cards}\n{copies}{commands}.end\n")
    return folder / "a.cir"


@pytest.mark.parametrize(
    ("kit", "options", "local", "process"),
    [
        ("combined", {}, 2, 0),
        ("combined", {"corner": "mc"}, 0, 2),
        ("combined", {"corner": "mc", "parameters": {"mc_mm_switch": 1}}, 2, 2),
        ("combined", {"corner": "ss_mm", "temperature": -40}, 2, 0),
        ("binned", {}, 6, 0),
        ("binned", {"corner": "mc", "parameters": {"mc_mm_switch": 1}}, 6, 9),
        ("gf180", {}, 2, 0),
        ("gf180", {"corner": "statistical"}, 2, 11),
        ("gf180", {"corner": "statistical", "parameters": {"sw_stat_mismatch": 0}}, 0, 11),
        ("ihp", {}, 2, 0),
        ("ihp", {"corner": "hbt_typ_stat"}, 0, 8),
    ],
)
def test_a_mirror_has_these_inputs_and_agrees_with_plain_ngspice(
    tmp_path, kit, options, local, process
):
    found = fr.check(fr.Problem(fr.Ngspice(mirrors(tmp_path, *KIT[kit]), **options)))
    of_devices = [name for name in found.inputs if name.startswith(("xa0.", "xb0."))]
    assert (len(of_devices), len(found.inputs) - len(of_devices)) == (local, process)
    assert any("checked against plain ngspice" in note for note in found.notes)


@pytest.mark.parametrize("kit", ["gf180", "ihp"])
def test_mean_and_spread_are_those_of_ngspices_own_draws(tmp_path, kit):
    """bench/kits.py has sky130 too, which ngspice alone takes long to read."""
    n = 300
    log = subprocess.run(
        ["ngspice", "-b", mirrors(tmp_path, *KIT[kit], n)],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    ).stdout
    own = np.array(re.findall(r"^i\(v\d+\) = (\S+)", log, re.M), float)
    problem = fr.Problem(fr.Ngspice(mirrors(tmp_path, *KIT[kit])))
    points = problem._inputs.physical(np.random.default_rng(0).standard_normal((n, problem.dim)))
    ours = np.array(
        [problem.g(**dict(zip(problem.input_names, x, strict=True)))["i(v0)"] for x in points]
    )
    assert len(own) == n and abs(ours.mean() - own.mean()) < 4.4 * own.std() * (2 / n) ** 0.5
    assert abs(ours.std() / own.std() - 1) < 4.4 / n**0.5


@pytest.mark.parametrize(
    ("name", "dim"), [("hold", 6), ("write", 6), ("sense_amplifier", 9), ("column", 120)]
)
def test_the_examples_agree_with_plain_ngspice_and_pass_nominally(name, dim):
    found = fr.check(fr.load_problem(ROOT / f"examples/sky130/{name}.toml"))
    assert len(found.inputs) == dim and not found.warnings
    assert min(each.distance for each in found.distances) > 0


def test_the_cells_read_margin_has_its_reference_and_two_mirrored_modes():
    problem = fr.load_problem(ROOT / "examples/sky130/read.toml")
    result = fr.estimate(problem, 1000, rng=0)
    assert result.probability == pytest.approx(problem.reference, rel=0.03)
    guilty = {
        next(iter(mode.importance)).split(".")[0] for mode in result.modes if mode.share > 0.25
    }
    assert guilty == {"xleft", "xright"}

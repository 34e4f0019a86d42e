"""No change moves a seeded result unawares. `python -m bench.seeded --record` takes up one that should."""

import json
import math
import os

import pytest

from bench import seeded

RECORDED = json.loads(seeded.TABLE.read_text())
# Training magnifies a difference in the last digit, so that these are other runs on another machine.
TRAINED = "auto", "kriging", "nofis", "rein", "sir", "suc", "dnf", "two phases"


@pytest.mark.parametrize("name", seeded.RUNS)
def test_a_result(name):
    if os.environ.get("FASTRARE_ISA") != "avx2":
        pytest.skip("the float32 normals of other instruction sets differ in their last digits")
    found, recorded = seeded.row(name), RECORDED[name]
    if seeded.machine() == RECORDED["machine"]:
        assert found == recorded
    elif not name.startswith(TRAINED):
        assert found[0] == pytest.approx(recorded[0], rel=1e-4)
    elif found[1] and recorded[1]:
        assert abs(math.log(found[0] / recorded[0])) < 5 * math.hypot(found[1], recorded[1])
    else:
        pytest.skip("it has no error bar by which to compare two machines' runs")


@pytest.mark.parametrize("name", seeded.NETLISTS)
def test_a_netlist(name):
    assert seeded.netlist_row(name) == RECORDED[name]

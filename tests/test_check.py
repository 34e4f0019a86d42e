import itertools
import json
import subprocess
import sys

import numpy as np
import pytest

import fastrare as fr
from tests.checks import ROOT

INPUTS = {"R": fr.Normal(mean=10, std=1), "S": fr.Uniform(low=2, high=4), "c": 2.0}

DRIFT = itertools.count()


def test_it_gives_the_inputs_and_each_limits_distance():
    outputs = {"margin": "R - c * S", "ratio": "S / R", "load": "S"}
    limits = {"fails_below": {"margin": 1, "ratio": 0.1}, "fails_above": {"ratio": 0.25}}
    found = fr.check(fr.Problem(outputs, inputs=INPUTS, **limits))
    assert found.inputs == {"R": "Normal(mean=10.0, std=1.0)", "S": repr(INPUTS["S"]), "c": 2.0}
    assert found.outputs == pytest.approx({"margin": 4, "ratio": 0.3, "load": 3})
    assert [each.distance for each in found.distances] == pytest.approx([3, 0.2, -0.05])
    assert "fails above 0.25, at a distance of -0.05" in str(found)
    assert "The nominal point itself fails" in str(found)


@pytest.mark.parametrize(
    ("g", "cause"),
    [
        (lambda x: x[:, 0] + next(DRIFT), "does not repeat"),
        (lambda x: np.where(x[:, 0] == 0, np.nan, 1.0), "no value at the nominal point"),
    ],
)
def test_a_faulty_g_is_refused(g, cause):
    with pytest.raises(fr.ModelError, match=cause):
        fr.check(fr.Problem(g, dim=1, trace=False))


def test_the_command():
    command = [
        sys.executable,
        "-m",
        "fastrare",
        "check",
        ROOT / "examples/sram/sram.toml",
        "--json",
    ]
    found = json.loads(subprocess.check_output(command))
    assert len(found["inputs"]) == 6 and found["warnings"] == []
    [distance] = found["distances"]
    assert distance["distance"] == pytest.approx(found["outputs"]["margin"] - 0.045)

"""Seeded results of every method, which tests/test_seeded.py holds: python -m bench.seeded --record

Training magnifies any difference in rounding, so the table says on what it was made.
"""

import hashlib
import json
import os
import platform
import sys
from functools import partial
from importlib.metadata import version
from pathlib import Path

from bench import rounding  # isort: skip

import numpy as np

import fastrare as fr
from fastrare.methods import REGISTRY

TABLE = Path(__file__).with_suffix(".json")
EXAMPLES = Path(__file__).parent.parent / "examples"
METHODS = {name: name for name in REGISTRY} | {"two phases": fr.REIN(two_phase=True)}
INPUTS = {"a": fr.LogNormal(mean=1, std=0.2), "b": fr.Normal(), "c": fr.Gumbel(loc=0, scale=1)}
PROBLEMS = {
    "traced": fr.Problem("min(3.2 - x1 - 0.05 * x2**2, 3.4 + x1)"),
    "black box": fr.Problem(
        lambda a, b, c: (2.2 - a + 0.1 * b, np.exp(c)),
        inputs=INPUTS,
        correlation={("a", "b"): 0.3},
        fails_below=[0, None],
        fails_above=[None, 1e4],
        trace=False,
    ),
}
BUDGETS = {"auto": 60, "kriging": 40, "dnf": 40}
RUNS = {f"golden, {name}": partial(fr.golden, each, 10**6) for name, each in PROBLEMS.items()}
RUNS |= {
    f"{label}, {name}": partial(fr.estimate, each, BUDGETS.get(label, 2000), method)
    for name, each in PROBLEMS.items()
    for label, method in METHODS.items()
    if (label, name) not in {("two phases", "traced"), ("kriging", "traced"), ("dnf", "black box")}
}
NETLISTS = "charge_pump", "opamp", "sram"


def machine():
    """Whatever may change the rounding."""
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    processor = sorted(
        {line for line in lines if line.startswith(("model", "cpu family", "flags"))}
    )
    libraries = [version(name) for name in ("numpy", "scipy", "numba")]
    chosen = [os.environ.get(name) for name in rounding.AS_WITH_AVX2]
    return digest(repr([processor, libraries, platform.libc_ver(), chosen]))


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def row(name):
    """The probability, its CoV, and a digest of all else but the time and the wording."""
    result = RUNS[name](rng=0)
    facts = result.to_dict() | {"seconds": 0, "notes": len(result.notes), "backend": ""}
    facts["warnings"] = [warning.code for warning in result.warnings]
    return [result.probability, result.cov, digest(json.dumps(facts, sort_keys=True))]


def netlist_row(name):
    circuit = fr.load_problem(EXAMPLES / name / f"{name}.toml").g
    deck = circuit.deck(dict.fromkeys(circuit.inputs, 0.01))
    return [len(circuit.inputs), digest(repr(circuit.inputs) + deck)]


if __name__ == "__main__":
    if sys.argv[1:] != ["--record"]:
        sys.exit(__doc__)
    found = {"machine": machine()} | {name: row(name) for name in RUNS}
    found |= {name: netlist_row(name) for name in NETLISTS}
    lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
    TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")

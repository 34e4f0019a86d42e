"""Holds a change to the seeded results of every method: python -m bench.seeded [--record]

Training rounds differently on each kind of processor, so record on the commit before a change, and
check after it on the same machine.
"""

import hashlib
import json
import sys
from pathlib import Path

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
HARD = fr.Problem(
    lambda x: 2 - np.sort(x, axis=1)[:, -3], dim=7, trace=False
)  # it needs every step


def row(result):
    """The probability, and a digest of all else but the time and the wording."""
    facts = result.to_dict() | {"seconds": 0, "notes": len(result.notes), "backend": ""}
    facts["warnings"] = [warning.code for warning in result.warnings]
    return [result.probability, digest(json.dumps(facts, sort_keys=True))]


def digest(text):
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def rows():
    for name, problem in PROBLEMS.items():
        yield f"golden, {name}", row(fr.golden(problem, 10**6, rng=0))
        for label, method in METHODS.items():
            budget = 40 if label == "dnf" else 2000
            yield f"{label}, {name}", row(fr.estimate(problem, budget, method, rng=0))
    yield "auto, many modes", row(fr.estimate(HARD, 3000, rng=0))
    yield "auto, to a target", row(fr.estimate(PROBLEMS["traced"], 10**5, rng=0, target_cov=0.01))
    for path in sorted(EXAMPLES / n / f"{n}.toml" for n in ("charge_pump", "opamp", "sram")):
        circuit = fr.load_problem(path).g
        deck = circuit.deck(dict.fromkeys(circuit.inputs, 0.01))
        yield f"netlist, {path.stem}", [len(circuit.inputs), digest(repr(circuit.inputs) + deck)]


if __name__ == "__main__":
    found = dict(rows())
    if "--record" in sys.argv:
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in found.items())
        TABLE.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    changed = [key for key, value in json.loads(TABLE.read_text()).items() if found[key] != value]
    print(f"{len(changed)} of {len(found)} changed.", *changed, sep="\n")
    sys.exit(bool(changed))

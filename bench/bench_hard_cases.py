"""Every method on every hard case, several times: what each run came to."""

from collections import Counter

import pytest

from bench.report import table
from fastrare.methods import REGISTRY
from tests.hard_cases import CASES, is_right, run

RUNS = 3
VERDICTS = "right", "warned", "wrong"
rows = []


def verdict(method, name, seed):
    result = run(method, name, seed)
    if result.warnings:
        return "warned"
    return "right" if is_right(result, CASES[name].probability) else "wrong"


@pytest.mark.parametrize("method", REGISTRY)
def test_grid(method):
    found = {(name, s): verdict(method, name, s) for name in CASES for s in range(1, RUNS + 1)}
    counts = Counter(found.values())
    rows.append([f"`{method}`", *(counts[key] for key in VERDICTS)])
    assert not [case for case, outcome in found.items() if outcome == "wrong"]


def test_summary(capsys):
    with capsys.disabled():
        print(table(["method", *VERDICTS], rows))

"""Every method on every hard case, several times: what each run came to."""

from collections import Counter

import pytest

from bench.report import table
from fastrare.methods import REGISTRY
from tests.hard_cases import CASES, owed, verdict

RUNS = 3
rows = []


@pytest.mark.parametrize("method", REGISTRY)
def test_grid(method):
    found = {
        (name, seed): verdict(method, name, seed) for name in CASES for seed in range(1, RUNS + 1)
    }
    counts = Counter(found.values())
    rows.append([f"`{method}`", *(counts[key] for key in ("right", "warned", "refused", "wrong"))])
    assert not {case: v for case, v in found.items() if v not in owed(method, case[0])}


def test_summary(capsys):
    with capsys.disabled():
        print(table(["method", "right", "warned", "refused", "wrong"], rows))

"""Checks that several tests share. Statistical ones take their tolerances from theory."""

import subprocess
import time
from pathlib import Path

import numpy as np
from scipy.stats import binom

from fastrare.backends import cpu

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests/data"
FALSE_ALARM = 1e-5  # the chance that one check fails on correct code


def assert_count(result, probability):
    low, high = binom.interval(1 - FALSE_ALARM, result.calls, probability)
    assert low <= result.hits <= high, f"{result.hits} hits, expected {low:g} to {high:g}"


def normals(key, samples, dim, stream=0):
    return cpu.backend().normals(key, stream, np.asarray(samples, np.uint64), dim)


def codes(result):
    return [warning.code for warning in result.warnings]


def alive(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, check=False
    ).stdout
    return bool(state.strip()) and not state.strip().startswith(b"Z")


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)


def outcome(result):
    """What must not depend on how a run was carried out."""
    return result.probability, result.interval, result.calls, result.failures.tolist()

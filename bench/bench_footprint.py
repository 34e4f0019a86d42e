"""Memory, start-up time, and the hard cases that need long golden runs."""

import os
import subprocess
import sys
import time

import pytest

import fastrare as fr
from bench.report import table
from tests.checks import assert_count


def in_new_process(code):
    return float(subprocess.check_output([sys.executable, "-c", code]))


def peak_megabytes(code):
    # VmHWM starts afresh in a new program; getrusage would include this process.
    peak = "open('/proc/self/status').read().split('VmHWM:')[1].split()[0]"
    return in_new_process(f"import fastrare as fr\n{code}\nprint({peak})") / 1024


def command_seconds(arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "fastrare", *arguments.split()], check=True)
    return time.perf_counter() - began


def test_footprint(capsys, monkeypatch, tmp_path):
    """Times are the best of five, so with bytecode and compiled kernels cached."""
    if os.environ.get("PYTHONDONTWRITEBYTECODE"):
        monkeypatch.delenv("PYTHONDONTWRITEBYTECODE")
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path))
    rows = [
        [
            f"peak memory at {n} samples, MB",
            peak_megabytes(f"fr.golden(fr.problems.get('leaf'), {n})"),
        ]
        for n in ("1e8", "1e10")
    ]
    timed = "import time; t = time.perf_counter(); import fastrare; print(time.perf_counter() - t)"
    rows.append(["`import fastrare`, s", min(in_new_process(timed) for _ in range(5))])
    for arguments in "golden leaf --samples 1e6", "estimate leaf":
        rows.append([f"`fastrare {arguments}`, s", min(map(command_seconds, [arguments] * 5))])
    with capsys.disabled():
        print(table(["what", "measured"], rows))


@pytest.mark.parametrize(("g", "samples", "probability"), [("6 - x1", 1e11, 9.866e-10)])
def test_far_tail(g, samples, probability, capsys):
    result = fr.golden(fr.Problem(g), samples, rng=0, sieve=False)
    with capsys.disabled():
        print(f"\n{g}\n{result}")
    assert_count(result, probability)

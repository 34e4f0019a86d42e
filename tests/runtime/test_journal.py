import collections
import csv
import itertools
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

import fastrare as fr
from tests.checks import DATA, outcome, wait_for
from tests.hard_cases import is_right

pytestmark = pytest.mark.usefixtures("hasty_learning")

CHECKS = 8  # calls that are repeated when a journal of two inputs is opened


class Counted:
    """Raises once it has been called `most` times."""

    def __init__(self, most=np.inf, vectorized=False):
        self.calls, self.most = 0, most
        self.problem = fr.Problem(self, dim=2, trace=False, vectorized=vectorized)

    def __call__(self, x):
        if self.calls >= self.most:
            raise KeyboardInterrupt
        self.calls += x.size // 2
        return 3 - x[..., 0] - 0.1 * np.sin(x[..., 1])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("method", ["auto", "subset", "mc", "cross-entropy", "form"])
def test_a_broken_run_ends_as_an_unbroken_one_and_repeats_nothing(tmp_path, method, vectorized):
    path, second = tmp_path / "j.db", Counted(vectorized=vectorized)
    first = Counted(20 if method == "form" else 333, vectorized)
    try:
        fr.estimate(first.problem, 600, method, journal=path)
    except KeyboardInterrupt:
        assert first.calls
    resumed = fr.estimate(second.problem, 600, method, journal=path)
    assert first.calls + second.calls == resumed.calls + CHECKS
    assert outcome(resumed) == outcome(
        fr.estimate(Counted().problem, 600, method, rng=resumed.seed)
    )


@pytest.mark.parametrize("method", ["subset", "mc", "lhs"])
def test_a_journal_does_not_change_a_traced_run(tmp_path, method):
    problem = fr.Problem("3 - x1 - x2")
    runs = [
        fr.estimate(problem, 9000, method, rng=0, journal=j)
        for j in (None, tmp_path / "j", tmp_path / "j")
    ]
    assert outcome(runs[0]) == outcome(runs[1]) == outcome(runs[2])
    assert fr.export_samples(tmp_path / "j", tmp_path / "j.csv") == runs[0].calls


MODEL = """
import time, fastrare as fr
def g(x):
    with open("calls", "a") as file:
        file.write(".")
    time.sleep(0.004)
    return 2.5 - x[0] + 0.1 * x[1] ** 2
problem = fr.Problem(g, dim=2, vectorized=False)
"""


@pytest.mark.parametrize(
    ("verb", "workers"), [("estimate --method subset --budget", 1), ("golden --samples", 2)]
)
def test_the_same_command_goes_on_after_kill_9(tmp_path, verb, workers):
    (tmp_path / "model.py").write_text(MODEL)
    calls = tmp_path / "calls"
    command = [
        sys.executable,
        "-m",
        "fastrare",
        *f"{verb} 350 model.py:problem --json --workers {workers}".split(),
    ]
    run = subprocess.Popen(
        [*command, "--journal", "j.db"],
        cwd=tmp_path,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    wait_for(lambda: calls.exists() and calls.stat().st_size > 200)
    run.kill()
    assert run.wait() == -9
    resumed = fr.Result.from_json(
        subprocess.check_output([*command, "--journal", "j.db"], cwd=tmp_path)
    )
    assert calls.stat().st_size - resumed.calls - CHECKS <= (
        1 if workers == 1 else 8
    )  # two pieces of two a worker
    unbroken = subprocess.check_output([*command, "--seed", str(resumed.seed)], cwd=tmp_path)
    assert outcome(resumed) == outcome(fr.Result.from_json(unbroken))


@pytest.mark.parametrize("method", ["auto", "subset", "mc"])
def test_a_larger_budget_continues_the_run(tmp_path, method):
    g, path = Counted(), tmp_path / "j.db"
    short, long, again = (
        fr.estimate(g.problem, n, method, rng=0, journal=path) for n in (1500, 6000, 6000)
    )
    assert g.calls - 2 * CHECKS == long.calls > 5500 and outcome(long) == outcome(again)
    assert long.cov < short.cov and is_right(long, 1.37874e-3)


@pytest.mark.parametrize("trace", [True, False])
def test_golden_runs_resume(tmp_path, trace):
    seen = []
    problem = fr.Problem(
        "3 - x1" if trace else lambda x: seen.append(len(x)) or 3 - x[:, 0], dim=1, trace=trace
    )
    first = fr.golden(problem, 300_001, journal=tmp_path / "j")
    resumed = fr.golden(problem, 10**6, journal=tmp_path / "j")
    assert sum(seen) == (0 if trace else 10**6 + 8)  # two probes twice, and four failures
    assert outcome(resumed) == outcome(fr.golden(problem, 10**6, rng=first.seed))
    assert outcome(fr.golden(problem, 300_001, journal=tmp_path / "j")) == outcome(first)


def test_a_failed_call_is_tried_again_unless_failures_are_tolerated(tmp_path):
    broken, calls = [True], []

    def g(x):
        calls.append(1)
        if broken and x[0] > 1:
            raise OSError("no licence")
        return 2 - x[0]

    problem, options = (
        fr.Problem(g, dim=1, vectorized=False, trace=False),
        {"rng": 0, "journal": tmp_path / "j"},
    )
    with pytest.raises(fr.ModelError, match="no licence"):
        fr.estimate(problem, 100, "mc", **options)
    broken.clear()
    result = fr.estimate(problem, 100, "mc", **options)
    [repeated] = [int(note.split()[0]) for note in result.notes if "repeated as a check" in note]
    assert not result.details and len(calls) == 101 + repeated


OTHERS = {
    "inputs' distributions": {"inputs": {"a": fr.Normal(std=1.001), "b": fr.Normal()}},
    "the inputs": {"inputs": {"a": fr.Normal(), "b": fr.Normal(), "c": 1}},
    "distributions": {"correlation": {("a", "b"): 0.1}},
    "limits": {"fails_below": 0.1},
    "model": {"g": "2 - a + b"},
    "version": {"version": 2},
}


@pytest.mark.parametrize("what", OTHERS)
def test_a_journal_of_another_problem_is_refused_and_untouched(tmp_path, what):
    path, same = (
        tmp_path / "j.db",
        {"g": "2 - a - b", "inputs": {"a": fr.Normal(), "b": fr.Normal()}},
    )
    fr.estimate(fr.Problem(**same), 50, "mc", journal=path)
    before = path.read_bytes()
    with pytest.raises(fr.JournalError, match=what):
        fr.estimate(fr.Problem(**same | OTHERS[what]), 50, "mc", journal=path)
    assert path.read_bytes() == before and len(list(tmp_path.iterdir())) == 1


def test_a_traced_function_that_changed_is_refused(tmp_path):
    fr.golden(fr.Problem(lambda x: 2 - x[:, 0], dim=1), 50, journal=tmp_path / "j")
    with pytest.raises(fr.JournalError, match="function"):
        fr.golden(fr.Problem(lambda x: 3 - x[:, 0], dim=1), 50, journal=tmp_path / "j")


def test_a_journal_that_another_run_holds_is_refused(tmp_path):
    def g(x):
        with pytest.raises(fr.JournalError, match="Another run"):
            fr.golden(problem, 1, journal=tmp_path / "j")
        other = subprocess.run(
            [sys.executable, "-m", "fastrare", "export", "j", "csv"],
            cwd=tmp_path,
            capture_output=True,
        )
        assert other.returncode == 2 and b"Another run" in other.stderr
        return 1.0

    problem = fr.Problem(g, dim=1, vectorized=False, trace=False)
    assert fr.golden(problem, 1, journal=tmp_path / "j").calls == 1


def test_other_files_are_refused_and_untouched(tmp_path):
    text, database, newer = (tmp_path / name for name in "abc")
    text.write_text("my notes " * 50)
    shutil.copy(DATA / "journal-format-1.db", newer)
    for path, statement in (database, "CREATE TABLE mine (a)"), (newer, "PRAGMA user_version = 2"):
        with closing(sqlite3.connect(path)) as db:
            db.execute(statement)
    for path, cause in (text, "not a database"), (database, "other database"), (newer, "Upgrade"):
        before = path.read_bytes()
        with pytest.raises(fr.JournalError, match=cause):
            fr.golden(fr.Problem("x1"), 9, journal=path)
        assert path.read_bytes() == before


def test_the_stored_sample_of_format_1_replays(tmp_path):
    path = shutil.copy(DATA / "journal-format-1.db", tmp_path)
    problem = fr.Problem(
        {"y": "1 - a * c"}, inputs={"a": fr.LogNormal(mean=1, std=0.3), "c": 0.8}, trace=False
    )
    result = fr.estimate(problem, 50, "mc", journal=path)
    assert result.seed == 11 and fr.export_samples(path, tmp_path / "j.csv") >= 50
    rows = list(csv.DictReader((tmp_path / "j.csv").read_text().splitlines()))[:50]
    assert [float(row["y"]) for row in rows] == pytest.approx(
        [1 - 0.8 * float(row["a"]) for row in rows]
    )


def test_names_stay_text_in_csv(tmp_path):
    problem = fr.Problem(
        lambda x: {'@sum,"a"': x[:, 0]}, inputs={"=1+1": fr.Normal(mean=-9, std=1)}
    )
    fr.estimate(problem, 5, "mc", journal=tmp_path / "j")
    fr.export_samples(tmp_path / "j", tmp_path / "j.csv")
    header, row, *_ = csv.reader((tmp_path / "j.csv").read_text().splitlines())
    assert header == ["'=1+1", '\'@sum,"a"', "error"] and float(row[0]) < 0


def test_a_slow_call_waits_for_the_disk(tmp_path, monkeypatch):
    statements, connect = [], sqlite3.connect

    def watched(*args, **settings):
        connection = connect(*args, **settings)
        connection.set_trace_callback(statements.append)
        return connection

    clock = itertools.count(step=1e-3)

    def g(x):
        collections.deque(itertools.islice(clock, 10_000), 0)  # ten seconds
        return 3 - x[0]

    monkeypatch.setattr(sqlite3, "connect", watched)
    monkeypatch.setattr(
        "fastrare.runtime.journal.database.time", SimpleNamespace(perf_counter=clock.__next__)
    )
    problem = fr.Problem(g, dim=1, vectorized=False, trace=False)
    fr.estimate(problem, 10, "mc", rng=0, journal=tmp_path / "run.db")
    before = [a for a, b in itertools.pairwise(statements) if b.startswith("INSERT INTO calls")]
    assert before == ["PRAGMA synchronous = FULL"] * 10

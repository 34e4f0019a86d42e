"""A journal never serves another model's calls."""

import functools
import os
import shutil
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import fastrare as fr
from tests.checks import DATA, outcome
from tests.counting.test_agreement import GRAVITY

pytestmark = pytest.mark.usefixtures("hasty_learning")


def two_modes(x, c):
    return np.minimum(4 - x[:, 0], 10 * (c - x[:, -1]))


def in_a_closure(c):
    return lambda x: two_modes(x, c)


def in_the_code(c):
    return eval(f"lambda x: two_modes(x, {c})")


def in_an_array(c):
    settings = SimpleNamespace(limits={"c": np.array([c, 1.0])})
    return lambda x: two_modes(x, settings.limits["c"][0])


def in_the_environment(c):
    os.environ["FASTRARE_TEST_LIMIT"] = str(c)
    return lambda x: two_modes(x, float(os.environ["FASTRARE_TEST_LIMIT"]))


HOLDERS = [in_a_closure, in_the_code, in_an_array, lambda c: functools.partial(two_modes, c=c)]


def refused_and_untouched(path, run, words):
    before = path.read_bytes()
    with pytest.raises(fr.JournalError, match=words) as error:
        run()
    assert path.read_bytes() == before
    return str(error.value)


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_changed_number_is_seen_even_where_no_stored_call_shows_it(tmp_path, holder):
    def run(c, **options):
        problem = fr.Problem(holder(c), dim=30, trace=False, **options)
        return fr.estimate(problem, 200, "mc", journal=tmp_path / "j")

    first = run(9)
    assert outcome(run(9)) == outcome(first)
    message = refused_and_untouched(tmp_path / "j", lambda: run(8), "change in the model")
    assert outcome(run(8, version=message.split('"')[-2])) == outcome(first)


@pytest.mark.parametrize("dim", [2, 12])
@pytest.mark.parametrize(
    "run",
    [
        functools.partial(fr.estimate, budget=300, rng=0),
        functools.partial(fr.golden, samples=10**5, rng=0),
    ],
    ids=["auto", "golden"],
)
def test_a_change_that_no_number_shows_is_seen_in_repeated_calls(tmp_path, run, dim):
    def with_limit(c):
        return run(fr.Problem(in_the_environment(c), dim=dim, trace=False), journal=tmp_path / "j")

    with_limit(5)
    refused_and_untouched(tmp_path / "j", lambda: with_limit(4), "gives .* now")


def test_a_traced_function_that_changed_in_its_tail(tmp_path):
    def problem(c):
        return fr.Problem(in_a_closure(c), dim=2)

    fr.estimate(problem(5), 1000, rng=0, journal=tmp_path / "j")
    refused_and_untouched(
        tmp_path / "j", lambda: fr.estimate(problem(4), 1000, journal=tmp_path / "j"), "function"
    )
    fr.golden(problem(5), 10**6, rng=0, journal=tmp_path / "count")
    again = fr.golden(problem(4), 10**6, rng=0, journal=tmp_path / "count")
    assert outcome(again) == outcome(fr.golden(problem(4), 10**6, rng=0))


def test_a_released_count_that_overflowed_is_made_again(tmp_path):
    problem = fr.Problem("6.67e-11*M*5.97e24/r**2", inputs=GRAVITY, fails_above=4.1e22)
    path = shutil.copy(DATA / "journal-format-1-overflow.db", tmp_path)
    result = fr.golden(problem, 10**6, journal=path, keep_failures=0)
    assert result.hits == fr.golden(problem, 10**6, rng=0).hits < 2000


def test_what_does_not_change_the_values_does_not_lock_the_journal(tmp_path):
    tally = {"calls": 0, "worst": 9.0}

    def run(deadline, delay):
        def g(x):
            if time.time() > deadline:
                raise KeyboardInterrupt
            time.sleep(delay)
            tally["calls"] += len(x)
            tally["worst"] = min(tally["worst"], (2 - x).min())
            return {"margin": 2 - x[:, 0], "calls": np.full(len(x), tally["calls"])}

        problem = fr.Problem(g, dim=1, trace=False, fails_below={"margin": 0})
        return fr.estimate(problem, 300, "mc", journal=tmp_path / "j")

    assert outcome(run(time.time() + 1e5, 0.0)) == outcome(run(time.time() + 2e5, 1e-4))


def test_a_noisy_model_is_the_same_to_within_its_noise(tmp_path):
    noise = np.random.default_rng(0)

    def run(offset):
        os.environ["FASTRARE_TEST_LIMIT"] = offset

        def g(x):
            limit = float(os.environ["FASTRARE_TEST_LIMIT"])
            return limit - x[:, 0] + 0.01 * noise.standard_normal(len(x))

        return fr.estimate(fr.Problem(g, dim=2), 300, "mc", journal=tmp_path / "j")

    assert outcome(run("2")) == outcome(run("2"))
    refused_and_untouched(tmp_path / "j", lambda: run("2.5"), "gives .* now")


@pytest.mark.parametrize("as_program", [True, False])
def test_a_script_that_is_named_by_its_absolute_path(tmp_path, as_program):
    script, log = tmp_path / "model.sh", tmp_path / "log"
    log.touch()

    def run(far):
        text = f'#!/bin/sh\necho >>"$2"\nawk "BEGIN {{print ($1 > {far} ? -1 : 1 - ($1))}}"\n'
        script.write_text(text), script.chmod(0o755)
        command = fr.Command([*([] if as_program else ["sh"]), script, "{x1}", log])
        return fr.estimate(fr.Problem(command, dim=1), 20, "mc", journal=tmp_path / "j")

    assert outcome(run(8)) == outcome(run(8))
    refused_and_untouched(tmp_path / "j", lambda: run(7), "model.sh")


NO_LOCKS = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#define WITHOUT_LOCKS(name) extern "C" int without_##name(int file, int what, void* data) asm(#name); \\
  int without_##name(int file, int what, void* data) { \\
    if (what == F_SETLK || what == F_SETLKW || what == F_GETLK) return errno = CODE, -1; \\
    return ((int (*)(int, int, ...))dlsym(RTLD_NEXT, #name))(file, what, data); }
WITHOUT_LOCKS(fcntl) WITHOUT_LOCKS(fcntl64)
"""


@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])  # as NFS and as Lustre answer
def test_a_file_system_without_locks_is_named(tmp_path, code):
    library = tmp_path / "no_locks.so"
    build = ["c++", "-w", "-shared", "-fPIC", f"-DCODE={code}", "-xc++", "-", "-o", library, "-ldl"]
    subprocess.run(build, input=NO_LOCKS.encode(), check=True)
    run = subprocess.run(
        [sys.executable, "-m", "fastrare", "golden", "leaf", "--journal", tmp_path / "j"],
        env=os.environ | {"LD_PRELOAD": str(library)},
        capture_output=True,
        text=True,
    )
    assert run.returncode == 2 and "has no file locks" in run.stderr


def test_a_number_that_decides_an_if_is_part_of_the_model(tmp_path):
    def run(c):
        def g(x):
            if c < x[1] < 3.3:
                return -1
            return 3.2 - x[0]

        problem = fr.Problem(g, dim=2, vectorized=False, trace=False)
        return fr.estimate(problem, 150, "mc", rng=0, journal=tmp_path / "run.db")

    run(3.29)
    with pytest.raises(fr.JournalError, match=r"in g\.c"):
        run(3.0)


def test_a_journal_that_cannot_be_written_is_exported(tmp_path, monkeypatch):
    problem = fr.Problem(lambda x: 2 - x[0], dim=1, vectorized=False, trace=False)
    fr.estimate(problem, 50, "mc", rng=0, journal=(journal := tmp_path / "run.db"))
    stored = journal.stat().st_mtime_ns
    journal.chmod(0o444)
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # which root is never told
    assert fr.export_samples(journal, tmp_path / "calls.csv") == 50
    assert journal.stat().st_mtime_ns == stored

"""Released journals whose samples came from the generator philox-1.

The two named `traced` and `two-generators` are of 70c328c, and the others of b0fbe92.
"""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

import fastrare as fr
from fastrare.backends.generator import Philox
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.migration import _FirstGenerator
from tests.checks import DATA, outcome
from tests.runtime.test_journal import Counted


def stored_points(path):
    with closing(Journal(path)) as journal:
        return np.vstack([calls.normals for calls in journal.calls()])


def test_the_migration_reads_the_samples_that_a_release_stored(tmp_path):
    stored = stored_points(shutil.copy(DATA / "journal-format-1-netlist.db", tmp_path))
    generator = _FirstGenerator(Philox.seeded(0, 4).key, 4)
    assert generator.normals(range(30)) == pytest.approx(stored, abs=1e-14)


def test_a_count_is_kept_and_goes_on_with_fresh_samples(tmp_path):
    """The journal has 125 hits in 100,000 samples."""
    path, g = shutil.copy(DATA / "journal-format-1-runs.db", tmp_path), Counted(vectorized=True)
    kept = fr.golden(g.problem, 10**5, rng=0, journal=path, keep_failures=200)
    assert kept.hits == len(kept.failures) == 125 and g.calls < 10**5 / 15
    longer = fr.golden(g.problem, 3e5, rng=0, journal=path)
    first, whole = (fr.golden(g.problem, n, rng=0).hits for n in (1e5, 3e5))
    assert longer.hits == 125 + whole - first
    assert np.array_equal(longer.failures[:125], kept.failures) and (g(longer.failures) <= 0).all()
    assert outcome(fr.golden(g.problem, 3e5, rng=0, journal=path)) == outcome(longer)


def test_of_two_counts_that_differ_in_their_generator_the_longer_goes_on(tmp_path):
    path, g = shutil.copy(DATA / "journal-format-1-runs.db", tmp_path), Counted(vectorized=True)
    with closing(sqlite3.connect(path)) as db, db:
        shorter = '{"samples": 10, "hits": 0}'
        db.execute("INSERT INTO runs VALUES (0, 'golden philox-2', '0', ?)", (shorter,))
    assert fr.golden(g.problem, 10**5, rng=0, journal=path).hits == 125


def test_the_calls_of_plain_monte_carlo_are_its_first_samples(tmp_path):
    """The journal has 50."""
    path = shutil.copy(DATA / "journal-format-1.db", tmp_path)
    inputs = {"a": fr.LogNormal(mean=1, std=0.3), "c": 0.8}
    problem = fr.Problem({"y": "1 - a * c"}, inputs=inputs, trace=False)
    result, points = fr.estimate(problem, 80, "mc", journal=path), stored_points(path)
    assert len(np.unique(points)) == len(points) == result.calls == 80
    assert result.hits == np.sum(0.8 * inputs["a"].from_normal(points) >= 1)


def test_the_calls_of_both_generators_are_kept(tmp_path):
    """The journal has 40 calls with 8 hits from the first, and 20 with 2 from the second."""
    path = shutil.copy(DATA / "journal-format-1-two-generators.db", tmp_path)
    problem = fr.Problem(lambda x: 1 - x[0] - 0.1 * x[1], dim=2, trace=False, vectorized=False)
    result = fr.golden(problem, 60, journal=path)
    assert (result.hits, len(stored_points(path))) == (10, 60)
    assert (result.failures @ [1, 0.1] >= 1).all()


def test_a_traced_count_is_kept(tmp_path):
    path = shutil.copy(DATA / "journal-format-1-traced.db", tmp_path)
    result = fr.golden(fr.Problem("3 - x1 - 0.1 * x2**2"), 1e5, journal=path, keep_failures=20)
    x1, x2 = result.failures.T
    assert result.hits == 211 and (3 - x1 - 0.1 * x2**2 <= 0).all()


def test_a_traced_count_with_no_record_of_its_graph_is_made_again(tmp_path):
    path = shutil.copy(DATA / "journal-format-1-golden.db", tmp_path)
    problem = fr.Problem("3 - x1 - 0.1 * x2**2")
    assert fr.golden(problem, 5e6, journal=path).hits == fr.golden(problem, 5e6, rng=7).hits

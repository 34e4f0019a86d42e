"""The journal: an SQLite file that holds each call as soon as it returns.

docs/journal.md describes its format. A commit goes to the write-ahead log, which survives a killed
process, and waits for the disk when the calls are slow enough for that not to show. The lock is
exclusive, so a network file system with locks serves too.
"""

import errno
import fcntl
import json
import os
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastrare.base.errors import JournalError
from fastrare.models.outputs import Outputs
from fastrare.runtime.journal.identity import difference

FORMAT = 1
PAGE_BYTES = 1024  # each call writes a page or two to the log
SYNC_SHARE = 0.01  # of the time, which may go to waiting for the disk
RESTART = "restart"  # a run's key for how many of its entries it was finished from, with no replay
APPLICATION = 0x46524A4E  # "FRJN"
_TABLES = (
    "CREATE TABLE facts (key TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE runs (id INTEGER PRIMARY KEY, method TEXT, seed TEXT, progress TEXT)",
    "CREATE TABLE calls (id INTEGER PRIMARY KEY, run INTEGER, "
    "normals BLOB, inputs BLOB, outputs BLOB, log TEXT)",
)


class Stored(NamedTuple):
    """Calls that returned together. One that failed is on its own, and has a log."""

    run: int
    normals: np.ndarray
    inputs: np.ndarray
    outputs: Outputs | None
    log: str | None


class StoredRun(NamedTuple):
    """A row of the table of runs."""

    number: int
    method: str
    seed: int
    progress: Any


def _read_only(path: Path) -> closing[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro&immutable=1", uri=True))


def stored_input_names(path: Any) -> list[str] | None:
    """None if it is no journal, which opening it will then say."""
    with suppress(sqlite3.Error, TypeError, ValueError, KeyError), _read_only(Path(path)) as db:
        row = db.execute("SELECT value FROM facts WHERE key = 'problem'").fetchone()
        return list(json.loads(row[0])["names"])
    return None


class Journal:
    """One journal file, held under an exclusive lock: its facts, its runs and their calls."""

    def __init__(self, path: str | os.PathLike[str], problem: dict[str, Any] | None = None) -> None:
        """Opens it for `problem`, making it if need be. With none, it must exist."""
        self.path = Path(path)
        self.notes: list[str] = []
        self.run = self._last_call = 0
        self.progress: Any = None
        self._file, self._opened_at, self._waited = self.path, time.perf_counter(), 0.0
        if problem is None and not self.path.is_file():
            raise JournalError(f"There is no journal {path}.")
        if problem is None and not all(
            os.access(p, os.W_OK) for p in (path, self.path.absolute().parent)
        ):
            self._read_a_copy()
        # A first look that cannot write, so that a file which is refused stays as it is.
        with suppress(sqlite3.Error), _read_only(self.path) as self._db:
            self._check(problem)
        self._connect(problem)

    def _read_a_copy(self) -> None:
        """SQLite has to write in order to read the calls that are still in the write-ahead log."""
        self._folder = tempfile.TemporaryDirectory(prefix="fastrare-")
        self._file = Path(self._folder.name, "copy.db")
        try:
            for ending in ("", "-wal"):
                if os.path.exists(part := f"{self.path}{ending}"):
                    shutil.copyfile(part, f"{self._file}{ending}")
        except OSError as error:
            raise JournalError(
                f"The journal {self.path} cannot be read: {error.strerror}."
            ) from error

    @contextmanager
    def released(self) -> Iterator[None]:
        """Lets others open it meanwhile."""
        self.close()
        yield
        self._connect(None)

    def _connect(self, problem: dict[str, Any] | None) -> None:
        with self._errors():
            self._db = sqlite3.connect(
                self._file, timeout=0.2, isolation_level=None, check_same_thread=False
            )
            try:
                self._open(problem)
            except BaseException:
                self._db.close()
                raise

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            about_locks = "locked" in str(error) or "LOCK" in str(
                getattr(error, "sqlite_errorname", "")
            )
            if about_locks and not _has_locks(self.path.absolute().parent):
                raise JournalError(
                    f"The file system of the journal {self.path} has no file locks, as with NFS "
                    "whose lock daemon is down, or Lustre mounted without flock. Put the journal on "
                    "a local disk: only this process writes to it."
                ) from error
            if "locked" in str(error):
                raise JournalError(f"Another run holds the journal {self.path}.") from error
            raise JournalError(f"The journal {self.path} cannot be used: {error}.") from error
        except (ValueError, KeyError, TypeError) as error:
            raise JournalError(f"The journal {self.path} is damaged: {error}.") from error

    def _open(self, problem: dict[str, Any] | None) -> None:
        db = self._db
        db.execute(f"PRAGMA page_size = {PAGE_BYTES}")  # of a new file
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        db.execute("BEGIN EXCLUSIVE")
        if not self._check(problem):
            if problem is None:
                raise JournalError(f"The journal {self.path} is empty.")
            for statement in (
                *_TABLES,
                f"PRAGMA application_id = {APPLICATION}",
                f"PRAGMA user_version = {FORMAT}",
            ):
                db.execute(statement)
            self._set("problem", problem)
        db.execute("COMMIT")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = NORMAL")
        self.problem, self.layout = self._get("problem"), self._get("outputs")
        if problem and not problem["version"] and problem["code"] != self.problem["code"]:
            self.notes.append(
                "The code of g has changed since the journal began. Its stored calls are reused, "
                "as those that were repeated gave the same values."
            )

    def _check(self, problem: dict[str, Any] | None) -> bool:
        """False for an empty file."""
        if not self._one("SELECT count(*) FROM sqlite_master"):
            return False
        if self._one("PRAGMA application_id") != APPLICATION:
            raise JournalError(f"{self.path} is some other database, not a fastrare journal.")
        if (found := self._one("PRAGMA user_version")) != FORMAT:
            raise JournalError(
                f"{self.path} has format {found}, and this release reads {FORMAT}. Upgrade fastrare."
            )
        if problem and (what := difference(self._get("problem"), problem)):
            raise self.refusal(f"there is a change in the {what}")
        return True

    def refusal(self, why: str, or_else: str = "") -> JournalError:
        return JournalError(
            f"{self.path} is the journal of a different problem: {why}. It was left untouched. "
            f"Give another path{or_else}."
        )

    def _one(self, query: str, *values: Any) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    def _get(self, key: str) -> Any:
        return json.loads(self._one("SELECT value FROM facts WHERE key = ?", key) or "null")

    def _set(self, key: str, value: Any) -> None:
        self._db.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (key, json.dumps(value)))

    def fact(self, key: str) -> Any:
        """None if there is no such fact."""
        with self._errors():
            return self._get(key)

    def store(self, key: str, value: Any) -> None:
        with self._errors():
            self._set(key, value)

    def run_key(self, key: str) -> str:
        """The key of a fact about the present run."""
        return f"run {self.run}: {key}"

    def facts_from(self, prefix: str) -> list[Any]:
        """Those whose keys start with `prefix`, in the order of the keys."""
        query = "SELECT value FROM facts WHERE substr(key, 1, ?) = ? ORDER BY key"
        with self._errors():
            return [json.loads(text) for (text,) in self._db.execute(query, (len(prefix), prefix))]

    def forget_run(self) -> None:
        """Drops what the present run has added since it began, as it was not g's."""
        with self._errors():
            self._db.execute("DELETE FROM calls WHERE id > ?", (self._last_call,))
        self.save_progress(None)

    def runs(self) -> list[StoredRun]:
        with self._errors():
            rows = self._db.execute("SELECT id, method, seed, progress FROM runs")
            return [
                StoredRun(n, method, int(seed), json.loads(text)) for n, method, seed, text in rows
            ]

    def rewrite(self, run: StoredRun) -> None:
        values = run.method, json.dumps(run.progress), run.number
        self._db.execute("UPDATE runs SET method = ?, progress = ? WHERE id = ?", values)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._errors(), self._db:
            self._db.execute("BEGIN")
            yield

    def last_seed(self, method: str) -> int | None:
        with self._errors():
            seed = self._one("SELECT seed FROM runs ORDER BY method = ? DESC, id DESC", method)
            return None if seed is None else int(seed)

    def begin(self, method: str, seed: int) -> None:
        """Takes up the run with this method and seed, or starts one."""
        key = method, str(seed)
        with self._errors():
            row = self._db.execute(
                "SELECT id, progress FROM runs WHERE method = ? AND seed = ?", key
            ).fetchone()
            if row is None:
                row = (
                    self._db.execute("INSERT INTO runs VALUES (NULL, ?, ?, 'null')", key).lastrowid,
                    "null",
                )
            self.run, self.progress = row[0], json.loads(row[1])
            self._last_call = self.last_entry()

    def save_progress(self, progress: Any) -> None:
        with self._errors():
            self._commit(
                "UPDATE runs SET progress = ? WHERE id = ?", (json.dumps(progress), self.run)
            )
        self.progress = progress

    def record(
        self, u: np.ndarray, x: np.ndarray, outputs: Outputs | None, log: str | None
    ) -> None:
        with self._errors():
            if outputs and self.layout is None:
                self.layout = {
                    "count": outputs.values.shape[1],
                    "names": outputs.names,
                    "boolean": outputs.boolean,
                }
                self._set("outputs", self.layout)
            blobs = [
                a if a is None else a.astype("<f8").tobytes()
                for a in (u, x, outputs and outputs.values)
            ]
            text = log and log.encode(errors="replace").decode()
            self._commit("INSERT INTO calls VALUES (NULL, ?, ?, ?, ?, ?)", (self.run, *blobs, text))

    def _commit(self, statement: str, values: tuple[Any, ...]) -> None:
        """Onto the disk itself, as long as all such waits take no more than their share of the time."""
        began = time.perf_counter()
        if self._waited > SYNC_SHARE * (began - self._opened_at):
            self._db.execute(statement, values)
            return
        self._db.execute("PRAGMA synchronous = FULL")
        self._db.execute(statement, values)
        self._db.execute("PRAGMA synchronous = NORMAL")
        self._waited += time.perf_counter() - began

    def last_entry(self) -> int:
        with self._errors():
            return int(self._one("SELECT max(id) FROM calls") or 0)

    def calls(self, after: int = 0, until: int = 2**62) -> Iterator[Stored]:
        """All, or those between two values of `last_entry`."""
        with self._errors():
            for run, u, x, y, log in self._db.execute(
                "SELECT run, normals, inputs, outputs, log FROM calls WHERE id > ? AND id <= ? ORDER BY id",
                (after, until),
            ):
                inputs = np.frombuffer(x, "<f8").reshape(-1, len(self.problem["names"]))
                outputs = None
                if y is not None:
                    values, names = (
                        np.frombuffer(y, "<f8").reshape(len(inputs), -1),
                        self.layout["names"],
                    )
                    outputs = Outputs(values, names and tuple(names), self.layout["boolean"])
                yield Stored(
                    run, np.frombuffer(u, "<f8").reshape(len(inputs), -1), inputs, outputs, log
                )

    def close(self) -> None:
        self._db.close()
        if self._file != self.path:
            self._folder.cleanup()


def _has_locks(folder: Path) -> bool:
    """SQLite reports a file system without locks as a file that is locked."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return error.errno not in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL)
    return True

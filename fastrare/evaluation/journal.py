"""The journal: an SQLite file that holds each call as soon as it returns.

docs/journal.md describes its format. A commit goes to the write-ahead log with no wait for the
disk, which survives a killed process. The lock is exclusive, so a network file system serves too.
"""

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastrare.errors import JournalError
from fastrare.evaluation.identity import difference
from fastrare.models.outputs import Outputs

FORMAT = 1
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


class Journal:
    def __init__(self, path: str | os.PathLike[str], problem: dict[str, Any] | None = None) -> None:
        """Opens it for `problem`, making it if need be. With none, it must exist."""
        self.path = Path(path)
        self.notes: list[str] = []
        self.run = 0
        self.progress: Any = None
        if problem is None and not self.path.is_file():
            raise JournalError(f"There is no journal {path}.")
        # A first look that cannot write, so that a file which is refused stays as it is.
        uri = f"{self.path.absolute().as_uri()}?mode=ro&immutable=1"
        with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as self._db:
            self._check(problem)
        with self._errors():
            self._db = sqlite3.connect(
                path, timeout=0.2, isolation_level=None, check_same_thread=False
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
            if "locked" in str(error):
                raise JournalError(f"Another run holds the journal {self.path}.") from error
            raise JournalError(f"The journal {self.path} cannot be used: {error}.") from error
        except (ValueError, KeyError, TypeError) as error:
            raise JournalError(f"The journal {self.path} is damaged: {error}.") from error

    def _open(self, problem: dict[str, Any] | None) -> None:
        db = self._db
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
                "The code of g has changed since the journal began, and its stored calls are "
                "reused. If g's values changed too, start a new journal; version= enforces that."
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
            raise JournalError(
                f"{self.path} is the journal of a different problem: there is a change in the {what}. "
                "It was left untouched. Give another path."
            )
        return True

    def _one(self, query: str, *values: Any) -> Any:
        row = self._db.execute(query, values).fetchone()
        return row and row[0]

    def _get(self, key: str) -> Any:
        return json.loads(self._one("SELECT value FROM facts WHERE key = ?", key) or "null")

    def _set(self, key: str, value: Any) -> None:
        self._db.execute("INSERT INTO facts VALUES (?, ?)", (key, json.dumps(value)))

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

    def save_progress(self, progress: Any) -> None:
        with self._errors():
            self._db.execute(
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
            self._db.execute(
                "INSERT INTO calls VALUES (NULL, ?, ?, ?, ?, ?)", (self.run, *blobs, text)
            )

    def calls(self) -> Iterator[Stored]:
        with self._errors():
            for run, u, x, y, log in self._db.execute(
                "SELECT run, normals, inputs, outputs, log FROM calls ORDER BY id"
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

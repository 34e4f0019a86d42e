"""One ngspice process that simulates sample after sample.

It runs in batch mode, in a loop that reads each sample's numbers from its standard input. So the
designer's commands are read as they are from a file, and no terminal is needed, without which
ngspice 44 and later crash at their prompt.
"""

import os
import re
import select
import subprocess
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from fastrare.models import processes
from fastrare.models.simulator import CallFailed

MOST_SAMPLES = 5000  # it leaks a little with each
MOST_OUTPUT = 2**22
DECK = "fastrare-deck.cir"
_END = b"fastrare_done\n"
# A second thread spins, which on a busy machine makes a run a hundred times slower.
_SET_UP = "set num_threads=1", "set nomoremode", "set noaskquit", "set norefvalue"
_LOAD_ERROR = re.compile(
    r"^Error on line|^Error: unknown subckt|^ *Netlist line no|^Error: circuit not parsed", re.M
)


class LoadFailed(CallFailed):
    """ngspice cannot read the deck."""


def sample_loop(
    parameters: Iterable[str],
    vectors: Iterable[str],
    lines: Sequence[str],
    clean_up: Sequence[str] = (),
) -> list[str]:
    """The commands of a session, which takes values for `parameters` and then for `vectors`."""
    return [
        *_SET_UP,
        "echo fastrare_done",
        f"repeat {MOST_SAMPLES}",
        "set fastrare_next = $<",
        *(f"alterparam {name} = $<" for name in parameters),
        *(f"let {name} = $<" for name in vectors),
        *lines,
        "echo fastrare_end",
        "destroy all",
        *clean_up,
        "echo fastrare_done",
        "end",
        "quit",
    ]


class Session:
    def __init__(
        self, program: str, files: Mapping[str, str], folder: Path, timeout: float
    ) -> None:
        """`files` has the text of `DECK` and of what that includes.

        It runs in `folder`, if that exists here, to find a .spiceinit and data files.
        """
        self.samples, self._timeout = 0, timeout
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with tempfile.TemporaryDirectory(prefix="fastrare-") as temporary:
            for name, text in files.items():
                Path(temporary, name).write_text(text, "utf-8")
            self._process = processes.start(
                [program, "-b", "-p", str(Path(temporary, DECK))],  # -p writes out each line
                cwd=folder if folder.is_dir() else None,
                env=os.environ | {"NGSPICE_MEAS_PRECISION": "12", "LC_ALL": "C", "TERM": "dumb"},
                bufsize=0,
                **pipes,
            )
            self.open = True
            greeting, has_ended = self._exchange(b"")
        if has_ended or _LOAD_ERROR.search(greeting):
            self.close()
            raise LoadFailed("ngspice cannot load the netlist.", greeting)

    def sample(self, values: Iterable[float]) -> str:
        """Its log. If there is none, the session is closed."""
        log, has_ended = self._exchange("".join(["go\n", *(f"{v!r}\n" for v in values)]).encode())
        self.samples += 1
        if has_ended:
            ending = processes.ending(self._process.wait())
            self.close()
            raise CallFailed(f"ngspice {ending}.", log)
        if self.samples >= MOST_SAMPLES:
            self.close()
        return log

    def _exchange(self, unsent: bytes) -> tuple[str, bool]:
        """What ngspice prints until it waits again, and whether it ended instead."""
        try:
            return self._answer(unsent)
        except BaseException:
            self.close()
            raise

    def _answer(self, unsent: bytes) -> tuple[str, bool]:
        process, deadline, answer = self._process, time.monotonic() + self._timeout, b""
        into, out = process.stdin.fileno(), process.stdout.fileno()  # type: ignore[union-attr]
        os.set_blocking(into, False)
        poll = select.poll()
        poll.register(out, select.POLLIN)
        if unsent:
            poll.register(into, select.POLLOUT)
        while _END not in answer[-70_000:]:
            ready = dict(poll.poll(1e3 * min(max(deadline - time.monotonic(), 0), 1e6)))
            if time.monotonic() >= deadline:
                raise CallFailed(f"ngspice ran for more than {self._timeout:g} s.", _text(answer))
            if into in ready:
                try:
                    unsent = unsent[os.write(into, unsent) :]
                except BrokenPipeError:
                    unsent = b""
                if not unsent:
                    poll.unregister(into)
            if out in ready:
                if not (more := os.read(out, 65536)):
                    return _text(answer), True
                answer += more
                if len(answer) > 2 * MOST_OUTPUT:
                    answer = answer[:MOST_OUTPUT] + answer[-MOST_OUTPUT // 2 :]
        return _text(answer), False

    def kill(self) -> None:
        processes.kill(self._process)

    def close(self) -> None:
        if self.open:
            self.open = False
            processes.stop(self._process)


def _text(answer: bytes) -> str:
    lines = answer.decode(errors="replace").splitlines()
    return "".join(f"{line}\n" for line in lines if line.strip() and "fastrare_done" not in line)

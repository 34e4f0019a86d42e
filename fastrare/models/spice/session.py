"""One ngspice process that simulates sample after sample."""

import os
import re
import select
import subprocess
import tempfile
import time
from pathlib import Path

from fastrare.models import processes
from fastrare.models.simulator import CallFailed

MOST_SAMPLES = 5000  # it leaks a little with each
MOST_OUTPUT = 2**22
_END = re.compile(rb"^(?:ngspice \d+ -> )*fastrare_done *\n", re.M)
# A second thread spins, which on a busy machine makes a run a hundred times slower.
_SET_UP = "set num_threads=1\nset nomoremode\nset noaskquit\nset numdgt=15\nset norefvalue\n"


class Session:
    def __init__(self, program: str, deck: str, folder: Path, timeout: float) -> None:
        """It runs in `folder`, if that exists here, to find a .spiceinit and data files."""
        self.samples, self._timeout = 0, timeout
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with tempfile.TemporaryDirectory(prefix="fastrare-") as temporary:
            path = Path(temporary, "deck.cir")
            path.write_text(deck, "utf-8")
            self._process = processes.start(
                [program, "-p", str(path)],
                cwd=folder if folder.is_dir() else None,
                env=os.environ | {"NGSPICE_MEAS_PRECISION": "12", "LC_ALL": "C", "TERM": "dumb"},
                bufsize=0,
                **pipes,
            )
            self.open = True
            greeting = self.ask(_SET_UP)
        if re.search(r"^Error on line|^Error: unknown subckt|^ *Netlist line no", greeting, re.M):
            self.close()
            raise CallFailed("ngspice cannot load the netlist.", greeting)

    def ask(self, commands: str) -> str:
        """What the commands print. If that fails, the session is closed."""
        try:
            return self._ask(f"{commands}echo fastrare_done\n".encode())
        except BaseException:
            self.close()
            raise

    def _ask(self, unsent: bytes) -> str:
        process, deadline, answer = self._process, time.monotonic() + self._timeout, b""
        into, out = process.stdin.fileno(), process.stdout.fileno()  # type: ignore[union-attr]
        os.set_blocking(into, False)
        poll = select.poll()
        poll.register(out, select.POLLIN)
        poll.register(into, select.POLLOUT)
        while not _END.search(answer, max(len(answer) - 70_000, 0)):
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
                    raise CallFailed(f"ngspice {processes.ending(process.wait())}.", _text(answer))
                answer = answer[-MOST_OUTPUT:] + more
                if b"y/n" in more:  # it would wait for an answer, or take a command for one
                    raise CallFailed("ngspice cannot evaluate a parameter.", _text(answer))
        return _text(answer)

    def kill(self) -> None:
        processes.kill(self._process)

    def close(self) -> None:
        if self.open:
            self.open = False
            processes.stop(self._process)


def _text(answer: bytes) -> str:
    lines = answer.decode(errors="replace").splitlines()
    return "\n".join(line for line in lines if line.strip() and "fastrare_done" not in line)

"""Starts programs so that none outlives its call, or this process."""

import os
import signal
import subprocess
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from fastrare.base.errors import InputError

# It learns of each process group, and kills those that are left when its input ends, which happens
# even if this process is killed outright.
_WATCHDOG = """
import os, signal, sys
groups = set()
for line in sys.stdin:
    groups ^= {int(line)}
for group in groups:
    try:
        os.killpg(group, signal.SIGKILL)
    except OSError:
        pass
"""
_lock = threading.Lock()


@cache
def _watchdog(owner: int) -> subprocess.Popen[bytes]:
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, bufsize=0, start_new_session=True, **quiet
    )


def _toggle(group: int) -> None:
    with _lock, suppress(OSError, ValueError):  # its pipe is closed as Python exits
        _watchdog(os.getpid()).stdin.write(b"%d\n" % group)  # type: ignore[union-attr]


def start(command: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    """In a process group of its own, with no shell. It must be ended by `stop`."""
    try:
        process = subprocess.Popen(command, start_new_session=True, **options)
    except OSError as error:
        raise InputError(f"{command[0]} could not be started: {error.strerror}.") from error
    _toggle(process.pid)
    return process


def kill(process: subprocess.Popen[bytes]) -> None:
    """With everything that it started."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)


def stop(process: subprocess.Popen[bytes]) -> None:
    kill(process)
    process.wait()
    _toggle(process.pid)
    for stream in (process.stdin, process.stdout):
        with suppress(OSError):
            if stream:
                stream.close()


def ending(code: int) -> str:
    return (
        f"was killed by signal {-code} ({signal.strsignal(-code)})"
        if code < 0
        else f"exited with code {code}"
    )

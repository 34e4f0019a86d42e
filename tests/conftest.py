import os
import signal
import threading

import pytest
from hypothesis import settings

pytest.register_assert_rewrite("tests.checks", "tests.hard_cases")

from bench import rounding  # noqa: E402, F401
from fastrare import _engine  # noqa: E402
from tests.gpu.emulation import emulated_device  # noqa: E402

os.environ.setdefault("OMP_NUM_THREADS", "1")  # or torch's threads fight those of other tests
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(params=_engine.backends(), ids=lambda backend: backend.name)
def backend(request, monkeypatch):
    """Each instruction set that this processor has, made the one in use."""
    monkeypatch.setenv("FASTRARE_ISA", request.param.name)
    return request.param


@pytest.fixture
def hasty_learning(monkeypatch):
    """For tests that run `auto` and do not look at its precision."""
    monkeypatch.setattr("fastrare.learning.integral.NANOSECONDS", 5e7)
    monkeypatch.setattr("fastrare.learning.pieces.STEPS", 200)
    monkeypatch.setattr("fastrare.learning.contest.MOST_KRIGED", 100)


@pytest.fixture(autouse=True, scope="session")
def _ctrl_c_works():
    """A shell starts background jobs with SIGINT ignored, and child processes inherit that."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def host_folder(tmp_path_factory):
    return tmp_path_factory.mktemp("host")


@pytest.fixture
def driver(host_folder):
    with emulated_device(host_folder) as library:
        yield library

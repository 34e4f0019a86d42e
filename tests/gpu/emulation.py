"""The CUDA back end with no GPU: its source compiled for the host, behind a stand-in driver."""

import ctypes
import hashlib
import subprocess
from importlib.util import find_spec
from pathlib import Path

import pytest

from fastrare import _engine
from fastrare.backends.cuda import device, nvrtc

HERE = Path(__file__).parent


@pytest.fixture(scope="session")
def build(tmp_path_factory):
    folder = tmp_path_factory.mktemp("host")
    for name, text in _engine.device_headers().items():
        (folder / name).write_text(text)

    def shared_library(source, *flags):
        path = folder / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
        if not path.exists():
            command = [
                "c++",
                "-std=c++17",
                "-O1",
                "-shared",
                "-fPIC",
                "-ffp-contract=off",
                f"-I{folder}",
                *flags,
            ]
            subprocess.run(
                [*command, "-xc++", "-", "-o", path, "-ldl"], input=source.encode(), check=True
            )
        return str(path)

    return shared_library


@pytest.fixture
def driver(build, monkeypatch):
    headers = Path(find_spec("triton").origin).parent / "backends/nvidia/include"
    path = build((HERE / "stand_in_driver.cpp").read_text(), f"-I{headers}")
    monkeypatch.setattr(device, "DRIVER", path)
    monkeypatch.setattr(
        nvrtc, "cached_cubin", lambda source, _: build(source, "-include", HERE / "host.h").encode()
    )
    device.open_gpu.cache_clear()
    library = ctypes.CDLL(path)
    yield library
    library.fail_at(b""), library.skew_key(0), library.run_dry(0, 0)
    device.open_gpu.cache_clear()

"""The CUDA back end with no GPU: its source compiled for the host, behind a stand-in driver."""

import ctypes
import hashlib
import subprocess
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

from fastrare import _engine
from fastrare.backends.cuda import device, nvrtc

HERE = Path(__file__).parent
COMMAND = "c++ -std=c++17 -O1 -shared -fPIC -ffp-contract=off".split()


def shared_library(folder, source, *flags):
    path = folder / f"{hashlib.sha256(source.encode()).hexdigest()}.so"
    if not path.exists():
        command = [*COMMAND, f"-I{folder}", *flags, "-xc++", "-", "-o", path, "-ldl"]
        subprocess.run(command, input=source.encode(), check=True)
    return str(path)


@contextmanager
def emulated_device(folder):
    """Gives the stand-in driver."""
    for name, text in _engine.device_headers().items():
        (folder / name).write_text(text)
    headers = Path(find_spec("triton").origin).parent / "backends/nvidia/include"
    path = shared_library(folder, (HERE / "stand_in_driver.cpp").read_text(), f"-I{headers}")

    def for_the_host(source, target):
        return shared_library(folder, source, "-include", HERE / "host.h").encode()

    library = ctypes.CDLL(path)
    device.open_gpu.cache_clear()
    try:
        with (
            patch.object(device, "DRIVER", path),
            patch.object(nvrtc, "cached_cubin", for_the_host),
        ):
            yield library
    finally:
        library.fail_at(b""), library.skew_key(0), library.run_dry(0, 0)
        device.open_gpu.cache_clear()

"""Builds the engine and the Numba kernels. Each instruction set has its own flags."""

import os
import platform
import subprocess
import sys
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from pybind11.setup_helpers import ParallelCompile, Pybind11Extension, build_ext
from setuptools import setup

X86_FLAGS = {
    "avx2.cpp": ["-mavx2", "-mfma"],
    "avx512.cpp": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"],
}
# Contraction is off so that float64 arithmetic rounds as the user's NumPy does.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
FLAGS += ["-Wall", "-Wextra"] + (["-Werror"] if os.environ.get("FASTRARE_WERROR") else [])
# Interleaves the generator's independent chains: 5% faster with AVX2, but 10% slower with AVX-512.
GCC_SCHEDULING = ["-fschedule-insns", "-fsched-pressure"]


def is_gcc(compiler: str) -> bool:
    version = subprocess.run([compiler, "--version"], capture_output=True, text=True, check=False)
    return "Free Software Foundation" in version.stdout


def embed_device_headers(folder: Path) -> Path:
    """NVRTC compiles these at run time, so the extension carries their text."""
    names = "shared/philox.h", "shared/table.h", "cuda/state.h", "cuda/lanes.cuh", "cuda/device.cuh"
    paths = (Path("csrc", name) for name in names)
    entries = ",\n".join(f'{{"{p.name}", R"text({p.read_text()})text"}}' for p in paths)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "device_headers.inc").write_text(entries)
    return folder


class BuildPerInstructionSet(build_ext):
    def build_extensions(self) -> None:
        compile_one = self.compiler._compile
        scheduling = GCC_SCHEDULING if is_x86 and is_gcc(self.compiler.compiler_so[0]) else []

        def with_own_flags(obj: str, src: str, ext: str, args: Any, extra: Any, pp: Any) -> None:
            name = Path(src).name
            own = X86_FLAGS.get(name, []) + (scheduling if name == "avx2.cpp" else [])
            compile_one(obj, src, ext, args, extra + own, pp)

        self.compiler._compile = with_own_flags
        self.compiler.add_include_dir(str(embed_device_headers(Path(self.build_temp))))
        super().build_extensions()

    def run(self) -> None:
        if wheel := os.environ.get("FASTRARE_ENGINE_OF_WHEEL"):  # which spares CI a second build
            with ZipFile(wheel) as built:
                names = [name for name in built.namelist() if name.startswith("fastrare/_engine/")]
                built.extractall(members=names)
            return
        super().run()
        root, script = "." if self.inplace else self.build_lib, Path("tools/compile_kernels.py")
        if subprocess.run(
            [sys.executable, "-B", script.resolve()], cwd=root, check=False
        ).returncode:
            self.warn("The Numba kernels were not compiled, so the first estimate will do that.")


is_x86 = platform.machine().lower() in ("x86_64", "amd64")
sources = [p for p in sorted(Path("csrc").rglob("*.cpp")) if is_x86 or p.name not in X86_FLAGS]
ParallelCompile().install()
setup(
    ext_modules=[
        Pybind11Extension(
            "fastrare._engine._native",
            [str(p) for p in sources],
            depends=[str(p) for p in sorted(Path("csrc").rglob("*.*h"))],
            libraries=["dl", "pthread"],
            cxx_std=17,
            extra_compile_args=FLAGS,
        )
    ],
    cmdclass={"build_ext": BuildPerInstructionSet},
)

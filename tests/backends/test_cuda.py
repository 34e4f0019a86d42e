import ctypes
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import fastrare as fr
from fastrare.backends import cpu
from fastrare.backends.cuda import device, nvrtc
from fastrare.backends.cuda.source import print_module
from tests.checks import ROOT, normals
from tests.gpu.compiled import TRACEABLE, WIDE, programs, resources
from tests.gpu.emulation import shared_library
from tests.graph.spellings import problem_of
from tests.sieve.cases import CASES

EVERY_OPERATION = (
    "sqrt(abs(x1)) + cbrt(x2) + floor(x3) + ceil(x1) + exp(x2 / 3) + expm1(x3 / 3) + log(2 + sin(x1))"
    " + log1p(x2**2) + cos(x3) + arctan(x1) + tanh(x2) + asinh(x3) + expit(x1) + erf(x2) + erfc(x3)"
    " + log_ndtr(x1) + ndtri(0.1 + 0.8 * ndtr(x2)) + gammaln(3 + tanh(x3)) + abs(x1)**1.3 + arctan2(x2, x3)"
    " + where(x1 < x2, min(x1, x3), max(x2, -x3)) / (2 + x1 * x1) - 5"
)
MIXING = np.random.default_rng(0).normal(size=(9, 7))
PROBLEMS = {name: fr.problems.get(name) for name in TRACEABLE} | {
    "every operation": fr.Problem(EVERY_OPERATION),
    "a product": fr.Problem(lambda x: 12 - np.abs(x @ MIXING).max(axis=1), dim=9),
    **{name: problem_of(name) for name in ("tails", "splines", "contact", "transfer_function")},
    **WIDE,
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_source_compiles_to_a_cubin_with_no_spills(name):
    problem = PROBLEMS[name]
    cubin, log = nvrtc.compile_cubin(print_module(*programs(problem)).source, nvrtc.Target(80))
    assert cubin.startswith(b"\x7fELF")
    assert {spilt for _, spilt in resources(log).values()} == {0}


@pytest.mark.parametrize(
    ("name", "rough"), [*((name, True) for name in PROBLEMS), ("leaf", False), ("a product", False)]
)
def test_the_same_source_on_the_host_counts_as_the_engine_does(driver, name, rough):
    problem = PROBLEMS[name]
    state = fr.definition.limit_state.LimitState(problem)
    # The catalogue's own limits are too rare for a short run, so the median is tried too.
    median = float(
        np.median(state.outputs(np.random.default_rng(0).normal(size=(99, problem.dim))))
    )
    common = fr.Problem(problem.g, inputs=problem._inputs.values, fails_below=median)
    exact, screen = programs(common, rough)
    half = 10_000 if problem.dim < 1000 else 1000
    span = 2**32 - half - 1, 2**32 + half
    wanted = cpu.backend().count(exact, None, 7, 0, *span, 20_000)
    found = device.Kernel(device.open_gpu(0), exact, screen).count(7, *span, 20_000)
    assert wanted.hits > half / 5 and (found.hits, found.failing) == (wanted.hits, wanted.failing)


@pytest.mark.parametrize(
    "g",
    [
        "3 - x1",
        "x1 - 1",
        "(1e8 + 3) - (1e8 + x1)",
        "1e30 / exp(40 * x1) - 1e-18",
        "(2.1e11 + 8e9 * x1)**4 - 1.2e45",
        "exp(-24 * x1) * exp(12 * x1)**2 * (3.7 - x1)",
        "8 - exp2(min(x1 + 3, 3))",  # more ties than one launch can list
    ],
)
def test_a_golden_run_gives_the_cpu_result(driver, g):
    on_gpu, on_cpu = (
        fr.golden(fr.Problem(g), 1_500_001, rng=0, device=name) for name in ("cuda", "cpu")
    )
    assert "stand-in" in on_gpu.backend
    assert on_cpu.hits == fr.golden(fr.Problem(g, trace=False), 1_500_001, rng=0).hits
    assert on_gpu.hits == on_cpu.hits and np.array_equal(on_gpu.failures, on_cpu.failures)
    assert fr.estimate(fr.Problem(g), 1_500_001, "mc", rng=0, device="auto").hits == on_cpu.hits


def test_a_nan_is_named(driver):
    messages = []
    for name in ("cuda", "cpu"):
        with pytest.raises(fr.ModelError, match="NaN") as error:
            fr.golden(fr.Problem("sqrt(4 - x1) + 1"), 10**6, rng=0, device=name)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("start", [0, 2**32 - 300_001, 2**33 - 7, 2**62 + 1])
def test_each_sample_is_covered_once(driver, start):
    kernel = device.Kernel(device.open_gpu(0), *programs(fr.Problem("x1 - 100")))
    assert kernel.count(0, start, start + 600_003, 10**6).failing == list(
        range(start, start + 600_003)
    )


def test_launches_tile_a_range_far_beyond_32_bits(driver):
    kernel = device.Kernel(device.open_gpu(0), *programs(fr.Problem("x1 - 100")))
    driver.run_dry(1, ctypes.c_uint64(5))
    driver.dry_end.restype = ctypes.c_uint64
    assert kernel.count(0, 5, 10**13, 0).hits == 10**13 - 5
    assert driver.dry_end() == 10**13


CALLS = (
    "cuInit cuDriverGetVersion cuDeviceGetCount cuDeviceGet cuDeviceGetName cuDeviceGetAttribute "
    "cuDevicePrimaryCtxRetain "
    "cuCtxPushCurrent_v2 cuModuleLoadData cuModuleGetFunction cuMemAlloc_v2 cuMemsetD8_v2 cuLaunchKernel "
    "cuModuleGetGlobal_v2 cuMemcpyHtoD_v2 cuCtxSynchronize cuMemcpyDtoH_v2"
)


@pytest.mark.parametrize("call", CALLS.split())
def test_every_driver_failure_is_reported(driver, call):
    driver.fail_at(call.encode())
    with pytest.raises(fr.DeviceError, match=f"{call} failed with error 719: stand-in failure"):
        fr.golden(fr.Problem("3 - x1"), 1000, device="cuda")


def test_a_device_that_computes_wrongly_fails_its_self_check(driver):
    driver.skew_key(1)
    with pytest.raises(fr.DeviceError, match="self-check"):
        fr.golden(fr.Problem("3 - x1"), 1000, device="cuda")


def test_nothing_is_left_on_the_device(driver):
    before = driver.leaks()
    fr.golden(fr.Problem("3 - x1"), 1000, device="cuda")
    assert driver.leaks() <= before


def test_what_is_missing_is_named(driver, monkeypatch):
    problem = fr.Problem("3 - x1")
    with pytest.raises(fr.DeviceError, match="no GPU number 1"):
        fr.golden(problem, 1000, device="cuda:1")
    with pytest.raises(fr.DeviceError, match="not traced"):
        fr.golden(fr.Problem("3 - x1", trace=False), 1000, device="cuda")
    monkeypatch.setattr(device, "find_spec", lambda name: None)
    with pytest.raises(fr.DeviceError, match=r"fastrare\[gpu\]"):
        fr.estimate(problem, 1000, "nofis", device="cuda")
    monkeypatch.setattr(device, "DRIVER", "libabsent.so")
    device.open_gpu.cache_clear()
    with pytest.raises(fr.DeviceError, match="driver could not be loaded"):
        fr.golden(problem, 1000, device="cuda")
    assert any("ran on the CPU" in note for note in fr.golden(problem, 1000, device="auto").notes)


def test_cubins_are_cached_and_a_damaged_one_is_rebuilt(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    source = print_module(*programs(fr.Problem("3 - x1"))).source
    cubin = nvrtc.cached_cubin(source, nvrtc.Target(90))
    (path,) = tmp_path.glob("fastrare/*")
    path.write_bytes(path.read_bytes()[:-9])
    assert nvrtc.cached_cubin(source, nvrtc.Target(90)) == cubin
    monkeypatch.setattr(nvrtc, "compile_cubin", None)
    assert nvrtc.cached_cubin(source, nvrtc.Target(90)) == cubin


@pytest.mark.parametrize("name", [name for name in WIDE if "1,000" in name])
def test_the_source_stays_short_with_a_thousand_inputs(name):
    assert print_module(*programs(WIDE[name])).source.count("\n") < 900


@pytest.mark.parametrize("g", ["{} - x1 - 0.2 * x2**2", "x1 * {} + exp(x2 / 3) + 9"])
def test_a_new_constant_gives_the_same_source(g):
    first, second = (print_module(*programs(fr.Problem(g.format(k)))) for k in (3.1, 3.7))
    assert first.source == second.source and first.data != second.data


@pytest.mark.parametrize(
    "problem",
    [fr.Problem("7 - x1 - 0.1 * x2**2 + 0.2 * sin(x3)"), CASES["worst_of_equally_correlated"]()[0]],
)
def test_a_sieved_run_gives_the_cpu_result(driver, problem):
    on_gpu, on_cpu = (fr.golden(problem, 10**15, rng=0, device=name) for name in ("cuda", "cpu"))
    assert "sieved, drawn on cuda:0" in on_gpu.backend
    assert on_gpu.hits == on_cpu.hits > 100
    np.testing.assert_allclose(on_gpu.failures, on_cpu.failures, rtol=0, atol=1e-12)


def test_more_sieved_samples_than_the_device_holds_at_once(driver):
    state = fr.definition.limit_state.LimitState(fr.Problem("x1 * x2 - x3"))
    axes, along = (
        sparse.csr_array(([0.6, 0.8], [0, 2], [0, 2]), (1, 2001)),
        np.linspace(-5, 5, 9000),
    )
    u = normals(5, range(len(along)), 3)
    u += np.outer(along - u @ [0.6, 0, 0.8], [0.6, 0, 0.8])
    kernel = device.PointKernel(device.open_gpu(0), state.traced.kernel.program, 3)
    np.testing.assert_allclose(
        kernel.sift(5, axes, along[:, None]), state.outputs(u)[:, 0], atol=1e-12
    )


def test_a_long_rough_run_counts_as_the_cpu_and_decides_close_calls_with_few_waits(driver):
    """Its far samples need the generator's second level, and it has close calls in several chunks."""
    programs_ = programs(fr.Problem("min(4.2 - x1, abs(x2 - 1) - 1e-3)"))
    kernel, waits = device.Kernel(device.open_gpu(0), *programs_), driver.waits()
    found = kernel.count(3, 0, 10**7, 10**5)
    assert programs_[1].rough and driver.waits() == waits + 1 and found.rechecked > 10**5
    assert found.failing == cpu.backend().count(programs_[0], None, 3, 0, 0, 10**7, 10**5).failing


def test_a_dense_product_is_printed_with_its_inputs_in_registers():
    screen = print_module(*programs(WIDE["a product of 64 by 64"])).source.partition("screened(")[2]
    assert "fma(" in screen and "memory" not in screen


def test_triton_is_only_checked_where_it_is_used_and_its_errors_fall_back(driver, monkeypatch):
    def broken(gpu):
        raise RuntimeError("Failed to find C compiler")

    monkeypatch.setattr(device.Gpu, "torch_device", property(broken))
    problem = fr.Problem("3 - x1")
    assert not any("Triton" in n for n in fr.estimate(problem, 2000, "subset", device="auto").notes)
    notes = fr.estimate(problem, 2000, "cross-entropy", rng=0, device="auto").notes
    assert (
        "This ran on the CPU. Triton failed with RuntimeError: Failed to find C compiler" in notes
    )
    with pytest.raises(fr.DeviceError, match="Failed to find C compiler"):
        fr.estimate(problem, 2000, "cross-entropy", device="cuda")


FAKE_NVRTC = """extern "C" {
const char* nvrtcGetErrorString(int) { return ""; }
int nvrtcVersion(int* major, int* minor) { return *major = %d, *minor = %d, 0; }
int nvrtcGetNumSupportedArchs(int* count) { return *count = 2, 0; }
int nvrtcGetSupportedArchs(int* to) { return to[0] = %d, to[1] = 90, 0; }
}"""


def test_nvrtc_is_chosen_by_what_the_driver_and_the_gpu_take(tmp_path, monkeypatch):
    facts = (12, 4, 70), (13, 0, 75), (12, 9, 70)
    found = [nvrtc.Nvrtc(Path(shared_library(tmp_path, FAKE_NVRTC % each))) for each in facts]
    monkeypatch.setattr(nvrtc, "installed", lambda: found)
    targets = nvrtc.Target(90, 13), nvrtc.Target(90, 12), nvrtc.Target(70, 13)
    assert [nvrtc.suited_to(target).version for target in targets] == [(13, 0), (12, 9), (12, 9)]
    with pytest.raises(fr.DeviceError, match="cannot serve sm_90 under a driver for CUDA 11"):
        nvrtc.suited_to(nvrtc.Target(90, 11))


def test_the_check_of_a_gpu_runs_on_the_emulated_one(tmp_path):
    command = [ROOT / "tools/check-gpu", "--emulated", "--output", tmp_path / "gpu.md"]
    environment = os.environ | {"PYTHON": sys.executable, "TORCHDYNAMO_DISABLE": "1"}
    subprocess.run(command, env=environment, check=True)
    assert (tmp_path / "gpu.md").read_text().count("| --- |\n") == 4

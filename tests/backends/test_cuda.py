import ctypes

import numpy as np
import pytest

import fastrare as fr
from fastrare.backends import cpu
from fastrare.backends.cuda import device, nvrtc
from fastrare.backends.cuda.source import kernel_source
from tests.gpu.compiled import TRACEABLE, programs, resources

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
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_source_compiles_to_a_cubin_with_no_spills(name):
    problem = PROBLEMS[name]
    cubin, log = nvrtc.compile_cubin(kernel_source(*programs(problem), 2), 80)
    assert cubin.startswith(b"\x7fELF")
    assert {kernel: spilt for kernel, (_, spilt) in resources(log).items()} == {
        "screen": 0,
        "decide": 0,
    }


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_same_source_on_the_host_counts_as_the_engine_does(driver, name):
    problem = PROBLEMS[name]
    state = fr.definition.limit_state.LimitState(problem)
    # The catalogue's own limits are too rare for a short run, so the median is tried too.
    median = float(
        np.median(state.outputs(np.random.default_rng(0).normal(size=(99, problem.dim))))
    )
    common = fr.Problem(problem.g, inputs=problem._inputs.values, fails_below=median)
    exact, screen = programs(common)
    span = 2**32 - 10_001, 2**32 + 10_000
    wanted = cpu.backend().count(exact, None, 7, 0, *span, 20_000, 2)
    found = device.Kernel(device.open_gpu(0), exact, screen, 2).count(7, *span, 20_000)
    assert wanted.hits > 2000 and (found.hits, found.failing) == (wanted.hits, wanted.failing)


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
    kernel = device.Kernel(device.open_gpu(0), *programs(fr.Problem("x1 - 100")), 2)
    assert kernel.count(0, start, start + 600_003, 10**6).failing == list(
        range(start, start + 600_003)
    )


def test_launches_tile_a_range_far_beyond_32_bits(driver):
    kernel = device.Kernel(device.open_gpu(0), *programs(fr.Problem("x1 - 100")), 2)
    driver.run_dry(1, ctypes.c_uint64(5))
    driver.dry_end.restype = ctypes.c_uint64
    assert kernel.count(0, 5, 10**13, 0).hits == 10**13 - 5
    assert driver.dry_end() == 10**13


CALLS = (
    "cuInit cuDeviceGetCount cuDeviceGet cuDeviceGetName cuDeviceGetAttribute cuDevicePrimaryCtxRetain "
    "cuCtxPushCurrent_v2 cuModuleLoadData cuModuleGetFunction cuMemAlloc_v2 cuMemsetD8_v2 cuLaunchKernel "
    "cuCtxSynchronize cuMemcpyDtoH_v2"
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
    source = kernel_source(*programs(fr.Problem("3 - x1")), 2)
    cubin = nvrtc.cached_cubin(source, 90)
    (path,) = tmp_path.glob("fastrare/*")
    path.write_bytes(path.read_bytes()[:-9])
    assert nvrtc.cached_cubin(source, 90) == cubin
    monkeypatch.setattr(nvrtc, "compile_cubin", None)
    assert nvrtc.cached_cubin(source, 90) == cubin

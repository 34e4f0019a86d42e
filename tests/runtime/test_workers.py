import json
import os
import subprocess
import sys
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from distributed import Client, LocalCluster

import fastrare as fr
from tests.checks import outcome

pytestmark = pytest.mark.usefixtures("hasty_learning")


@pytest.fixture(scope="module")
def client():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["workers", "threads", "processes", "dask"])
def where(request):
    if request.param == "workers":
        yield {"workers": 3}
    elif request.param == "dask":
        yield {"executor": request.getfixturevalue("client")}
    else:
        with (
            ThreadPoolExecutor(3)
            if request.param == "threads"
            else ProcessPoolExecutor(2, get_context("spawn")) as pool
        ):
            yield {"executor": pool}


def test_the_result_does_not_depend_on_the_workers(where):
    traced, batched = (
        fr.Problem("3 - x1"),
        fr.Problem(lambda x: 2 - x[:, 0] * x[:, 1], dim=2, trace=False),
    )
    by_point = fr.Problem(
        lambda x: {"a": 2 - x[0], "b": 2 + x[1]}, dim=2, trace=False, vectorized=False
    )
    for problem, samples in (traced, 10**7), (batched, 10**5), (by_point, 300):
        assert outcome(fr.golden(problem, samples, rng=0, **where)) == outcome(
            fr.golden(problem, samples, rng=0)
        )
    for problem in (batched, by_point):
        runs = (fr.estimate(problem, 300, "subset", rng=0, **options) for options in (where, {}))
        assert outcome(next(runs)) == outcome(next(runs))


def test_one_seed_gives_one_count_on_any_number_of_workers():
    assert (
        len({fr.golden(fr.Problem("3 - x1"), 10**7, rng=0, workers=n).hits for n in (1, 2, 8)}) == 1
    )


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    "run", [fr.golden, lambda p, n, **options: fr.estimate(p, n, "mc", **options)]
)
def test_a_dask_worker_is_killed_mid_run(client, tmp_path, vectorized, run):
    mark, home = str(tmp_path / "killed"), os.getpid()

    def g(x):
        if (x[..., 0] > 2).any() and os.getpid() != home and not os.path.exists(mark):
            open(mark, "w").close()
            os.kill(os.getpid(), 9)
        return 1 - x[..., 0]

    problem = fr.Problem(g, dim=1, vectorized=vectorized)
    assert outcome(run(problem, 400, rng=0, executor=client)) == outcome(run(problem, 400, rng=0))
    assert os.path.exists(mark)


def test_the_command_reaches_a_scheduler(client):
    command = [
        sys.executable,
        "-m",
        "fastrare",
        "golden",
        "wave",
        "--samples",
        "1e6",
        "--seed",
        "0",
        "--json",
    ]
    found = json.loads(subprocess.check_output([*command, "--scheduler", client.scheduler.address]))
    assert "on workers" in found["backend"]
    assert found["hits"] == fr.golden(fr.problems.get("wave"), 10**6, rng=0).hits


def check_that_a_dead_worker_is_a_failed_call(**where):
    def g(x):
        if x[0] > 1.9:
            os._exit(1)
        return 1.0

    problem = fr.Problem(g, dim=1, vectorized=False, trace=False)
    result = fr.estimate(problem, 40, "lhs", rng=0, on_failure="bounds", **where)
    failed = result.details["failed_calls"]
    assert result.hits == len(failed) >= 1 and all(call["inputs"]["x1"] > 1.9 for call in failed)


def test_a_function_that_kills_its_process_is_a_failed_call():
    check_that_a_dead_worker_is_a_failed_call(workers=2)


def test_a_function_that_cannot_be_sent_runs_on_threads():
    lock = threading.Lock()
    problem = fr.Problem(lambda x: 1 - x[0] + lock.locked(), dim=1, vectorized=False, trace=False)
    assert any("threads" in note for note in fr.estimate(problem, 20, "mc", workers=2).notes)
    with pytest.raises(fr.InputError, match="executor must"):
        fr.estimate(problem, executor=2)


def test_a_users_loky_executor_outlives_a_dead_worker():
    from loky import ProcessPoolExecutor as Loky

    with Loky(2) as executor:
        check_that_a_dead_worker_is_a_failed_call(executor=executor)

"""Real simulators: python -m bench.simulators [STUDY …] [--runs 20]"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import fastrare as fr
from bench.papers import main
from bench.peers import openturns_score
from bench.report import table

EXAMPLES = Path(__file__).parent.parent / "examples"


def sram(runs):
    problem, rows = fr.load_problem(EXAMPLES / "sram/sram.toml"), []
    auto = fr.compare(problem, "auto", budget=5000, runs=runs, rng=0, keep_failures=1000)[0]
    shares = [sorted(mode.share for mode in result.modes)[-2:] for result in auto.results]
    subset = fr.compare(problem, "subset", budget=5000, runs=runs, rng=0)[0]
    for score in auto, subset, openturns_score("sram", problem, 12_000, max(runs // 4, 1)):
        rows.append([score.method, score.runs, round(score.calls), score.nrmse, score.coverage])
    both = [[f"{np.min(shares):.0%}", f"{np.max(shares):.0%}"]]
    modes = table(["the two modes' shares in `auto`'s runs: least", "most"], both)
    return table(["method", "runs", "calls", "nRMSE", "coverage"], rows) + modes


def speed(runs):
    """Each set-up in turn, again and again. A ratio is within one turn, as the machine's speed drifts."""
    problem, n = fr.load_problem(EXAMPLES / "sram/sram.toml"), 500
    with tempfile.TemporaryDirectory() as folder:

        def a_process_each():
            for row in np.random.default_rng(0).standard_normal((n // 10, problem.dim)):
                deck = problem.g.deck(dict(zip(problem.input_names, row, strict=True)))
                Path(folder, "deck.cir").write_text(deck)
                subprocess.run(
                    ["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, check=False
                )
            return n // 10

        def ours(**options):
            return fr.estimate(problem, n, "mc", rng=0, **options).calls

        Path(folder, ".spiceinit").write_text("set num_threads=1\n")
        cases = {
            "a process for each sample": a_process_each,
            "one worker and a journal": lambda: ours(journal=Path(folder, f"{time.time_ns()}.db")),
            "one worker": ours,
            "two workers": lambda: ours(workers=2),
        }
        times = {label: [] for label in cases}
        for _ in range(2 * runs):
            for label, case in cases.items():
                began = time.perf_counter()
                times[label].append(1e3 / case() * (time.perf_counter() - began))
    rows = [
        [label, np.median(ms), *np.quantile(np.divide(ms, times["one worker"]), [0.5, 0.25, 0.75])]
        for label, ms in times.items()
    ]
    head = ["SRAM cell, medians", "ms a call", "relative to one worker", "lower quartile", "upper"]
    return table(head, rows)


if __name__ == "__main__":
    main([sram, speed])

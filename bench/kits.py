"""The open kits: python -m bench.kits [STUDY …] [--runs 20]. First run examples/kits/fetch.py."""

import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.stats import binom, sem

import fastrare as fr
from bench.papers import main
from bench.report import on_all_cores, table
from bench.simulators import EXAMPLES
from fastrare.definition.files.toml import load_design
from tests.models.spice.test_kits import BINNED, KIT, mirrors


def mirror(runs):
    """ngspice draws for itself in a deck of many mirrors."""
    rows, n = [], 25 * runs
    for kit, (cards, device) in KIT.items():
        with tempfile.TemporaryDirectory() as folder:
            command = ["ngspice", "-b", mirrors(Path(folder), cards, device, n)]
            log = subprocess.run(command, cwd=folder, capture_output=True, text=True).stdout
            own = -1e6 * np.array(re.findall(r"^i\(v\d+\) = (\S+)", log, re.M), float)
            problem = fr.Problem(fr.Ngspice(mirrors(Path(folder), cards, device)))
            points = problem._inputs.physical(
                np.random.default_rng(0).normal(size=(n, problem.dim))
            )
            calls = (problem.g(**dict(zip(problem.input_names, x, strict=True))) for x in points)
            ours = -1e6 * np.array([outputs["i(v0)"] for outputs in calls])
        rows.append([kit, problem.dim, *(f"{y.mean():.2f} ± {y.std():.3f}" for y in (ours, own))])
    return table([f"{n} mirrors, µA", "inputs", "fastrare", "ngspice's own draws"], rows)


def speed(runs):
    """The first call includes reading the kit, and the check against plain ngspice."""
    with tempfile.TemporaryDirectory() as folder:
        binned = shutil.copytree(EXAMPLES / "sky130", Path(folder, "binned"))
        cell = (binned / "cell.inc").read_text()
        (binned / "cell.inc").write_text(re.sub(r"\.lib \S+", f".lib {BINNED}", cell))
        cases = {
            "hand-written models": EXAMPLES / "sram/sram.toml",
            "sky130, combined": EXAMPLES / "sky130/read.toml",
            "sky130, binned": binned / "read.toml",
        }
        rows = []
        for label, path in cases.items():
            began = time.perf_counter()
            fr.estimate(problem := fr.load_problem(path), 2, "mc")
            first = time.perf_counter() - began
            rates = [500 / fr.estimate(problem, 500, "mc").seconds for _ in range(runs)]
            rows.append([label, problem.dim, first, round(np.median(rates))])
    return table(
        ["a six-transistor sweep", "inputs", "s to the first call", "calls a second"], rows
    )


def cell(runs):
    problem = fr.load_problem(EXAMPLES / "sky130/read.toml")
    score = fr.compare(problem, "auto", budget=2000, runs=runs, rng=0, keep_failures=1000)[0]
    worst = max(abs(result.probability / problem.reference - 1) for result in score.results)
    both = sum(sum(mode.share > 0.25 for mode in each.modes) == 2 for each in score.results)
    head = ["sky130 read margin", "runs", "calls", "nRMSE", "worst error", "runs with both modes"]
    return table(head, [["auto", runs, round(score.calls), score.nrmse, worst, both]])


def column(runs):
    problem = fr.load_problem(EXAMPLES / "sky130/column.toml")
    score = fr.compare(problem, "auto", budget=2000, runs=runs, rng=0)[0]
    head = ["sky130 column", "inputs", "runs", "calls", "nRMSE", "warned"]
    return table(head, [["auto", problem.dim, runs, round(score.calls), score.nrmse, score.warned]])


CORNERS = ["tt_mm", "ss_mm", "ff_mm", "sf_mm", "fs_mm"]
GRID = {"corner": CORNERS, "vdd": [1.62, 1.8, 1.98], "temperature": [-40, 25, 125]}
WORST = {"corner": "sf_mm", "vdd": 1.62, "temperature": 125}
ONE_CORNER = 100  # calls
DIES = 40


def _over_corners(seed):
    cell = fr.load_problem(EXAMPLES / "sky130/signoff.toml")
    found = fr.sweep(cell, GRID, 5 * ONE_CORNER, rng=seed)
    return (
        found.worst == WORST,
        found.result.sigma,
        fr.estimate(cell.replace(WORST), ONE_CORNER, rng=seed).sigma,
    )


def corners(runs):
    """Beside 10,000 calls of line sampling at the worst corner."""
    worst = fr.load_problem(EXAMPLES / "sky130/signoff.toml").replace(WORST)
    exact = fr.estimate(worst, 10_000, "line-sampling", rng=0, workers=2).sigma
    is_found, *sigmas = np.transpose(on_all_cores(_over_corners, [(seed,) for seed in range(runs)]))
    swept, alone = ([np.median(errors := np.abs(own - exact)), errors.max()] for own in sigmas)
    rows = [["45 corners", 5 * ONE_CORNER, *swept, f"{is_found.sum():.0f} of {runs}"]]
    rows.append(["the worst alone", ONE_CORNER, *alone, ""])
    return table(
        [
            f"sky130 cell, {exact:.3f}σ at worst",
            "calls",
            "error in σ: median",
            "worst",
            "corner found",
        ],
        rows,
    )


def _by_lines(problem, calls):
    return fr.estimate(problem, calls, "line-sampling", rng=0, workers=2)


def _nested_loss(comparator, cells, die):
    drawn = np.random.default_rng(die).standard_normal(comparator.dim)
    values = dict(
        zip(comparator.input_names, comparator._inputs.physical(drawn[None])[0], strict=True)
    )
    on_it = comparator.replace({name: values[name] for name in comparator.shared})
    return -np.expm1(-cells * fr.estimate(on_it, 400, "sorm", rng=0).probability)


def chips(runs):
    """The tutorial's two yields. Its cell is checked by line sampling and the binomial law, and
    its comparator by SORM on each of some dies, drawn plainly."""
    worst = fr.load_problem(EXAMPLES / "sky130/signoff.toml").replace(WORST)
    array, lines = (
        {"cells": 72 * 2**20, "word": 72, "corrects": 1, "spares": 4},
        _by_lines(worst, 10_000),
    )
    losses = [binom.sf(4, 2**20, binom.sf(1, 72, p)) for p in (lines.probability, *lines.interval)]
    stage = fr.Ngspice(EXAMPLES / "gf180/comparator.cir", corner="statistical")
    comparator = fr.Problem(stage, fails_below={"offset": -0.025}, fails_above={"offset": 0.025})
    by_die = [_nested_loss(comparator, 4096, die) for die in range(DIES)]
    rows = []
    for name, problem, chip, loss, reach in (
        ("sky130, 64 Mbit", worst, array, losses[0], (losses[2] - losses[1]) / 2),
        (
            "4,096 comparators on gf180",
            comparator,
            {"cells": 4096},
            np.mean(by_die),
            2 * sem(by_die),
        ),
    ):
        found = [
            fr.array_yield(problem, **chip, budget=2000, rng=k, workers=2) for k in range(runs)
        ]
        own = [each.loss for each in found]
        rows.append([name, min(own), max(own), f"{loss:.3g} ± {reach / loss:.0%}"])
    return table(["loss from 2,000 calls", "least", "most", "by another method"], rows)


def area(runs):
    """The three widths of `examples/sky130/area.toml`, and line sampling at the cheapest run's."""
    cell = fr.load_problem(EXAMPLES / "sky130/area.toml")
    design = load_design(EXAMPLES / "sky130/area.toml")[0]
    found = [
        fr.optimize(cell, design.optimize, design.cost, budget=500, rng=seed, workers=2)
        for seed in range(runs)
    ]
    best = min(found, key=lambda each: each.cost)
    check = _by_lines(cell.replace(best.values), 5000)
    row = [*best.values.values(), best.cost, max(each.cost for each in found), f"{check.sigma:.3f}"]
    head = [f"{name}, µm" for name in best.values]
    return table([*head, "their sum", "the dearest run's", "σ by line sampling"], [row])


if __name__ == "__main__":
    main([mirror, speed, cell, column, corners, chips, area])

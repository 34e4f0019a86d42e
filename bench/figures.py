"""Draws the manual's figures: python -m bench.figures [FOLDER]"""

import sys
from pathlib import Path

import fastrare as fr

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/figures")
folder.mkdir(exist_ok=True)
for name in ("leaf", "band", "wave", "fork", "ring"):
    problem = fr.problems.get(name)
    result = fr.estimate(problem, 400_000, fr.NOFIS(couplings=8, width=48), rng=0)
    fr.plots.proposal(problem, result).savefig(folder / f"{name}.png", dpi=80)
fr.plots.training(result).savefig(folder / "training.png", dpi=80)
methods = ["auto", "subset", "cross-entropy", "nofis", "rein"]
tables = [
    fr.compare(["leaf", "levy"], methods, budget=n, runs=5, rng=0) for n in (3000, 10_000, 30_000)
]
fr.plots.error_against_calls(tables).savefig(folder / "error.png", dpi=80)

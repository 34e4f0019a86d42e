"""Draws the manual's figures: python -m bench.figures [FOLDER]"""

import sys
from pathlib import Path

import fastrare as fr

# Levels and temperature. The defaults keep a proposal wide, which hides a thin region's shape.
SETTINGS = {
    "leaf": (None, None),
    "band": ([(4, 20.25), (9, 20.25), (13, 20.25), (16, 20.25)], 2),
    "wave": ([4.9, 3, 1, 0.001], 2),
    "fork": ([0.005, -0.2, -0.6], 10),
    "ring": ([24, 16, 8, 0], 2),
}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "docs/figures")
folder.mkdir(exist_ok=True)
for name, (levels, temperature) in SETTINGS.items():
    problem = fr.problems.get(name)
    method = fr.NOFIS(levels=levels, temperature=temperature, couplings=8, width=48)
    result = fr.estimate(problem, 400_000, method, rng=0)
    fr.plots.proposal(problem, result).savefig(folder / f"{name}.png", dpi=80)
fr.plots.training(result).savefig(folder / "training.png", dpi=80)
methods = ["auto", "subset", "cross-entropy", "nofis", "rein"]
tables = [
    fr.compare(["leaf", "levy"], methods, budget=n, runs=5, rng=0) for n in (3000, 10_000, 30_000)
]
fr.plots.error_against_calls(tables).savefig(folder / "error.png", dpi=80)

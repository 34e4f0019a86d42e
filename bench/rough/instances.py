"""Numbered instances of a kind, with references from golden runs, and how a result is judged."""

import json
import tempfile
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np

import fastrare as fr
from bench.peers import by_openturns

REFERENCE_COV = 0.012
MOST_SAMPLES = 10**9
CACHE = Path(tempfile.gettempdir()) / "fastrare-rough"
OPENTURNS = {
    "SubsetSampling": "subset sampling",
    "NAIS": "NAIS",
    "StandardSpaceCrossEntropyImportanceSampling": "cross-entropy",
}
SILENT = 1.25  # how far beyond its interval an unwarned answer is silently wrong


class Outcome(NamedTuple):
    ratio: float  # of the estimate to the reference
    covers: bool
    warns: bool
    is_silently_wrong: bool
    width: float  # the interval's top over its bottom
    seconds: float

    @property
    def error(self):
        """The factor that it is off by, less 1."""
        return max(self.ratio, 1 / self.ratio) - 1


def model_of(kind, number):
    return kind(np.random.default_rng([zlib.crc32(kind.__name__.encode()), number, 2]))


def reference(model):
    """The probability, and its CoV."""
    values = model.g(np.random.default_rng(0).normal(0, 3, (500, model.dim))).astype(np.float32)
    stored = CACHE / f"{zlib.crc32(values.tobytes())}.json"
    if not stored.exists():
        problem = fr.Problem(model.g, dim=model.dim)
        found = fr.golden(
            problem, MOST_SAMPLES, rng=0, target_cov=REFERENCE_COV, sieve=False, threads=1
        )
        CACHE.mkdir(exist_ok=True)
        stored.write_text(json.dumps([found.probability, found.cov]))
    return json.loads(stored.read_text())


def black_box(model, seed):
    own = np.random.default_rng([seed, 7])

    def g(u):
        return model.g(np.hstack([u, own.normal(size=(len(u), model.private))]))

    return fr.Problem(g, dim=model.dim - model.private, trace=False)


def judged(result, probability, cov):
    """The interval covers if it does so once the reference's own error is added to it."""
    found = max(np.nan_to_num(result.probability), 1e-300)
    low, high = (max(end, 1e-300) for end in result.interval or (found, found))
    reach = np.hypot(np.log((high if probability > found else low) / found), 1.96 * cov)
    covers = abs(np.log(probability / found)) <= reach or low <= probability <= high
    is_far_out = max(low / probability, probability / high) > SILENT
    warns = bool(result.warnings)
    return Outcome(
        found / probability, bool(covers), warns, is_far_out and not warns, high / low,
        result.seconds,
    )  # fmt: skip


def outcome(kind, number, budget, method="auto"):
    model = model_of(kind, number)
    problem, (probability, cov) = black_box(model, number), reference(model)
    if method in OPENTURNS:
        problem.reference = probability
        return judged(by_openturns(method, problem, budget, number), probability, cov)
    return judged(fr.estimate(problem, budget, method, rng=number, threads=1), probability, cov)

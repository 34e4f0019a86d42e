"""Lets a larger budget continue a journal's run: the old budget is spent as before, and then the rest."""

import math
from dataclasses import Field, fields, is_dataclass, replace
from typing import Any

import numpy as np

from fastrare.methods.base import Method
from fastrare.results.estimates import Estimate, from_moments
from fastrare.runtime.journal.database import RESTART, Journal
from fastrare.runtime.journal.replay import Diverged, Following
from fastrare.runtime.run import Run

LEAST_STAGE = 300


def run_key(method: Method, target_cov: float | None) -> str:
    """What, with the seed, decides which points a run asks for."""
    settings = [f"{name}={_described(value)!r}" for name, value in _settings(method).items()]
    if target_cov:
        settings.append(f"target_cov={target_cov!r}")
    return " ".join([method.name, *settings])


def _settings(method: Method) -> dict[str, Any]:
    known: tuple[Field[Any], ...] = fields(method) if is_dataclass(method) else ()
    return {f.name: value for f in known if (value := getattr(method, f.name)) is not f.default}


def _described(value: Any) -> Any:
    return "…" if callable(value) or hasattr(value, "log_prob") else value


def repeatable(method: Method) -> bool:
    """Whether `run_key` tells all its settings, which it cannot for a function or a flow."""
    return all(_described(value) is value for value in _settings(method).values())


def in_stages(method: Method, run: Run, journal: Journal | None) -> Estimate:
    evaluator = run.evaluator
    if journal is None or method.nested:
        return method._run(run)
    budget = evaluator.remaining
    stored: list[int] = journal.progress or []
    ends = [end for end in stored if end <= budget]
    if ends == stored and budget not in ends:
        journal.save_progress([*ends, budget])
    elif budget not in ends and evaluator.dispatcher.replay:  # a smaller run than the stored one
        evaluator.dispatcher.replay.following = Following.SAME_POINTS
    found, spent = None, 0
    try:
        if journal.fact(journal.run_key(RESTART)) is not None:
            raise Diverged
        for end in sorted({*ends, budget}):
            with evaluator.limited(end - evaluator.calls):
                found = _continued(method, run, found, spent)
            spent = evaluator.calls
    except Diverged:
        from fastrare.resume.recovery import finish_from_journal  # which needs Numba

        return finish_from_journal(method, run, journal, budget)
    return found or method._run(run)


def _continued(method: Method, run: Run, before: Estimate | None, spent: int) -> Estimate:
    evaluator = run.evaluator
    if before is None:
        return method._run(run)
    if run.target_cov and before.cov is not None and before.cov <= run.target_cov:
        return before
    if continued := method._continue(run, before):
        return continued
    if evaluator.remaining < max(method.least_budget, min(LEAST_STAGE, spent)):
        return before.noted("The added budget is too small to go on with.")
    later = method._run(replace(run, seed=int(run.random.integers(2**53))))
    parts = [(before, spent), (later, evaluator.calls - spent)]
    sound = [part for part in parts if part[0].kind == "estimate" and not part[0].warnings]
    if len(sound) < 2:
        kept = max(sound or parts, key=lambda part: (part[0].probability > 0, part[1]))[0]
        return kept.noted(
            "The added budget went into a second run, and this is the sounder of the two."
        )
    shares = np.array([each.probability * calls / evaluator.calls for each, calls in parts])
    cov = math.hypot(*(shares / shares.sum() * [each.cov for each, _ in parts]))
    # The wider of the two intervals, relative to its CoV, tells how few degrees of freedom there are.
    pooled = from_moments(
        float(shares.sum()), cov, min(map(_freedom, (before, later))), failures=later.failures
    )
    return pooled.noted(
        "The added budget went into a second run, and the two are pooled.", **later.details
    )


def _freedom(estimate: Estimate) -> float:
    high = (estimate.interval or (0, 1))[1]
    quantile = math.log(high / estimate.probability) / max(
        math.sqrt(math.log1p((estimate.cov or 0) ** 2)), 1e-300
    )
    return 2.5 / max(quantile - 1.96, 1e-3) + 1  # from t ≈ 1.96 + 2.5 / (ν − 1)

"""Whether a result meets its target, in words."""

from statistics import NormalDist
from typing import Literal, NamedTuple

from fastrare.results.result import Result


class Verdict(NamedTuple):
    kind: Literal["met", "missed", "open"]
    words: str
    reason: str


def sigma_of(probability: float) -> float:
    return -NormalDist().inv_cdf(min(max(probability, 1e-300), 1 - 1e-16))


def verdict(result: Result, target: float) -> Verdict:
    """A target is met or missed only if the whole interval says so, and no warning stands."""
    if result.interval is None:
        return Verdict("open", "Not settled", "The method gives no error bar.")
    low, high = result.interval
    interval = "proved interval" if result.details.get("proved") else "95% interval"
    if low <= target < high:
        return Verdict("open", "Too close to call", f"The {interval} includes the target.")
    met = high <= target
    reason = f"The whole {interval} is {'below' if met else 'above'} the target probability."
    if result.warnings:
        words = f"Seems to {'meet' if met else 'miss'} the target"
        return Verdict("open", words, f"{reason} A warning puts that interval in doubt.")
    if met:
        return Verdict("met", "Meets the target", reason)
    return Verdict("missed", "Misses the target", reason)

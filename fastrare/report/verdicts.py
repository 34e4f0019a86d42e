"""Whether a result meets its target, in words."""

from typing import Literal, NamedTuple

from fastrare.base.intervals import sigma_of


class Verdict(NamedTuple):
    """A headline for the report, and the reason for it."""

    kind: Literal["met", "missed", "open"]
    words: str
    reason: str


def finite_sigma(probability: float) -> float:
    return sigma_of(min(max(probability, 1e-300), 1 - 1e-16))


def verdict(
    ends: tuple[float, float] | None, is_proved: bool, has_warnings: bool, target: float
) -> Verdict:
    """A target is met or missed only if the whole interval says so, and no warning stands."""
    if ends is None:
        return Verdict("open", "Not settled", "The method gives no error bar.")
    low, high = ends
    interval = "proved interval" if is_proved else "95% interval"
    if low <= target < high:
        return Verdict("open", "Too close to call", f"The {interval} includes the target.")
    met = high <= target
    reason = f"The whole {interval} is {'below' if met else 'above'} the target probability."
    if has_warnings:
        words = f"Seems to {'meet' if met else 'miss'} the target"
        return Verdict("open", words, f"{reason} A warning puts that interval in doubt.")
    if met:
        return Verdict("met", "Meets the target", reason)
    return Verdict("missed", "Misses the target", reason)

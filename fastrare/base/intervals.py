"""A probability's 95% confidence intervals, and its sigma level."""

import math
from statistics import NormalDist

NORMAL_95 = 1.96


def sigma_of(probability: float) -> float:
    """The sigma level, or reliability index: −Φ⁻¹(probability)."""
    if not 0 < probability < 1:
        return math.inf if probability <= 0 else -math.inf
    return -NormalDist().inv_cdf(probability)


def binomial(hits: int, samples: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) interval."""
    from scipy.special import betaincinv, gammaincinv

    if samples == 0:
        return 0.0, 1.0
    if hits > samples / 2:
        low, high = binomial(samples - hits, samples)
        return 1 - high, 1 - low

    def quantile(a: int, b: int, level: float) -> float:
        # SciPy's beta quantile loses digits when b dwarfs a; there the gamma limit has them all.
        if b > 1e6 * a:
            return -math.expm1(-gammaincinv(a, level) / (b + (a - 1) / 2))
        return float(betaincinv(a, b, level))

    low = quantile(hits, samples - hits + 1, 0.025) if hits else 0.0
    return low, quantile(hits + 1, samples - hits, 0.975)


def share(value: float, size: float) -> tuple[float, float]:
    """The same for a share of `size` independent samples, which need not be a whole number."""
    from scipy.special import betaincinv

    own, rest = value * size, (1 - value) * size
    low = float(betaincinv(own, rest + 1, 0.025)) if own > 1e-9 else 0.0
    return low, float(betaincinv(own + 1, rest, 0.975)) if rest > 1e-9 else 1.0


def log_half_width(cov: float) -> float:
    """Of a 95% interval on the log scale, given the CoV of a lognormal error."""
    return NORMAL_95 * math.sqrt(math.log1p(cov * cov))


def binomial_cov(hits: int, samples: int) -> float:
    return math.sqrt((1 - hits / samples) / hits) if hits else math.inf


def log_student(probability: float, cov: float, freedom: float) -> tuple[float, float]:
    """A t interval on the log scale, where the error of a positive estimate is nearly normal."""
    from scipy.special import stdtrit

    half = min(float(stdtrit(max(freedom, 2.0), 0.975)) * math.sqrt(math.log1p(cov * cov)), 300)
    return probability * math.exp(-half), min(1.0, probability * math.exp(half))

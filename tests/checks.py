"""Tolerances from theory, shared by the statistical tests."""

from scipy.stats import binom

FALSE_ALARM = 1e-5  # the chance that one check fails on correct code


def assert_count(result, probability):
    low, high = binom.interval(1 - FALSE_ALARM, result.calls, probability)
    assert low <= result.hits <= high, f"{result.hits} hits, expected {low:g} to {high:g}"


def codes(result):
    return [warning.code for warning in result.warnings]

"""Benchmark problems with reference values."""

from fastrare.problems.catalogue import get, names

__all__ = ["get", "names"]

"""Benchmark problems with reference values."""

from fastrare.problems import darcy
from fastrare.problems.catalogue import get, names

__all__ = ["darcy", "get", "names"]

"""How a sieve's draws are told to fail."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Judge(NamedTuple):
    """`fails` says which of some samples do.

    A GPU can `sift` them first. From the generator's key, the axes as a sparse matrix and the
    samples' coordinates on those, it draws each in full and gives a verdict, which is 0 if it is safe.
    """

    fails: Callable[[np.ndarray], np.ndarray]
    sift: Callable[[int, Any, np.ndarray], np.ndarray] | None = None

"""Seeds. Every run has an integer seed, and every random number follows from it."""

import secrets
from numbers import Integral

import numpy as np

from fastrare.base.errors import InputError

Rng = int | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None


def resolve_seed(rng: Rng) -> int:
    """The seed that reproduces a run. Drawn ones have 53 bits, which any JSON reader keeps."""
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    if isinstance(rng, Integral) and not isinstance(rng, bool) and rng >= 0:
        return int(rng)
    raise InputError(f"rng must be an integer from 0 up, a NumPy Generator or None, not {rng!r}.")


def philox_key(seed: int) -> int:
    return int(np.random.SeedSequence(seed).generate_state(1, np.uint64)[0])

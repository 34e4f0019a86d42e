"""Keeps the methods' matrix products on one thread.

They are too small to gain from more, and their rounding would depend on the number of cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

_before: ContextVar[tuple[tuple[Any, int], ...]] = ContextVar("threads before", default=())


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (loads the BLAS that Numba calls)
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def _threads(settings: tuple[tuple[Any, int], ...]) -> Iterator[None]:
    before = tuple((library, library.get_num_threads()) for library, _ in settings)
    for library, count in settings:
        library.set_num_threads(count)
    token = _before.set(before)
    try:
        yield
    finally:
        _before.reset(token)
        for library, count in before:
            library.set_num_threads(count)


def one_thread(wanted: bool = True) -> Any:
    return _threads(tuple((library, 1) for library in _libraries()) if wanted else ())


def as_the_user_set_it() -> Any:
    """For the time that the user's own g runs."""
    return _threads(_before.get())

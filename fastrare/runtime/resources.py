"""What a run holds while it lasts: its journal, its workers, and a simulator's processes."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fastrare.backends.generator import Samples
from fastrare.base.errors import InputError
from fastrare.base.rng import Rng, resolve_seed
from fastrare.definition.acceptance import check_unchanged
from fastrare.definition.limit_state import GraphDiffers, LimitState
from fastrare.runtime.journal.database import Journal
from fastrare.runtime.journal.identity import identity
from fastrare.runtime.journal.migration import migrate, numbered_samples
from fastrare.runtime.journal.same_model import same_model
from fastrare.runtime.workers import Workers

Where = str | os.PathLike[str]


@dataclass(frozen=True)
class Resources:
    """The seed, journal and workers of one run."""

    seed: int
    journal: Journal | None
    workers: Workers | None
    dim: int

    @cached_property
    def samples(self) -> Samples:
        """Of plain Monte Carlo."""
        return numbered_samples(self.journal, self.seed, self.dim)


@contextmanager
def open_resources(
    state: LimitState,
    name: str,
    rng: Rng,
    journal: Where | None,
    workers: int | None,
    executor: Any,
    shared: Any,
    designs: Sequence[Mapping[str, float]] = (),
) -> Iterator[Resources]:
    """The workers get `shared`, unless it is None.

    `name` tells the run from others in the journal. `designs` are the extremes of the constants that
    differ from call to call.
    """
    workers = Workers.checked(workers, executor)
    with ExitStack() as stack:
        seed, opened, pool = resolve_seed(rng), None, None
        if not isinstance(journal, str | os.PathLike | None):
            raise InputError(f"journal must be a path, not {journal!r}.")
        stack.callback(state.model.close)
        state.notes += state.model.verify(designs) + check_unchanged(state.problem, designs)
        event = state.problem._event
        name += event.part + "".join(f" given {each!r}" for each in event.observed)
        if journal is not None:
            opened = Journal(journal, identity(state, list(designs[0]) if designs else []))
            stack.callback(opened.close)
        if shared is not None and (executor is not None or (workers or 1) > 1):
            pool = Workers(shared, workers, executor, threads=bool(state.model.label))
            stack.callback(pool.close)
            state.notes += pool.notes
            stack.callback(state.model.close)  # first, as the workers wait for its calls
        if opened:
            stack.enter_context(same_model(opened, state, pool if shared is state.model else None))
            migrate(opened, state.dim)
            if rng is None and (stored := opened.last_seed(name)) is not None:
                seed = stored
            opened.begin(name, seed)
            state.notes += opened.notes
        try:
            yield Resources(seed, opened, pool, state.dim)
        except GraphDiffers:
            if opened:
                opened.forget_run()
            raise

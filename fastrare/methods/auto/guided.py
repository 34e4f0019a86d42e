"""The two-phase estimate under a process or a system of members."""

from dataclasses import dataclass, replace

from fastrare.errors import Caveat
from fastrare.importance.second_opinion import cross_check
from fastrare.importance.two_phase import Source, TwoPhase, TwoPhaseSums
from fastrare.mcmc.subset import pooled
from fastrare.methods.auto.explore import by_subset
from fastrare.methods.auto.finish import EARLY_NOTE, FINEST_COV, NOISY_NOTE, VAST_BUDGET
from fastrare.methods.auto.schedule import working_size
from fastrare.methods.auto.state import UNSURE
from fastrare.results.estimates import Estimate, Point
from fastrare.runtime.run import Run
from fastrare.surrogates.learnt import LearntGuide

LEAST_CALLS = 64  # that test the guide before a target may end the run
OPINION_SIZE, LEAST_OPINION_SIZE = (
    0.6,
    700,
)  # of the working size; below the second it shows nothing
POOL_WORK, POOL_A_CALL = 1.5e8, (4, 400)  # in a surrogate's `cost`; the least and the most


@dataclass(frozen=True)
class Guided:
    guide: LearntGuide
    source: Source
    guessed: tuple[float, float] | None  # the integral of the guide's guesses, and its CoV
    misclassified: float  # the guesses' squared error, over the probability
    about: str
    warnings: tuple[Caveat, ...] = ()
    convergence: tuple[Point, ...] = ()
    is_noisy: bool = False  # whether no surrogate would misclassify less
    modes: int = 1  # that it is known to have
    opinion: Estimate | None = None
    sums: TwoPhaseSums | None = None  # so far, which a larger budget can add to


def missed_region(why: str) -> Caveat:
    return Caveat("missed-region", f"{why}, so the estimate may be too low. Raise the budget.")


def finish_guided(run: Run, guided: Guided, work: float = POOL_WORK) -> Estimate:
    evaluator, learnt = run.evaluator, guided.guide.learnt
    evaluator.stop_history()
    opinion = guided.opinion or _second_opinion(run)
    sums = guided.sums or TwoPhaseSums(evaluator.calls, guided.guessed)
    pool = work / learnt.cost / evaluator.remaining / (3 if guided.guessed else 1)
    stage = TwoPhase(
        evaluator,
        guided.source,
        guided.guide,
        pool_per_call=int(min(max(pool, POOL_A_CALL[0]), POOL_A_CALL[1])),
        sums=sums,
        final=True,
        warnings=guided.warnings,
        space=learnt.space,
        least_calls=LEAST_CALLS,
    )
    finest = max(FINEST_COV, 1.1 * guided.guessed[1] if guided.guessed else 0)
    found = stage.run(
        run.random, run.target_cov or (finest if evaluator.remaining > VAST_BUDGET else None)
    )
    if evaluator.remaining and not run.target_cov:
        found = found.noted(EARLY_NOTE.format(finest))
    if guided.is_noisy and guided.misclassified > UNSURE:
        found = found.noted(NOISY_NOTE)
    found = found.noted(
        f"The surrogate was {guided.about}.",
        surrogate_error=float(learnt.noises.max()),
        misjudged=guided.misclassified,
        pilots=[probability for _, probability, _ in guided.convergence],
    )
    state = replace(guided, sums=sums, opinion=opinion)
    found = replace(found, convergence=guided.convergence, stand_in=learnt.stand_in, state=state)
    return cross_check(found, opinion, unbiased=True) if opinion and found.probability else found


def _second_opinion(run: Run) -> Estimate | None:
    """A short subset run, which needs no surrogate. Its levels also give the tail short of the limit."""
    size = int(OPINION_SIZE * working_size(run))
    if size < LEAST_OPINION_SIZE or run.target_cov:
        return None
    return pooled([by_subset(run, size)], [1])

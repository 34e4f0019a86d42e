"""Learns the shared processes, and ends a slice with true calls where the budget allows."""

import math
from collections.abc import Sequence

from fastrare.design.shared import Shared
from fastrare.design.space import Setting
from fastrare.design.study import Study
from fastrare.methods.auto import schedule
from fastrare.methods.auto.by_process import HOPELESS, audited, guided_by, is_noisy
from fastrare.methods.auto.guided import POOL_WORK, finish_guided
from fastrare.methods.auto.method import with_basis
from fastrare.methods.kriging.learning import BATCH
from fastrare.methods.kriging.method import MOST_CALLS, Kriging, on_the_model
from fastrare.results.result import Result

LEAST_CORRECTING = 48  # calls of a slice, below which its interval rests on the processes
LEARNING_SHARE, LEARNING_CALLS = 0.5, 360  # the most, where calls are kept for correcting
GROWTH, SLOW_GROWTH = 0.45, 0.2  # of the calls in a round; the second where all go into learning
SURE = 2e-3  # the share of failures in doubt at which learning ends
LEAST_LEARNT = 60  # calls, before a slice is believed to have no failure region
AUDIT_SHARE = 0.25  # of the calls that are left
LEAST_AUDIT = 96  # what an audit must be lent to make its 32 calls
FINEST_COV, POOL_SHARE = 2e-3, 0.2  # there are many slices, so each gets less work than a run


def corrects(study: Study, slices: int) -> bool:
    """Whether the calls that are left can both teach the processes and correct them."""
    least = max(schedule.LEAST_BUDGET, slices * LEAST_CORRECTING / (1 - LEARNING_SHARE))
    return not isinstance(study.request.method, Kriging) and study.remaining >= least


class Learning:
    """Shares out the calls that teach, round by round."""

    def __init__(self, shared: Shared, slices: int) -> None:
        self._shared, study = shared, shared.study
        self.corrects = corrects(study, slices)
        calls = min(study.remaining, MOST_CALLS)
        if self.corrects:
            calls = min(int(LEARNING_SHARE * study.remaining), LEARNING_CALLS)
        self._end = study.calls + calls

    @property
    def left(self) -> int:
        return self._end - self._shared.study.calls

    def is_sure(self, settings: Sequence[Setting]) -> bool:
        """Takes the latest processes at these settings."""
        learners = [self._shared.learner(setting) for setting in settings]
        for learner in learners:
            learner.refit()
        sure = max(SURE, self._shared.study.request.target_cov or 0)
        if not self.corrects and not self._shared.study.request.target_cov:
            return False  # with no audit to come, the remaining calls are the only check
        return all(
            each.doubt.unsure < sure
            if each.doubt.population.reached
            else each.points >= LEAST_LEARNT
            for each in learners
        )

    def teach(self, settings: Sequence[Setting]) -> None:
        """A round of calls, most of them where `is_sure` found most doubt."""
        shared = self._shared
        calls = (GROWTH if self.corrects else SLOW_GROWTH) * min(shared.points, LEARNING_CALLS)
        calls = min(max(calls, 2 * BATCH), self.left)
        doubts = [shared.learner(setting).doubt for setting in settings]
        needs = [
            math.sqrt(min(d.unsure, 1) + SURE if d.population.reached else SURE) for d in doubts
        ]
        for setting, need in zip(settings, needs, strict=True):
            shared.call(setting, min(math.ceil(calls * need / sum(needs)), self.left))


def audit(shared: Shared, settings: Sequence[Setting]) -> bool:
    """Whether widely scattered calls show no unknown way to fail, at as many settings as it can afford."""
    study = shared.study
    affordable = max(int(3 * AUDIT_SHARE * study.remaining / LEAST_AUDIT), 1)
    chosen, passed = settings[:affordable], True
    size = min(study.remaining, schedule.MOST_SIZE) // len(chosen)
    for setting in chosen:
        learner = shared.learner(setting)
        learner.refit()
        with study.spending(learner.part, min(max(size, LEAST_AUDIT), study.remaining // 2)):
            passed &= audited(learner, size, shared.prober)
    return passed


def is_hopeless(shared: Shared, setting: Setting) -> bool:
    learner = shared.learner(setting)
    return (
        learner.doubt.population.reached
        and learner.doubt.unsure > HOPELESS
        and not is_noisy(learner)
    )


def measure(shared: Shared, setting: Setting, calls: int, is_audited: bool) -> Result:
    """With up to this many more calls."""
    study, learner = shared.study, shared.learner(setting)
    learner.refit()
    learner.retire()
    is_kriging = isinstance(study.request.method, Kriging)
    if (
        not is_kriging
        and calls >= schedule.SUITS_A_NETWORK
        and (is_hopeless(shared, setting) or not is_audited)
    ):
        return study.run_alone(setting, calls)
    with study.spending(learner.part, calls):
        can_correct = learner.run.evaluator.remaining >= LEAST_CORRECTING and not is_kriging
        if can_correct and (guided := guided_by(learner, is_audited, FINEST_COV)):
            found = with_basis(finish_guided(learner.run, guided, POOL_SHARE * POOL_WORK))
        else:
            missed = "The surrogate did not foresee failures among widely scattered points"
            found = on_the_model(learner, () if is_audited else (missed,))
    return study.result(learner.part, found)

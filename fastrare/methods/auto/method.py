"""The default method: a surrogate does whatever is free, and calls of g correct it."""

from dataclasses import dataclass, replace

from fastrare.methods.auto import schedule
from fastrare.methods.auto.by_members import by_members
from fastrare.methods.auto.by_network import by_network, by_subset, is_flat, is_thin
from fastrare.methods.auto.by_process import (
    HOPELESS,
    audited,
    guided_by,
    is_noisy,
    learn_until_sure,
)
from fastrare.methods.auto.finish import finish
from fastrare.methods.auto.guided import Guided, finish_guided
from fastrare.methods.auto.missed import tangents_of
from fastrare.methods.auto.state import UNSURE
from fastrare.methods.base import Method
from fastrare.methods.kriging.learning import Learner
from fastrare.methods.kriging.method import Kriging
from fastrare.methods.kriging.survey import FEW_INPUTS, survey
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.results.estimates import Estimate, Point
from fastrare.runtime.run import Run

MANY_MODES = 10  # of which a network would lose some


@dataclass(frozen=True)
class Auto(Method):
    """Learns the simplest surrogate that fits g, and corrects it by true calls.

    It tries Gaussian processes, then a system of planes, and then a network. The surrogate guesses
    a large importance sample, and calls at a random part of that correct the guesses, so the
    estimate is unbiased. Under 250 calls it is `Kriging`, whose interval rests on the processes.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 300, fr.Auto(), rng=0)
        >>> round(result.sigma, 1)
        4.1

    References:
        The combination is this library's own. It builds on active-learning kriging: Echard, Gayton
        and Lemaire (2011).
    """

    name = "auto"
    least_budget = 1
    learns = True

    def _run(self, run: Run) -> Estimate:
        budget = run.evaluator.remaining
        if budget < Kriging.least_budget:
            found = (
                MonteCarlo()._run(run).noted("This is plain Monte Carlo, as the budget is tiny.")
            )
        elif budget < schedule.LEAST_BUDGET:
            found = Kriging()._run(run)
        else:
            run.evaluator.start_history()
            found = _on_true_calls(run)
        return with_basis(found)

    def _continue(self, run: Run, before: Estimate) -> Estimate | None:
        """More of the same would not mend a doubtful run, but a fresh one with more calls may."""
        if before.state is None or before.warnings or not run.evaluator.remaining:
            return None
        if isinstance(before.state, Guided):
            return with_basis(finish_guided(run, before.state))
        return with_basis(replace(finish(run, before.state), state=before.state))


def with_basis(found: Estimate) -> Estimate:
    if "rests_on" in found.details:
        return found
    return found.noted("The interval rests on true calls of g alone.", rests_on="calls")


def _on_true_calls(run: Run) -> Estimate:
    evaluator, size = run.evaluator, schedule.working_size(run)
    surveyed = survey(run, schedule.survey_size(run))
    if surveyed.features is None:
        return _without_guide(run)
    process, is_wide, calls_would_teach = None, evaluator.dim > FEW_INPUTS, False
    trail: tuple[Point, ...] = ()
    if surveyed.settled or not surveyed.kinked:
        learner = Learner(run, surveyed.features)
        end = evaluator.calls + schedule.process_calls(run)
        learner.start(min(end - evaluator.calls, schedule.FIRST_PLAN))
        if is_flat(evaluator) or is_thin(evaluator):
            return _without_guide(run)
        learn_until_sure(learner, end - evaluator.calls, schedule.suits_a_network(run))
        if _is_worth_an_audit(learner):
            process = guided_by(learner, audited(learner, size, surveyed.prober))
        if process and _is_good(run, process):
            return finish_guided(run, process)
        trail = learner.convergence
        calls_would_teach = not is_wide and learner.doubt.unsure < HOPELESS
    members = None
    may_have_members = not is_wide or surveyed.may_have_members or (process and process.warnings)
    if may_have_members and evaluator.remaining >= schedule.LEAST_FOR_MEMBERS:
        tangents = tangents_of(run, surveyed.prober)
        members = tangents and by_members(run, tangents, size)
        members = members and replace(members, convergence=trail + members.convergence)
    guides = [guide for guide in (process, members) if guide]
    best = min(guides, key=lambda guide: (bool(guide.warnings), guide.misclassified), default=None)
    if best and (_is_good(run, best) or not schedule.suits_a_network(run)):
        return finish_guided(run, best)
    return _without_guide(run, calls_would_teach)


def _is_worth_an_audit(learner: Learner) -> bool:
    run, doubt = learner.run, learner.doubt
    has_rival = schedule.suits_a_network(run) and not is_noisy(learner)
    return doubt.probability > 0 and not (has_rival and doubt.unsure > schedule.good_enough(run))


def _is_good(run: Run, guided: Guided) -> bool:
    """Whether a network would hardly do better."""
    if guided.modes >= MANY_MODES and guided.misclassified < UNSURE:
        return True
    is_close = guided.is_noisy or guided.misclassified < schedule.good_enough(run)
    return is_close and not guided.warnings


def _without_guide(run: Run, calls_would_teach: bool = False) -> Estimate:
    """The calls of a surrogate that was lost lie in odd places, and would mislead the network."""
    evaluator = run.evaluator
    if evaluator.remaining < schedule.LEAST_FOR_NETWORK:
        return by_subset(run)
    if not calls_would_teach:
        evaluator.stop_history()
        evaluator.start_history()
    return by_network(run)

"""The default method: a surrogate does whatever is free, and calls of g correct it."""

from dataclasses import dataclass, replace

from fastrare.methods.auto import schedule
from fastrare.methods.auto.by_members import by_members
from fastrare.methods.auto.by_network import by_network, by_subset, is_flat, is_thin
from fastrare.methods.auto.by_process import audited, guided_by, learn_until_sure
from fastrare.methods.auto.finish import finish
from fastrare.methods.auto.guided import Guided, finish_guided
from fastrare.methods.auto.missed import tangents_of
from fastrare.methods.auto.state import UNSURE
from fastrare.methods.base import Method
from fastrare.methods.kriging.learning import Learner
from fastrare.methods.kriging.method import Kriging
from fastrare.methods.kriging.survey import FEW_INPUTS, Survey, survey
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run

MANY_MODES = 10  # of which a network would lose some


@dataclass(frozen=True)
class Auto(Method):
    """Learns the simplest surrogate that fits g, and corrects it by an unbiased two-phase estimate.

    It tries Gaussian processes, then a system of planes, and then a network. Under 250 calls it is
    `Kriging`, whose interval rests on the processes.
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
        return _with_basis(found)

    def _continue(self, run: Run, before: Estimate) -> Estimate | None:
        """More of the same would not mend a doubtful run, but a fresh one with more calls may."""
        if before.state is None or before.warnings or not run.evaluator.remaining:
            return None
        if isinstance(before.state, Guided):
            return _with_basis(finish_guided(run, before.state))
        return _with_basis(replace(finish(run, before.state), state=before.state))


def _with_basis(found: Estimate) -> Estimate:
    if "rests_on" in found.details:
        return found
    return found.noted("The interval rests on true calls of g alone.", rests_on="calls")


def _on_true_calls(run: Run) -> Estimate:
    evaluator, size = run.evaluator, schedule.working_size(run)
    surveyed = survey(run, schedule.survey_size(run))
    if surveyed.features is None:
        return _without_guide(run)
    process, is_wide = None, evaluator.dim > FEW_INPUTS
    if surveyed.settled or not surveyed.kinked:
        learner = Learner(run, surveyed.features)
        began, calls = evaluator.calls, schedule.process_calls(run, size)
        learner.start(min(calls, schedule.FIRST_PLAN))
        if is_flat(evaluator) or is_thin(evaluator):
            return _without_guide(run)
        learn_until_sure(learner, began + calls - evaluator.calls, schedule.suits_a_network(run))
        process = _by_process(run, learner, surveyed, size)
        if process and not process.warnings and process.misclassified < schedule.good_enough(run):
            return finish_guided(run, process)
    members = None
    may_have_members = not is_wide or surveyed.may_have_members or (process and process.warnings)
    if may_have_members and evaluator.remaining >= schedule.LEAST_FOR_MEMBERS:
        tangents = tangents_of(run, surveyed.prober)
        members = tangents and by_members(run, tangents, size)
    guides = [guide for guide in (process, members) if guide]
    best = min(guides, key=lambda guide: (bool(guide.warnings), guide.misclassified), default=None)
    if best is None:
        return _without_guide(run)
    has_many = best.modes >= MANY_MODES and best.misclassified < UNSURE
    is_good = has_many or (not best.warnings and best.misclassified < schedule.good_enough(run))
    if is_good or not schedule.suits_a_network(run):
        return finish_guided(run, best)
    return _without_guide(run)


def _by_process(run: Run, learner: Learner, surveyed: Survey, size: int) -> Guided | None:
    """None where a network is the better hope."""
    if not learner.doubt.probability or (
        learner.doubt.unsure > schedule.good_enough(run) and schedule.suits_a_network(run)
    ):
        return None
    return guided_by(learner, audited(learner, size, surveyed.prober))


def _without_guide(run: Run) -> Estimate:
    evaluator = run.evaluator
    if evaluator.remaining < schedule.LEAST_FOR_NETWORK:
        return by_subset(run)
    if evaluator.dim > FEW_INPUTS:  # calls on a few wrong directions would mislead the network
        evaluator.stop_history()
        evaluator.start_history()
    return by_network(run)

"""The default method, and active-learning kriging: the learning loop, on all of its models or on one."""

from dataclasses import dataclass, replace

from fastrare.learning.known import start_from_known
from fastrare.learning.loop import Loop
from fastrare.learning.schedule import run_out
from fastrare.learning.weighted_loop import new_loop
from fastrare.methods.base import Method
from fastrare.methods.monte_carlo import MonteCarlo
from fastrare.methods.on_graph import on_graph
from fastrare.results.estimates import Estimate
from fastrare.runtime.run import Run

AMPLE_CALLS = 2 * 10**6  # from which a traced g is sampled with no model
MOST_KRIGING_CALLS = 500
LEAST_CALLS, LEAST_KRIGING_CALLS = 250, 30  # before a `target_cov` may end a run


@dataclass(frozen=True)
class Auto(Method):
    """Learns a posterior over g, calls g where that allows failure and far away, and repeats.

    Each output is modelled by a Gaussian process or by an ensemble of piecewise networks, whichever
    forecasts fresh calls better. The calls are drawn with known densities, so they also correct
    the posterior's own probability without bias. A traced g with a budget of two million or more,
    or with a `target_cov` and no budget, needs no model: it is sieved, or sampled by its gradients.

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
    learns = needs_no_budget = True

    def _run(self, run: Run) -> Estimate:
        is_plain = not (run.evaluator.batch or run.evaluator.state.problem._event.observed)
        if is_plain and run.evaluator.remaining < Kriging.least_budget:
            return MonteCarlo()._run(run).noted("This is plain Monte Carlo, as the budget is tiny.")
        if is_plain and run.evaluator.state.traced and run.evaluator.remaining >= AMPLE_CALLS:
            return on_graph(run)
        return self._go_on(start_from_known(new_loop(run)))

    def _continue(self, run: Run, before: Estimate) -> Estimate | None:
        return self._go_on(before.state) if before.state and run.evaluator.remaining else None

    def _go_on(self, loop: Loop) -> Estimate:
        return replace(run_out(loop, LEAST_CALLS), state=loop)


@dataclass(frozen=True)
class Kriging(Method):
    """The loop of `Auto` with a Gaussian process alone for each output, and at most 500 calls.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("4 - x1 + 0.1 * x2**2"), 30, fr.Kriging(), rng=0)
        >>> round(result.sigma, 1)
        4.1

    References:
        Echard, Gayton and Lemaire (2011), AK-MCS: an active learning reliability method combining
        Kriging and Monte Carlo simulation.
    """

    name = "kriging"
    least_budget = 10
    learns = True

    def _run(self, run: Run) -> Estimate:
        evaluator = run.evaluator
        with evaluator.limited(MOST_KRIGING_CALLS + 2 * evaluator.dim):
            return run_out(
                start_from_known(new_loop(run, is_kriging_only=True)), LEAST_KRIGING_CALLS
            )

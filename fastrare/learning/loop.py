"""The learning loop: fit the posterior, call g where it allows failure and far away, and repeat."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fastrare.importance.sampling import Proposal, density_ratio
from fastrare.importance.scattered import (
    FOLLOWED_SHARE,
    LEAST_DEPTH,
    Scattered,
    is_beyond,
    with_missed,
)
from fastrare.learning import follow_up
from fastrare.learning.estimator import Expectation, concluded
from fastrare.learning.integral import integrate
from fastrare.learning.learner import Learner
from fastrare.learning.levels_on_g import LevelsOnG
from fastrare.learning.pool import USUAL_SIZE, Pool, populate
from fastrare.learning.posterior import Posterior
from fastrare.learning.rounds import Plan, Round, scatter
from fastrare.results.estimates import Estimate, Failures, Point, upper_bound
from fastrare.runtime.limit import FunctionLimit
from fastrare.runtime.run import Run

FIRST_DEPTH, DEEPER = 4.5, 0.5  # where failure is first looked for, and each round that finds none
DEEPEST = 8.0  # with no sign of failure, since simulators break where nothing would ever get
SEARCH_DEPTH = 5.0  # how much deeper the posterior is searched
POOL, POOL_A_CALL = (USUAL_SIZE, 5e7), 30  # points at least, and nanoseconds at most
FAR_SHARES = 0.25, 0.7  # of a round: the least, and once the known failures are precisely known
PRECISE = 0.1  # the share misjudged at which the far share is halfway between those
LEVEL_COV, LEAST_LEVEL = 4.0, 30  # what each level of subset simulation adds, for one call; calls
KEPT_ROUNDS, RECENT_CALLS = 6, 1000  # that the estimate rests on; that may get neighbours
STALE = 0.5  # of the calls
WIDEST = 4.0  # the interval's top over its bottom, with no warning
BY_LEVELS = "No model of g had skill, so this is subset simulation."
UNSETTLED = (
    "The calls were too few to settle the limit, so this number may be wrong by a large factor. "
    "Raise the budget."
)


class Batch(NamedTuple):
    """The points of one round, and what takes g's outputs there."""

    points: np.ndarray
    learn: Callable[[np.ndarray], None]


class Loop:
    """Adaptive sampling of g, in rounds whose calls also correct the estimate.

    For one set of design values and limits. Several may share a learner. Given a `proposal`,
    it draws its pools from that.
    """

    def __init__(
        self,
        run: Run,
        learner: Learner,
        position: np.ndarray | None = None,
        proposal: Proposal | None = None,
    ) -> None:
        self.run, self.learner, self._proposal = run, learner, proposal
        self.position = np.empty(0) if position is None else position
        self.rounds: list[Round] = []
        self.expected_cov = math.inf  # a hopeful guess at that of an estimate now
        self._trail: list[Point] = []
        self._depth = FIRST_DEPTH
        self._descent: LevelsOnG | None = None
        self._scatters: list[tuple[Scattered, float]] = []  # with the draws of each
        self._followed: list[follow_up.Neighbours] = []

    def call(self, u: np.ndarray, near: np.ndarray | bool = False) -> np.ndarray:
        outputs = self.run.evaluator.outputs(u)
        self.learner.tell(u, self.position, outputs, near)
        return outputs

    def look(self, calls: int = 0) -> tuple[Posterior, Pool]:
        """The latest posterior, and a pool that is large enough to place so many calls in."""
        event, random = self.run.evaluator.state.event, self.run.random
        self.learner.fit(event)
        posterior = self.learner.posterior(event, self.position, self._proposal is not None)
        size = min(
            POOL[0] + POOL_A_CALL * calls, max(int(POOL[1] / posterior.cost), POOL[0], 2 * calls)
        )
        if self._proposal:
            return posterior, Pool.drawn(posterior, self._proposal, size, random)
        failing = posterior.space.inside(self.learner.failing(event)[0])
        return posterior, populate(
            posterior, size, failing, ndtr(-self._depth - SEARCH_DEPTH), random
        )

    def advance(self, calls: int, may_descend: bool = False) -> None:
        """One round, in one batch, or else one level of subset simulation on g."""
        if batch := self.propose(calls, may_descend):
            batch.learn(self.run.evaluator.outputs(batch.points))

    def propose(self, calls: int, may_descend: bool = False) -> Batch | None:
        """None if it has made a level of subset simulation in place of a round."""
        evaluator, random, learner = self.run.evaluator, self.run.random, self.learner
        posterior, pool = self.look(calls)
        expectation = Expectation.of(posterior, pool)
        self._take_note(expectation, calls)
        if may_descend and expectation.mean and not self._proposal and self._descended(expectation):
            return None
        self._followed.append(self._neighbours(posterior, int(FOLLOWED_SHARE * calls)))
        followed = self._followed[-1].draw(random)
        share = FAR_SHARES[0] + (FAR_SHARES[1] - FAR_SHARES[0]) / (
            1 + expectation.misjudged / PRECISE
        )
        count = int((share if any(posterior.forecasters) else 1) * (calls - len(followed)))
        scattered = Scattered(evaluator.dim, self._depth)
        far, draws = scatter(posterior, scattered, count, random)
        plan = Plan(posterior, pool, calls - len(followed) - len(far), scattered, draws)
        u = np.vstack(
            [posterior.space.lifted(pool.points[plan.picks(random)], random), far, followed]
        )
        known = learner.count

        def learn(outputs: np.ndarray) -> None:
            learner.tell(u, self.position, outputs, np.arange(calls) < plan.near)
            z, margins = posterior.space.inside(u), evaluator.margin_of(outputs)
            raw_scores, forecasts = posterior.forecast(z)
            scores, drawn = posterior.calibrated(raw_scores), plan.near + len(far)
            weights = 1 / plan.density(u, scores, forecasts)
            newest = Round(plan, known, *(each[:drawn] for each in (u, scores, weights, margins)))
            self.rounds = [*self.rounds[1 - KEPT_ROUNDS :], newest]
            self._scatters.append((scattered, draws))
            learner.note_verdicts(raw_scores[: plan.near], margins[: plan.near] <= 0)
            learner.note_surprises(follow_up.surprises(posterior, u, outputs), known)

        return Batch(u, learn)

    def expectation(self) -> Expectation:
        return Expectation.of(*self.look())

    def integral(self, cov: float, effort: float) -> float:
        """The posterior's own probability, to about this `cov`."""
        return integrate(*self.look(), cov, self.run.random, effort).value

    def _take_note(self, expectation: Expectation, calls: int) -> None:
        if not expectation.mean:
            self._depth = max(min(self._depth + DEEPER, DEEPEST), self._depth)
            return
        # An unsure posterior overstates the probability, so its depth is taken up only by degrees.
        depth, trust = (
            -float(ndtri(min(expectation.mean, 0.5))),
            1 / (1 + min(expectation.misjudged, 3)),
        )
        self._depth = max(trust * depth + (1 - trust) * max(self._depth, depth), LEAST_DEPTH)
        self.expected_cov = (
            min(expectation.misjudged, expectation.cov_of_a_call / math.sqrt(2 * calls)) / 2
        )
        if expectation.misjudged < 3:
            point = (
                self.run.evaluator.calls,
                expectation.mean,
                math.hypot(expectation.misjudged, 0.1),
            )
            self._trail.append(point)

    def _descended(self, expectation: Expectation) -> bool:
        """Makes a level, if subset simulation on g would beat a correction of this posterior."""
        evaluator, left = self.run.evaluator, self.run.evaluator.remaining
        limit = FunctionLimit(evaluator.dim, lambda u: evaluator.margin_of(self.call(u, True)))
        descent = self._descent or LevelsOnG(limit, self.run.random)
        levels = descent.levels_to(min(expectation.mean, ndtr(-self._depth)))
        if expectation.cov_of_a_call < LEVEL_COV * levels or self.learner.has_few_values:
            return False
        if self._descent is None and left < LEAST_LEVEL * levels:
            return False
        calls = max(int(min(left / (levels + 0.3), 2 * evaluator.calls)), LEAST_LEVEL)
        calls = left if left < calls + LEAST_LEVEL else calls
        self._descent = descent
        descent.advance(calls, calls == left)
        return True

    def _neighbours(self, posterior: Posterior, most: int) -> follow_up.Neighbours:
        """Of the calls that the last posterior did not forecast, or that this one does not fit."""
        learner = self.learner
        failing = learner.failing(self.run.evaluator.state.event, self.position)[0]
        rows = np.flatnonzero((learner.design == self.position).all(axis=1))[-RECENT_CALLS:]
        unfitted = follow_up.surprises(posterior, learner.u[rows], learner.outputs[rows])
        points = np.vstack([learner.surprises, unfitted, follow_up.unexplained(posterior, failing)])
        return follow_up.Neighbours.of(points, most, self.run.random)

    def estimate(self, cov: float = 0.0, effort: float = 1.0) -> Estimate:
        """From the calls so far. Its integral need be no finer than serves this `cov`. With less
        `effort` it takes less time, and does not fit again for a few new calls."""
        evaluator, event = self.run.evaluator, self.run.evaluator.state.event
        self.learner.fit(event, insist=effort == 1)
        posterior, pool = self.look(100)
        u, outputs = self.learner.failing(event, self.position)
        failing = Failures.equal(u, evaluator.margin_of(outputs))
        effort *= min(max(self.learner.count / 500, 0.4) ** 0.5, 4)
        # Where other settings have since taught the posterior much, an old round says little of it.
        rounds = [
            r
            for r in self.rounds
            if r.known >= STALE * self.learner.count * bool(len(self.position))
        ]
        found = concluded(posterior, pool, rounds, failing, self.run.random, cov, effort)
        by_levels = self._descent and self._descent.estimate()
        left_out = follow_up.unexplained(posterior, self.learner.far_failing(event, self.position))
        if by_levels and (not found or (by_levels.cov or 0) < (found.cov or 0)):
            found = by_levels.noted(BY_LEVELS, rests_on="calls")
            left_out = left_out[~is_beyond(left_out, (found.failures or failing).points)]
        if not found and not len(u):
            return self._bound(posterior, pool).noted(rests_on="model")
        found = found or self._rough_estimate(failing).noted(rests_on="model")
        found = with_missed(self._allowing_for_hidden(found), self._masses(left_out))
        return replace(found, convergence=tuple(self._trail))

    def _allowing_for_hidden(self, found: Estimate) -> Estimate:
        low, high = found.interval or (0.0, 1.0)
        high = min(high + self.learner.hidden_share * found.probability, 1.0)
        found = replace(found, interval=(low, high))
        return found.warned("unsettled", UNSETTLED) if high > WIDEST * low else found

    def _bound(self, posterior: Posterior, pool: Pool) -> Estimate:
        """Where nothing fails, precise models bound the probability by how deep they were searched."""
        models = [posterior.forecasters[k] for k in posterior.event.gate.limits]
        is_precise = all(each and each.floor < PRECISE / 10 for each in models)
        searched = max(10 * float(pool.weights.sum()), ndtr(-self._depth))
        bound = searched if is_precise and not pool.has_failures else 1.0
        return upper_bound(bound, "No call failed, nor does the surrogate")

    def _rough_estimate(self, failing: Failures) -> Estimate:
        """Failing calls that nothing explains show some probability, if hardly how much."""
        depth = min(float(np.linalg.norm(failing.points, axis=1).min()), self._depth)
        return Estimate(float(ndtr(-depth)), (0.0, 1.0), 10.0, failures=failing, has_tails=False)

    def _masses(self, u: np.ndarray) -> np.ndarray:
        """The probability that each of these calls stands for, by the balance heuristic."""
        if not (len(u) and self._scatters):
            return np.empty(0)
        densities = [draws * density_ratio(each, u) for each, draws in self._scatters]
        densities += [each.density(u) for each in self._followed]
        densities += [each.plan.density(u, *each.plan.forecast(u)) for each in self.rounds]
        return 1 / np.maximum(np.sum(densities, axis=0), self.learner.count)

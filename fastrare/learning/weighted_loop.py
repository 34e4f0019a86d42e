"""The learning loop for a question that a survey answers.

Its first rounds are the plain loop's, which find the ways to fail. Later ones go where the survey is
uncertain, and still scatter some calls far out.
"""

import math
from dataclasses import replace

import numpy as np

from fastrare.base.intervals import sigma_of
from fastrare.importance.sampling import systematic
from fastrare.importance.scattered import FOLLOWED_SHARE, LEAST_DEPTH, Scattered, with_missed
from fastrare.learning import follow_up
from fastrare.learning.estimator import (
    BASES,
    FREEDOMS,
    LEAST_MODEL_COV,
    Expectation,
    Tally,
    combined,
    with_raised_top,
)
from fastrare.learning.learner import Learner
from fastrare.learning.loop import DEEPEST, FAR_SHARES, Batch, Loop
from fastrare.learning.rounds import scatter
from fastrare.learning.survey import Correction, Reading, Survey
from fastrare.learning.updating import updating
from fastrare.results.estimates import Estimate, Failures, from_moments, upper_bound
from fastrare.runtime.run import KEPT_FAILURES, Run

PLAIN_SHARE, MOST_PLAIN = 0.25, 600  # of the budget, and calls
ROUND_EFFORT, KEPT_ROUNDS = 0.15, 4
LEAST_FACTOR = 0.05  # on an integral
WALL = 9.0  # beyond which no input is tried


class WeightedLoop(Loop):
    """As `Loop`, for the answers of a `Reading`. `budget` is that of all loops of its learner."""

    def __init__(
        self,
        run: Run,
        learner: Learner,
        reading: Reading,
        budget: int,
        position: np.ndarray | None = None,
    ) -> None:
        super().__init__(run, learner, position)
        self._reading, self._plain_calls = reading, min(PLAIN_SHARE * budget, MOST_PLAIN)
        self._corrections: list[Correction] = []

    def survey(self, effort: float) -> Survey | None:
        event = self.run.evaluator.state.event
        self.learner.fit(event, insist=effort == 1)
        return self._reading.survey(self.learner, event, self.position, effort)

    def expectation(self) -> Expectation:
        if not (survey := self.survey(ROUND_EFFORT)):
            return Expectation(0.0, math.inf, math.inf)
        return Expectation(survey.values[-1], survey.misjudged[-1], math.inf)

    def integral(self, cov: float, effort: float) -> float:
        return float(survey.values[-1]) if (survey := self.survey(min(5 * effort, 1))) else 0.0

    def propose(self, calls: int, may_descend: bool = False) -> Batch | None:
        evaluator, random, learner = self.run.evaluator, self.run.random, self.learner
        if learner.count < self._plain_calls or not (survey := self.survey(ROUND_EFFORT)):
            return super().propose(calls)
        posterior, known = survey.posterior, learner.count
        self.expected_cov = float(survey.misjudged.max()) / 4
        self._depth = float(np.clip(sigma_of(survey.rarity), LEAST_DEPTH, DEEPEST))
        self._followed.append(self._neighbours(posterior, int(FOLLOWED_SHARE * calls)))
        followed, scattered = self._followed[-1].draw(random), Scattered(evaluator.dim, self._depth)
        far, draws = scatter(
            posterior, scattered, int(FAR_SHARES[0] * (calls - len(followed))), random
        )
        near = calls - len(followed) - len(far)
        odds = survey.odds(near)
        rows = systematic(odds, near, random)
        u = np.vstack([survey.points[rows].clip(-WALL, WALL), far, followed])

        def learn(outputs: np.ndarray) -> None:
            learner.tell(u, self.position, outputs, np.arange(calls) < near)
            margins = evaluator.margin_of(outputs[:near])
            newest = Correction(
                survey, odds, rows, survey.realised(u[:near], outputs[:near]), margins
            )
            self._corrections = [*self._corrections[1 - KEPT_ROUNDS :], newest]
            self._scatters.append((scattered, draws))
            learner.note_verdicts(posterior.forecast(u[:near])[0], margins <= 0)
            learner.note_surprises(follow_up.surprises(posterior, u, outputs), known)

        return Batch(u, learn)

    def estimate(self, cov: float = 0.0, effort: float = 1.0) -> Estimate:
        return self.estimates(effort)[-1]

    def estimates(self, effort: float = 1.0) -> list[Estimate]:
        """One for each answer, or else one bound. The last has the failing calls."""
        final = self.survey(min(5 * effort, 1))
        self._reading.check()
        if not final:
            return [replace(upper_bound(1.0, "The surrogate finds no failure"), is_plain=False)]
        ratios = [each.against(final) for each in self._corrections]
        shares = np.array([1 / each.expected for each in ratios])
        shares /= shares.sum()
        tallies = [Tally(1.0, math.hypot(own, LEAST_MODEL_COV) ** 2) for own in final.misjudged]
        if ratios:
            factors = np.maximum(shares @ [each.factors for each in ratios], LEAST_FACTOR)
            values = final.answers(factors) / np.where(final.values, final.values, 1)
            variances = shares**2 @ [each.variances for each in ratios]
            tallies = [
                combined(by_model, Tally(value, variance, FREEDOMS[1] / 2, 1.0))
                for by_model, value, variance in zip(tallies, values, variances, strict=True)
            ]
        found = [self._of_one(final, k, tally) for k, tally in enumerate(tallies)]
        far = self.learner.far_failing(self.run.evaluator.state.event, self.position)
        missed = self._masses(follow_up.unexplained(final.posterior, far))
        last = with_missed(found[-1], missed * found[-1].probability / final.rarity)
        last = replace(last, failures=self._failures(shares, len(found) - 1))
        if final.is_updated:
            rows = systematic(final.law, KEPT_FAILURES, self.run.random)
            last = replace(last, posterior=final.points[self.run.random.permutation(rows)])
        return [*found[:-1], last]

    def _of_one(self, final: Survey, k: int, tally: Tally) -> Estimate:
        if not final.values[k]:
            return replace(upper_bound(1.0, "The surrogate finds no failure"), is_plain=False)
        cov = math.hypot(math.sqrt(tally.variance) / tally.value, final.noise[k])
        found = from_moments(
            tally.value * final.values[k], cov, tally.freedom, has_tails=False, is_plain=False
        )
        basis = "calls" if tally.trust > 0.5 else "model"
        found = found.noted(BASES[basis], rests_on=basis, misjudged=float(final.misjudged[k]))
        return self._allowing_for_hidden(with_raised_top(found))

    def _failures(self, shares: np.ndarray, column: int) -> Failures | None:
        parts = [
            (
                each.survey.points[each.rows],
                share * each.weights * each.realised[:, column],
                each.margins,
            )
            for share, each in zip(shares, self._corrections, strict=True)
        ]
        if not any(weights.any() for _, weights, _ in parts):
            return None
        points, weights, margins = map(np.concatenate, zip(*parts, strict=True))
        kept = weights > 1e-9 * weights.max()
        return Failures(points[kept], weights[kept] / weights[kept].sum(), margins[kept])


def new_loop(run: Run, is_kriging_only: bool = False) -> Loop:
    """For the run's own problem, given any observations."""
    state, budget = run.evaluator.state, run.evaluator.calls + run.evaluator.remaining
    learner, reading = (
        Learner(state.inputs, 0, run.random, is_kriging_only),
        updating(state, run.random),
    )
    return WeightedLoop(run, learner, reading, budget) if reading else Loop(run, learner)

"""Spends calls on a surrogate and a proposal, round by round, until both can be relied on."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fastrare.evaluation.evaluator import Evaluator
from fastrare.sampling.estimates import Estimate, Point
from fastrare.sampling.gaussians import GaussianMixture
from fastrare.sampling.importance import Blend, Proposal
from fastrare.sampling.scouts import draw_scouts
from fastrare.sampling.two_phase import TwoPhase
from fastrare.surrogates.belief import Belief
from fastrare.surrogates.proposals import propose, refine, refitted
from fastrare.surrogates.surrogate import Surrogate

UNSURE = 0.5  # the misjudged share from which a surrogate is of little use
FINEST_COV = 3e-4  # where a budget of millions is left unspent
MOST_MISSED = 0.05  # of the failures among scouts


class Learner:
    """`size` is the budget that the steps are scaled to. The evaluator must keep its history."""

    def __init__(
        self, evaluator: Evaluator, size: int, probability: float, random: np.random.Generator
    ) -> None:
        self._evaluator, self._size, self._random = evaluator, size, random
        self.probability = probability  # the best guess so far
        self.pilots: list[Estimate] = []
        self.missed = 0.0  # in the last audit
        self.misjudged = (
            math.inf
        )  # the guesses' squared error in the last pilot, over the probability
        self.scout(0.1)
        outputs = evaluator.history()[1]
        self.belief = Belief.at_first(
            self._fitted(Surrogate(evaluator.rule, evaluator.dim, outputs), 1.5)
        )
        self._mixture: GaussianMixture | None = None
        self._rival_tried = False
        self._convergence: list[Point] = []
        self._final: TwoPhase | None = None

    @property
    def _depth(self) -> float:
        return -float(ndtri(min(self.probability, 0.1)))

    def _steps(self, effort: float) -> int:
        effort *= min(
            max(2.5 * 10 / (10 + self._evaluator.dim), 0.7), 1.6
        )  # few inputs make cheap steps
        return int(1000 * effort * min(max(math.sqrt(self._size / 10**4), 0.7), 3))

    def _fitted(self, surrogate: Surrogate, effort: float) -> Surrogate:
        surrogate.fit(*self._evaluator.history(), self._steps(effort), self._random)
        return surrogate

    def scout(self, share: float, least: float = 1.2) -> tuple[np.ndarray, np.ndarray]:
        evaluator = self._evaluator
        count = max(min(int(share * self._size), evaluator.remaining // 2), 1)
        points = draw_scouts(count, evaluator.dim, self._random, least, self._depth)
        return points, evaluator.outputs(points)

    def fit(self, effort: float = 1.0) -> None:
        was_exact, surrogate = (
            self.belief.surrogate.exact,
            self._fitted(self.belief.surrogate, effort),
        )
        if was_exact != surrogate.exact:
            self.belief = Belief.at_first(surrogate)

    def proposal(self, last: bool = False) -> Proposal | None:
        points, outputs = self._evaluator.history()
        failing = points[self._evaluator.margin_of(outputs) <= 0].astype(float)
        start = self._mixture if self.misjudged < 0.15 else None
        fresh = propose(self.belief, failing, self._depth, self._random, start)
        self._mixture = fresh or self._mixture
        if self._mixture:
            self._mixture = refine(self._mixture, self.belief, self._random, last)
        seen = [pilot.failures for pilot in self.pilots if pilot.failures]
        if self._mixture and seen and self.misjudged > UNSURE:
            other = refitted(self._mixture, self.belief.surrogate, seen)
            return Blend([self._mixture, other], [0.5, 0.5])
        return self._mixture

    def pilot(self, proposal: Proposal, share: float) -> None:
        """A small estimate. Its calls show the surrogate's error, and teach it where that counts."""
        evaluator = self._evaluator
        stage = TwoPhase(
            evaluator, proposal, self.belief, trusting=False, pool_per_call=6, teaching=True
        )
        with evaluator.limited(max(share * self._size, 30)):
            pilot = stage.run(self._random)
        self.pilots.append(pilot)
        self._convergence += [(evaluator.calls, pilot.probability, pilot.cov or 0.0)] * bool(
            pilot.probability
        )
        fresh = stage.called()
        self.belief = self.belief.calibrated(fresh)
        failed = fresh.margins <= 0
        if pilot.probability and failed.any():
            wrong = fresh.weights @ (failed - self.belief.guess(fresh.points)) ** 2
            self.misjudged = float(wrong / (fresh.weights @ failed))
            self.probability = pilot.probability

    def audit(self) -> None:
        """Does the surrogate know of every failure among fresh scouts? If not, a rival is tried."""
        evaluator = self._evaluator
        before = evaluator.history()
        thorough = len(self.pilots) < 2 or not self.audited or self._size < 5000
        points, outputs = self.scout(0.04 if thorough else 0.02, max(0.45 * self._depth, 1.2))
        failed = evaluator.margin_of(outputs) <= 0

        def missed(surrogate: Surrogate) -> float:
            slack = max(2 * self.belief.error, 0.05) * surrogate.unit
            misses = failed & (surrogate.margin(points) > slack)
            return float(misses.sum() / max(failed.sum(), 19))

        own = self.belief.surrogate
        self.missed = missed(own)
        if not self.audited and not self._rival_tried:
            self._rival_tried = True
            rival = own.rival(*before, self._steps(2), self._random)
            errors = [np.abs(each.errors(points, outputs)).mean() for each in (own, rival)]
            if errors[1] < 1.1 * errors[0]:
                self.belief = replace(self.belief, surrogate=rival)

    def finish(self, proposal: Proposal, target_cov: float | None) -> Estimate:
        """Spends the rest of the budget on the two-phase estimate, adding to it if called again."""
        evaluator = self._evaluator
        evaluator.stop_history()
        trusting = (self.pilots[-1].cov or 0) <= 0.4 and self.misjudged < 0.85
        early = FINEST_COV if evaluator.remaining > 10**6 else None
        self._final = self._final or TwoPhase(evaluator, proposal, self.belief, trusting)
        found = self._final.run(self._random, target_cov or early)
        if evaluator.remaining and not target_cov:
            found = found.noted(f"The run stopped early, at a CoV of {FINEST_COV:.2%}.")
        if self.misjudged > UNSURE:
            found = found.noted(
                "No surrogate could tell failures well (g may be noisy or rough), so the estimate "
                "is close to plain importance sampling."
            )
        return replace(found, convergence=tuple(self._convergence)).noted(
            surrogate_error=self.belief.error,
            misjudged=self.misjudged,
            pilots=[pilot.probability for pilot in self.pilots],
        )

    @property
    def audited(self) -> bool:
        return self.missed <= MOST_MISSED

    @property
    def settled(self) -> bool:
        """Whether the last two pilots agree, the last is precise, and the audit passed."""
        if len(self.pilots) < 2 or not all(pilot.probability for pilot in self.pilots[-2:]):
            return False
        (a, cov_a), (b, cov_b) = ((p.probability, p.cov or 0.0) for p in self.pilots[-2:])
        agree = abs(math.log(a / b)) <= 2.5 * math.hypot(cov_a, cov_b)
        return agree and cov_b < 0.15 and self.audited

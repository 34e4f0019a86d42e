"""Spends calls on a surrogate and a proposal, round by round, until both can be relied on."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fastrare.evaluation.evaluator import Evaluator
from fastrare.result import Caveat
from fastrare.sampling.estimates import Estimate, Point
from fastrare.sampling.gaussians import GaussianMixture
from fastrare.sampling.importance import Blend, Proposal
from fastrare.sampling.scouts import draw_scouts
from fastrare.sampling.two_phase import TwoPhase, TwoPhaseSums
from fastrare.surrogates.belief import Belief
from fastrare.surrogates.proposals import propose, refine, refitted
from fastrare.surrogates.surrogate import Surrogate

UNSURE = 0.5  # the misjudged share from which a surrogate is of little use
POOR = 0.1  # and that from which a rival may do better
OWN_HANDICAP = 1.5  # in a contest: the calls that judge it were placed by it
FINEST_COV = 3e-4  # where a budget of millions is left unspent
MOST_MISSED = 0.05  # of the failures among scouts
CLEARED = 0.015  # the same, for the last audit to overrule the one before it


class Learner:
    """`size` is the budget that the steps are scaled to. The evaluator must keep its history."""

    def __init__(
        self, evaluator: Evaluator, size: int, probability: float, random: np.random.Generator
    ) -> None:
        self._evaluator, self._size, self._random = evaluator, size, random
        self.probability = probability  # the best guess so far
        self.pilots: list[Estimate] = []
        self.missed = 0.0  # in the last audit
        # The guesses' squared error in the last pilot, over the probability.
        self.misjudged = math.inf
        self.scout(0.1)
        self.belief = Belief.at_first(self._first_surrogate())
        self._mixture: GaussianMixture | None = None
        self._contested = self._suspect = False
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
        self._learnt = self._evaluator.history()
        surrogate.fit(*self._learnt, self._steps(effort), self._random)
        return surrogate

    def _first_surrogate(self) -> Surrogate:
        """A logarithmic scale must prove itself, since it turns a thin region into a narrow trench."""
        evaluator = self._evaluator
        points, outputs = evaluator.history()
        plain = self._fitted(Surrogate(evaluator.rule, points, outputs).in_own_units(), 1.5)
        if plain.exact or not (other := plain.compressed(outputs)):
            return plain
        self._fitted(other, 1.5)
        failed = evaluator.margin_of(outputs) <= 0
        wrong = [np.sum((each.margin(points) <= 0) != failed) for each in (plain, other)]
        return other if 2 * wrong[1] < wrong[0] else plain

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

    @property
    def _sceptical(self) -> Belief:
        """A network rounds a region's corners off, so where it is poor the calls must reach further."""
        if self.misjudged <= POOR or self.belief.surrogate.exact:
            return self.belief
        errors = self.belief.errors
        return replace(self.belief, errors=errors + np.minimum(errors, 0.1))

    def proposal(self, last: bool = False) -> Proposal | None:
        points, outputs = self._evaluator.history()
        failing = points[self._evaluator.margin_of(outputs) <= 0].astype(float)
        start = self._mixture if self.misjudged < 0.15 else None
        belief = self._sceptical
        fresh = propose(belief, failing, self._depth, self._random, start)
        self._mixture = fresh or self._mixture
        if self._mixture:
            self._mixture = refine(self._mixture, belief, self._random, last)
        if self._mixture and self.misjudged > POOR:
            # Shares that follow a poor surrogate would starve the modes that it has yet to learn.
            self._mixture = self._mixture.defensive(0.2 if last else 0.6)
        seen = [pilot.failures for pilot in self.pilots if pilot.failures]
        if self._mixture and seen and self.misjudged > UNSURE:
            other = refitted(self._mixture, self.belief.surrogate, seen)
            return Blend([self._mixture, other], [0.5, 0.5])
        return self._mixture

    def pilot(self, proposal: Proposal, share: float) -> None:
        """A small estimate. Its calls show the surrogate's error, and teach it where that counts."""
        evaluator = self._evaluator
        stage = TwoPhase(
            evaluator, proposal, self._sceptical, trusting=False, pool_per_call=6, teaching=True
        )
        with evaluator.limited(max(share * self._size, 30)):
            pilot = stage.run(self._random)
        self.pilots.append(pilot)
        self._convergence += [(evaluator.calls, pilot.probability, pilot.cov or 0.0)] * bool(
            pilot.probability
        )
        self.probability = pilot.probability or self.probability
        self._fresh = stage.sums.called()
        self._calibrate()

    def _calibrate(self) -> None:
        fresh, failed = self._fresh, self._fresh.margins <= 0
        self.belief = self.belief.calibrated(fresh)
        if mass := fresh.weights @ failed:
            wrong = fresh.weights @ (failed - self.belief.guess(fresh.points)) ** 2
            self.misjudged = float(wrong / mass)

    def audit(self) -> None:
        """Does the surrogate know of every failure among fresh scouts? If it is poor, rivals try."""
        thorough = len(self.pilots) < 2 or not self.audited or self._size < 5000
        scouts = self._far_scouts(0.04 if thorough else 0.02)
        self._judge(*scouts)
        poor = not self.audited or (self.misjudged > POOR and len(self.pilots) >= 2)
        if poor and not self._contested:
            self._contest([scouts, (self._fresh.points, self._fresh.outputs)])
            self._judge(*scouts)

    def confirm(self) -> None:
        """After any failed audit, the last surrogate faces one too large to pass by luck."""
        if self._suspect:
            before = self.missed
            self._judge(*self._far_scouts(min(max(0.03, 400 / self._size), 0.12)))
            if self.missed > CLEARED:
                self.missed = max(self.missed, before)

    def _far_scouts(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        return self.scout(share, max(0.45 * self._depth, 1.2))

    def _judge(self, points: np.ndarray, outputs: np.ndarray) -> None:
        surrogate, failed = self.belief.surrogate, self._evaluator.margin_of(outputs) <= 0
        slack = max(2 * self.belief.error, 0.05) * surrogate.unit
        misses = failed & (surrogate.margin(points) > slack)
        self.missed = float(misses.sum() / max(failed.sum(), 19))
        self._suspect |= not self.audited

    def _contest(self, unseen: list[tuple[np.ndarray, np.ndarray]]) -> None:
        """The surrogate with the least errors on calls that none was fitted to goes on."""
        own, self._contested = self.belief.surrogate, True

        def error(each: Surrogate) -> float:
            errors = math.prod(np.abs(each.errors(*calls)).mean() for calls in unseen)
            return errors * (OWN_HANDICAP if each is own else 1)

        best = min(own, *own.rivals(*self._learnt, self._steps(2), self._random), key=error)
        if best is not own:
            self.belief = replace(self.belief, surrogate=best)
            self._calibrate()

    def finish(
        self, proposal: Proposal, target_cov: float | None, sums: TwoPhaseSums | None = None
    ) -> Estimate:
        """Spends the rest of the budget on the two-phase estimate, adding to `sums` or its last one."""
        evaluator = self._evaluator
        evaluator.stop_history()
        trusting = (self.pilots[-1].cov or 0) <= 0.4 and self.misjudged < 0.85
        early = FINEST_COV if evaluator.remaining > 10**6 else None
        self._final = self._final or TwoPhase(
            evaluator,
            proposal,
            self.belief,
            trusting,
            sums=sums or TwoPhaseSums(evaluator.calls),
            final=True,
            warnings=self._warnings(),
        )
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

    def _warnings(self) -> tuple[Caveat, ...]:
        if self.audited:
            return ()
        message = (
            f"The surrogate did not foresee {self.missed:.0%} of the failures among widely "
            "scattered points. It may have missed a failure region, and the estimate be too low."
        )
        return (Caveat("missed-region", message),)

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

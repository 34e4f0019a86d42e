"""The `Reading` for a probability given observations, for the probabilities over a lifetime, or both.

Its integrands are the chance of having failed, by each time, times the likelihood; and last the
likelihood alone. Each time has a proposal for its own limit, and the balance heuristic joins them.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import median_filter
from scipy.special import log_ndtr, ndtr

from fastrare.definition.event import Event
from fastrare.definition.limit_state import LimitState
from fastrare.definition.observed import check_explained
from fastrare.importance.annealing import annealed
from fastrare.importance.gaussians import TWIN_SHARE, GaussianMixture
from fastrare.importance.sampling import Proposal, log_sum_exp, normalised, systematic
from fastrare.learning.features import MOST_VALUES, Subspace
from fastrare.learning.learner import Learner
from fastrare.learning.likelihood import Likelihood
from fastrare.learning.mixture import shaped
from fastrare.learning.pool import USUAL_SIZE, populate
from fastrare.learning.posterior import Posterior
from fastrare.learning.survey import TINY, Integrands, Survey

RAREST, MODES = 1e-20, 24
NANOSECONDS, POINTS = (
    2e9,
    (2000, 2**17),
)  # of a final survey: its time, and its least and most points
KEPT_POINTS, PILOT = 12_000, 300
BLUR = (
    0.1  # of a limit or a sure bound, in its quantity's deviations, while a proposal is led to it
)
MOST_SHARPENINGS = 4
NEIGHBOURING_TIMES = 5  # in a running median
REFRESH = 1.6  # growth of the calls, after which the modes are looked for afresh
LIKELIHOOD_SHARE, EVEN_SHARE = 0.3, 0.1  # of the points


def updating(state: LimitState, random: np.random.Generator) -> "Chances | None":
    return Chances(state, random, False) if state.problem._event.observed else None


@dataclass(frozen=True, eq=False)
class _Lifted:
    """A `Proposal` in a subspace, as one in the whole space."""

    own: Proposal
    space: Subspace

    def draw(self, n: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        z, log_weights = self.own.draw(n, random)
        return self.space.lifted(z, random), log_weights

    def log_weight(self, u: np.ndarray) -> np.ndarray:
        return self.own.log_weight(self.space.inside(u))


class Chances:
    """With `is_by_time`, each limit is one time, and there is an answer for each."""

    def __init__(self, state: LimitState, random: np.random.Generator, is_by_time: bool) -> None:
        self._state, self._random, self._is_by_time = state, random, is_by_time
        self._proposals: dict[int, Proposal | None] = {}  # by time
        self._prior = self._updated = GaussianMixture.of_units(np.zeros((1, state.dim)), np.ones(1))
        self._refreshed = self._updated_at = 0  # the learner's calls then
        self._likelihood: Likelihood | None = None
        self._only_degrades = False  # whether no call's margin has ever risen with time

    def check(self) -> None:
        if likelihood := self._likelihood:
            u, log_weights = self._updated.draw(POINTS[0], self._random)
            misfits = np.minimum(likelihood.misfit(u), 1e12)
            weights = normalised(log_weights - misfits)
            check_explained(self._state.problem._event.observed, u, weights @ misfits, weights)

    def survey(
        self, learner: Learner, event: Event, position: np.ndarray, effort: float
    ) -> Survey | None:
        is_fresh = learner.count > (REFRESH if effort < 1 else 1.2) * self._refreshed
        self._refreshed = learner.count if is_fresh else self._refreshed
        likelihood = None
        if self._state.problem._event.observed:
            likelihood = self._likelihood = Likelihood(self._state, learner, event, position)
            self._follow(likelihood, learner.count, is_fresh)
        parts = [*map(event.of_only, range(len(event.limits)))] if self._is_by_time else [event]
        self._only_degrades = self._is_by_time and _never_rise(event, learner.outputs)
        masses = []
        for k, part in enumerate(parts):
            posterior = learner.posterior(part, position, bool(likelihood))
            if is_fresh or not self._is_by_time:
                self._proposals[k] = self._proposal(
                    k, posterior, learner.failing(part)[0], likelihood, is_fresh
                )
            masses.append(self._mass(self._proposals[k], posterior, likelihood))
        if not any(masses):
            return None
        # A time's own failures count for as much as they add to all that came before.
        shares = np.array(masses) / (np.cumsum(masses) + TINY) + EVEN_SHARE / len(masses)
        mixed = [
            (p, share)
            for p, share, mass in zip(self._proposals.values(), shares, masses, strict=True)
            if p and mass
        ]
        mixed += [(self._updated, LIKELIHOOD_SHARE * shares.sum())] if likelihood else []
        return self._sampled(
            learner.posterior(event, position, True), event, likelihood, mixed, effort
        )

    def _follow(self, likelihood: Likelihood, calls: int, is_fresh: bool) -> None:
        """Leads the proposal for the likelihood alone. One that starts afresh may find other modes."""

        def led(start: GaussianMixture) -> GaussianMixture:
            return annealed(lambda u: likelihood.log(u, BLUR), start, self._random)

        if is_fresh and self._updated_at:
            self._updated = self._updated.joined(led(self._prior), 0.5)
        if calls > self._updated_at:
            self._updated, self._updated_at = led(self._updated), calls

    def _proposal(
        self,
        k: int,
        posterior: Posterior,
        failing: np.ndarray,
        likelihood: Likelihood | None,
        is_fresh: bool,
    ) -> Proposal | None:
        random, before = self._random, self._proposals.get(k)
        if not likelihood:
            pool = populate(
                posterior, USUAL_SIZE // 3, posterior.space.inside(failing), RAREST, random
            )
            if not pool.has_failures:
                return None
            return _Lifted(
                pool.proposal or shaped(pool.points, np.ones(len(pool.points)), random),
                posterior.space,
            )

        def log_target(u: np.ndarray, blur: float = BLUR) -> np.ndarray:
            scores, margins = posterior.forecast(u, False)
            return likelihood.log(u, BLUR) + np.maximum(
                log_ndtr(-scores), log_ndtr(-margins / blur)
            )

        start = self._updated
        for near in before, self._proposals.get(k - 1):
            start = start.joined(near, 0.5) if isinstance(near, GaussianMixture) else start
        if is_fresh and not self._is_by_time:  # from either side, as each may lose a mode
            start = annealed(log_target, start, random)
            if (pool := populate(posterior, USUAL_SIZE, failing, RAREST, random)).has_failures:
                own = GaussianMixture.of_units(*pool.centres(MODES, random))
                start = start.joined(annealed(log_target, own, random), 0.5)
        # Observations narrow the margin, so the limit is sharpened until its blur is small beside that.
        blur = BLUR
        for _ in range(MOST_SHARPENINGS):
            start = annealed(partial(log_target, blur=blur), start, random)
            u, log_weights = start.draw(PILOT, random)
            weights = normalised(log_weights + np.maximum(log_target(u, blur), -1e100))
            margins = posterior.forecast(u, False)[1]
            spread = math.sqrt(weights @ (margins - weights @ margins) ** 2)
            if not 0 < spread < blur:
                break
            blur = spread / 4
        return start.joined(start.shaped_like(self._updated), TWIN_SHARE)

    def _mass(
        self, proposal: Proposal | None, posterior: Posterior, likelihood: Likelihood | None
    ) -> float:
        if not proposal:
            return 0.0
        u, log_weights = proposal.draw(PILOT, self._random)
        log_weights += likelihood.log(u) if likelihood else 0
        return (
            float(
                np.exp(log_weights.clip(max=100))
                @ posterior.failure_chance(posterior.space.inside(u))
            )
            / PILOT
        )

    def _sampled(
        self,
        posterior: Posterior,
        event: Event,
        likelihood: Likelihood | None,
        mixed: list[tuple[Proposal, float]],
        effort: float,
    ) -> Survey | None:
        cost = posterior.cost * (1 + len(event.watched) / len(event.limits))
        size = min(NANOSECONDS * len(mixed) ** 0.25 / cost, POINTS[1], MOST_VALUES / posterior.dim)
        size = max(effort * size, POINTS[0] + 40 * len(mixed))
        counts = np.ceil(size * np.array([s for _, s in mixed]) / sum(s for _, s in mixed)).astype(
            int
        )
        u = np.vstack(
            [own.draw(n, self._random)[0] for (own, _), n in zip(mixed, counts, strict=True)]
        )
        logs = [math.log(n) - own.log_weight(u) for (own, _), n in zip(mixed, counts, strict=True)]
        weights = np.exp(-log_sum_exp(np.array(logs), 0).clip(-100))
        means = _with_likelihood(
            ndtr(-self._scores(posterior, u, False)),
            np.exp(likelihood.log(u)) if likelihood else None,
        )
        totals, shares = weights @ means, weights[:, None] * means / (weights @ means + TINY)
        if not totals[-2 if likelihood else -1]:
            return None
        noise = np.linalg.norm(shares[:, :-1] - shares[:, -1:] if likelihood else shares, axis=0)

        def answers(factors: np.ndarray) -> np.ndarray:
            own = factors * totals
            return own[:-1] / own[-1] if likelihood else own

        odds = np.linalg.norm(shares, axis=1)
        odds = odds / odds.sum() + 0.5 / len(u)
        rows = systematic(
            odds, count := min(len(u), KEPT_POINTS // (1 + self._is_by_time)), self._random
        )
        u, weights = u[rows], (weights / odds)[rows] * odds.sum() / count
        integrands = self._integrands(posterior, likelihood)

        def realised(u: np.ndarray, outputs: np.ndarray) -> np.ndarray:
            each = event.passed(outputs) if self._is_by_time else [event.fails(outputs)]
            failed = np.logical_or.accumulate(each).T | event.undefined(outputs)[:, None]
            return _with_likelihood(
                failed.astype(float), likelihood.realised(u, outputs) if likelihood else None
            )

        rarity = float(np.clip(answers(np.ones(len(totals)))[-1], RAREST, 0.5))
        return Survey(
            posterior,
            u,
            weights,
            integrands(u),
            integrands,
            realised,
            answers,
            noise,
            rarity,
            bool(likelihood),
        )

    def _scores(self, posterior: Posterior, u: np.ndarray, with_std: bool) -> np.ndarray:
        """As (points, times)."""
        if not self._is_by_time:
            return posterior.forecast(u, with_std)[0][:, None]
        each = posterior.by_limit(u, with_std)[: len(posterior.event.gate.members)]
        return by_each_time(np.array([scores for scores, _ in each]).T, self._only_degrades)

    def _integrands(
        self, posterior: Posterior, likelihood: Likelihood | None
    ) -> Callable[[np.ndarray], Integrands]:
        def integrands(u: np.ndarray) -> Integrands:
            means = ndtr(-self._scores(posterior, u, False))
            chances = ndtr(-posterior.calibrated(self._scores(posterior, u, True)))
            own = Integrands(means, chances * (1 - chances), np.minimum(chances, 1 - chances))
            if not likelihood:
                return own
            values, errors = likelihood.with_errors(u)
            unsure = _with_likelihood(means, errors)
            variances, mistakes = (np.pad(each, ((0, 0), (0, 1))) for each in own[1:])
            return Integrands(
                _with_likelihood(means, values),
                values[:, None] ** 2 * variances + unsure**2,
                values[:, None] * mistakes + unsure,
            )

        return integrands


def by_each_time(scores: np.ndarray, only_degrades: bool) -> np.ndarray:
    """The scores of having failed by each time, from those of failing at it, as (points, times).

    In a running minimum, one time's poor model spoils all later times. Where margins only fall,
    a running median and a sort leave right scores as they are, and outvote that model.
    """
    if only_degrades:
        return -np.sort(-median_filter(scores, (1, NEIGHBOURING_TIMES), mode="nearest"))
    return np.minimum.accumulate(scores, axis=1)


def _never_rise(event: Event, outputs: np.ndarray) -> bool:
    margins = np.array([k.margin(outputs[:, k.column]) for k in event.limits])
    return not (margins[1:] > margins[:-1]).any()


def _with_likelihood(chances: np.ndarray, likelihood: np.ndarray | None) -> np.ndarray:
    if likelihood is None:
        return chances
    return np.column_stack([chances * likelihood[:, None], likelihood])

"""Chooses calls, batch by batch, where they settle most of what a process still doubts."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtr, ndtri

from fastrare.backends import cpu
from fastrare.importance.exploration import draw_widened, untried_directions
from fastrare.methods.monte_carlo import latin_hypercube
from fastrare.results.estimates import Point
from fastrare.runtime.run import Run
from fastrare.surrogates.kriging.model import Features, Processes
from fastrare.surrogates.population import Population, populate
from fastrare.surrogates.views import Subspace

FIRST_CALLS, FIRST_SHARES = 12, (1 / 5, 1 / 2)  # the least, and of all calls
FIRST_WIDTHS, FIRST_RADIUS, WALL = (0.5, 1.8, 3.5), 7.0, 6.0  # narrowest; least and most widest
ROUNDS, BATCH = 12, 4  # at most; batches are multiples of the second, to keep workers busy
MANY_OUTPUTS, THEIR_ROUNDS = 8, 5
CHOOSE_AGAIN = 1.5  # the growth in calls after which views and kernels compete again
SAMPLES = 500  # of a population
CAUTION = 2.0  # how many times too small a process's own doubt is taken to be, at least
FIRST_RAREST, DEEPER = 1e-9, 1e-4  # how far a round looks for failure, and each next one
BAND = (
    0.03  # in standard deviations: margins are smoothed by this much, so that samples resolve them
)
PATHS = 400
LEAST_JITTER, JITTER_GROWTH = 1e-10, 30  # a variance of the margin, far below what `BAND` resolves
PRECISE = 0.01  # the reach from which half of the calls look for what the process has not seen
RECENT = 3  # batches, whose errors correct the doubt
NORMAL_REACH = 1.96
INPUTS_AN_AXIS, BEYOND = 8, 0.5  # for each that one call sets far out; how far past the failures
FURTHEST_BEYOND = 1.5
SURELY_SAFE = 1.0  # a margin
FIRST_INPUTS = 24  # the most that the first calls are scaled to
VETTED, NUDGE = 4, 0.03  # calls next to known runs, and how far from them
STALE, LEAST_STALE = 6, 0.01  # an error that shows another g: in deviations, and as a margin
ROUND_COV = 0.2
DRIFT_FROM = 0.75  # of the calls: how the estimate moved since then is part of its interval
FARTHEST = 12.0  # of an input


@dataclass(frozen=True, eq=False)
class Doubt:
    """What a process makes of a population. Factors are on its own estimate."""

    population: Population
    covariance: np.ndarray
    probability: float
    low: float
    high: float
    unsure: float = math.inf  # the guesses' expected squared error, over the probability
    error: float = math.inf  # of the margin near the limit, in standard deviations

    @property
    def is_noise(self) -> bool:
        """Whether it is mostly noise that leaves verdicts in doubt."""
        predicted = self.population.predicted
        return bool(np.median(predicted.noise) > 1.5 * np.median(predicted.doubt))

    @property
    def reach(self) -> float:
        """Of the 95% interval, on the log scale."""
        return max(-math.log(max(self.low, 1e-300)), math.log(self.high))


@dataclass
class Learner:
    """The evaluator must keep its history."""

    run: Run
    features: Features
    model: Processes = field(init=False)
    doubt: Doubt = field(init=False)
    trail: list[Point] = field(default_factory=list)
    models: list[tuple[int, Processes]] = field(default_factory=list)  # by the calls before each
    points: int = 0  # that the model was fitted to
    was_blind: bool = False  # whether a call has failed where the model was sure that it would not
    _skipped: list[int] = field(default_factory=list)  # rows of the history
    _surprises: list[np.ndarray] = field(default_factory=list)  # errors over their stated sizes
    _axes: list[int] = field(default_factory=list)  # half-axes that are yet to be tried far out
    _chosen_at: int = 0
    _rarest: float = FIRST_RAREST

    def start(self, calls: int) -> None:
        """Makes the first of about this many calls."""
        evaluator, focus = self.run.evaluator, self.features.focus
        if evaluator.given_runs:
            self._vet_known()
        count = first_count(focus.dim, calls)
        if evaluator.recorded and self.features.usable(evaluator.history()[0]).sum() > 2 * count:
            count = min(count // 2, 2 * BATCH)
        count = max(min(count, evaluator.remaining), 1)
        evaluator.outputs(first_points(focus, count, self.run.random))

    def _vet_known(self) -> None:
        """Calls g next to some known runs, where a process that has learnt them must foretell it."""
        evaluator, random, features = self.run.evaluator, self.run.random, self.features
        assert evaluator.given_runs
        points = evaluator.given_runs.points
        if not len(points := points[features.usable(points)]):
            return
        near = random.choice(points, min(VETTED, evaluator.remaining // 4))
        near = near + NUDGE / math.sqrt(evaluator.dim) * random.standard_normal(near.shape)
        outputs = evaluator.outputs(near)
        if not (known := evaluator.known) or (usable := features.usable(known[0])).sum() < VETTED:
            return
        model = Processes(evaluator.rule.event, features, known[0][usable], known[1][usable])
        for output in model.outputs:
            foretold, doubt = output.predict(features.space.inside(near), True)
            errors = np.abs(output.margin_of(outputs[:, output.limit.column]) - foretold)
            allowed = STALE * np.hypot(doubt, output.noise) + LEAST_STALE
            evaluator.known_are_stale |= bool((errors > allowed).mean() > 0.5)

    def lessons(self) -> tuple[np.ndarray, np.ndarray]:
        """The points and outputs to learn from."""
        points, outputs = (
            np.delete(part, self._skipped, 0) for part in self.run.evaluator.history()
        )
        usable = self.features.usable(points)
        return points[usable], outputs[usable]

    def seen_outputs(self) -> np.ndarray:
        return self.run.evaluator.history()[1]

    def recent_models(self) -> list[Processes]:
        return [
            model for calls, model in self.models if calls >= DRIFT_FROM * self.run.evaluator.calls
        ]

    def _fit(self, choose: bool) -> None:
        points, outputs = self.lessons()
        event, self.points = self.run.evaluator.rule.event, len(points)
        choose = choose or len(points) >= CHOOSE_AGAIN * self._chosen_at
        before = self.model if self._chosen_at else None
        self.model = Processes(event, self.features, points, outputs, before, choose)
        self._chosen_at = len(points) if choose else self._chosen_at

    def refit(self, choose: bool = False) -> None:
        evaluator = self.run.evaluator
        self._fit(choose)
        self.doubt = self._doubt()
        self.models = [*self.models[-RECENT:], (evaluator.calls, self.model)]
        self._rarest *= DEEPER
        self.trail.append(
            (evaluator.calls, self.doubt.probability, self.doubt.reach / NORMAL_REACH)
        )

    def skip(self, rows: np.ndarray) -> None:
        self._skipped += rows.tolist()

    @property
    def convergence(self) -> tuple[Point, ...]:
        """Each estimate comes from a small population, which adds its own error."""
        return tuple(
            (n, p, math.hypot(cov, ROUND_COV)) for n, p, cov in self.trail if p and cov < 3
        )

    def drift(self, before: Processes) -> float:
        """The log of an earlier model's probability over this one's, where this one's may lie."""
        population = self.doubt.population
        band = np.maximum(population.predicted.noise, BAND)
        now, then = (
            float(population.weights @ ndtr(-model.margin(population.points) / band))
            for model in (self.model, before)
        )
        return math.log(max(then, 1e-3 * now, 1e-300) / max(now, 1e-300))

    def batch_size(self, calls: int) -> int:
        rounds = ROUNDS if len(self.model.outputs) < MANY_OUTPUTS else THEIR_ROUNDS
        size = math.ceil(calls / rounds)
        return size if size < BATCH - 1 else BATCH * math.ceil(size / BATCH)

    def call(self, count: int) -> None:
        """A batch, which the model has yet to be fitted to."""
        evaluator, random, space = self.run.evaluator, self.run.random, self.features.space
        doubt, population = self.doubt, self.doubt.population
        scattered = count // 2 if doubt.reach < PRECISE else count // 4
        rows = _most_telling(doubt, self.caution, count - scattered, random)
        near = space.lifted(np.clip(population.points[rows], -FARTHEST, FARTHEST), random)
        far = self.scattered(scattered)
        outputs = evaluator.outputs(np.vstack([near, far]))
        foreseen = self.model.predict(space.inside(far), 1.0)
        were_safe = foreseen.margin > np.maximum(foreseen.spread(2 * self.caution), SURELY_SAFE)
        self.was_blind |= bool((were_safe & (evaluator.margin_of(outputs[len(near) :]) <= 0)).any())
        predicted = population.predicted
        errors = self.model.margin_of(outputs[: len(rows)]) - self.model.margin(
            population.points[rows]
        )
        stated = np.hypot(predicted.spread(1)[rows], BAND / 300)
        self._surprises.append(
            np.nan_to_num(errors / stated, nan=CAUTION, posinf=CAUTION, neginf=CAUTION)
        )

    def scattered(self, count: int) -> np.ndarray:
        """Points about as far out as the failures, in any direction."""
        depth = -float(ndtri(np.clip(self.doubt.probability or self._rarest, 1e-25, 0.01)))
        focus, random = self.features.focus, self.run.random
        z = draw_widened(count, focus.dim, random, depth=depth)
        # A way to fail that hides behind the known ones most often hangs on one input.
        for row in z[::2]:
            row[:] = random.standard_normal(focus.dim) / 2
            for _ in range(math.ceil(focus.dim / INPUTS_AN_AXIS)):
                self._axes = self._axes or random.permutation(2 * focus.dim).tolist()
                axis, side = divmod(self._axes.pop(), 2)
                row[axis] = (depth + BEYOND) * (2 * side - 1)
        if focus.dim < depth**2 / 2:  # where widening alone would leave many near the origin
            called = np.vstack([focus.inside(self.run.evaluator.history()[0]), z[::2]])
            far = called[np.linalg.norm(called, axis=1) > depth + BEYOND]
            radii = depth + random.uniform(BEYOND, FURTHEST_BEYOND, (count // 2, 1))
            z[1::2] = radii * untried_directions(far, count // 2, random)
        return focus.lifted(z, random)

    @property
    def caution(self) -> float:
        if not self._surprises:
            return CAUTION
        recent = np.abs(np.concatenate(self._surprises[-RECENT:]))
        return float(np.clip(CAUTION * np.quantile(recent, 0.7), CAUTION, 10 * CAUTION))

    def _doubt(self) -> Doubt:
        random, caution = self.run.random, self.caution
        population = populate(self.model, SAMPLES, caution, random, self._rarest)
        predicted = population.predicted
        covariance = self.model.covariance(population.points, predicted)
        if not population.reached:
            return Doubt(population, covariance, 0.0, 0.0, math.inf)
        band = np.maximum(predicted.noise, BAND)
        mass = float(population.weights @ ndtr(-predicted.margin / band))
        errors = cpu.draw_normals(random, PATHS, SAMPLES) @ _root(covariance).T
        # The noise was itself estimated, from about half of the points.
        noises = predicted.noise * np.exp(random.normal(0, caution / self.points**0.5, (PATHS, 1)))
        bands = np.maximum(noises, BAND)
        masses = ndtr(-(predicted.margin + caution * errors) / bands) @ population.weights
        low, high = np.quantile(masses, [0.025, 0.975]) / max(mass, 1e-300)
        spreads = predicted.spread(caution / CAUTION)
        widths = np.maximum(spreads, 3 * BAND)
        on_the_limit = population.weights * np.exp(-0.5 * (predicted.margin / widths) ** 2) / widths
        unsure = float(on_the_limit @ spreads) / (math.pi * math.sqrt(2) * max(mass, 1e-300))
        error = float(on_the_limit @ spreads / max(on_the_limit.sum(), 1e-300))
        return Doubt(population, covariance, mass, min(low, 1.0), max(high, 1.0), unsure, error)


def _root(covariance: np.ndarray) -> np.ndarray:
    """Cholesky's factor, with as much added to the diagonal as rounding took from it."""
    covariance = np.asarray_chkfinite(covariance)
    jitter, failed = LEAST_JITTER, True
    while failed:
        factor, failed = lapack.dpotrf(covariance + jitter * np.eye(len(covariance)), lower=True)
        jitter *= JITTER_GROWTH
    return factor


def first_count(dim: int, calls: int) -> int:
    """How many of about this many calls come before the first fit."""
    least, most = (share * calls for share in FIRST_SHARES)
    wanted = min(max(2 * min(dim, FIRST_INPUTS) + 2, FIRST_CALLS, least), most)
    return BATCH * math.ceil(wanted / BATCH) if calls >= 10 * BATCH else int(wanted)


def first_points(focus: Subspace, count: int, random: np.random.Generator) -> np.ndarray:
    """A Latin hypercube whose points lie ever further out."""
    z = ndtri(latin_hypercube(count, focus.dim, random))
    widest = np.clip(FIRST_RADIUS / math.sqrt(min(focus.dim, FIRST_INPUTS)), *FIRST_WIDTHS[1:])
    z *= np.linspace(FIRST_WIDTHS[0], widest, len(z))[:, None]
    return focus.lifted(np.clip(z, -WALL, WALL), random)


def _most_telling(
    doubt: Doubt, caution: float, count: int, random: np.random.Generator
) -> np.ndarray:
    """One by one, the points whose calls would remove most variance where the verdict is in doubt."""
    predicted, left = doubt.population.predicted, doubt.covariance.copy()
    floor = 1e-10 * np.abs(left).max() + 1e-30
    _, firsts = np.unique(doubt.population.points[:, 0], return_index=True)
    is_open = np.isin(np.arange(len(left)), firsts)  # chains repeat their points
    margins = predicted.margin - (0 if doubt.population.reached else predicted.margin.min())
    picked = []
    for _ in range(count):
        variances = np.maximum(left.diagonal(), floor)
        widths = np.sqrt(caution**2 * variances + predicted.noise**2 + BAND**2)
        at_stake = doubt.population.weights * np.exp(-0.5 * np.minimum((margins / widths) ** 2, 50))
        seen = variances + predicted.noise**2
        gains = at_stake / (widths * np.sqrt(variances)) @ left**2 / seen
        best = (
            int(np.argmax(np.where(is_open, gains, -1)))
            if is_open.any()
            else random.integers(len(left))
        )
        picked.append(best)
        is_open[best] = False
        # Rounding leaves a process that is all but sure with correlations beyond 1.
        most = np.sqrt(variances * variances[best])
        shared = np.clip(left[best], -most, most)
        left -= np.outer(shared, shared) * (0.999 / seen[best])
    return np.array(picked)

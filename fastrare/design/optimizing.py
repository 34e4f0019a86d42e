"""The cheapest design that meets its targets.

It is found on the shared posterior, by sequential quadratic programming on cuts. g is called near
the limits that bind there, and the search repeats. True calls then correct each level, and confirm it.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtr
from scipy.stats import qmc

from fastrare.answers.base import Point
from fastrare.answers.optimum import Optimum
from fastrare.answers.result import Result
from fastrare.base.errors import Caveat, InputError, unknown
from fastrare.base.intervals import sigma_of
from fastrare.design.cuts import Cut, cut_at
from fastrare.design.joint_posterior import JointPosterior, begin
from fastrare.design.space import END, Setting, Values
from fastrare.design.study import Study
from fastrare.learning.learner import MOST_LIMITS
from fastrare.learning.posterior import Posterior

FIRST_DESIGNS, STARTS = 256, 3
CONFIRMING_SHARE, MOST_LEARNING, FIRST_STAGE = 0.25, 4000, 0.5
GROWTH = 0.1  # of the calls, in a round
KEPT_CUTS, RELAXED = 4, 0.1  # of each target; and the sigma by which an earlier one may be passed
BINDS, MOST_BINDING = 0.5, 6  # in sigma from the tightest; and how many are followed at once
SETTLED, STEPS, LAST_STEPS = 0.03, 3, 8  # a move, in design coordinates; and how many are made
STEP, TOLERANCE = 1e-4, 0.01  # of differences; and the sigma by which a design on the cuts may miss
LEAST_RESERVE, MOST_RESERVE = 0.005, 0.3  # in sigma, that a design keeps in hand
STIFFNESS = 0.02  # of the cost's range, for a squared unit of the last move
IMPLIED = 0.5  # in sigma below a series system's target: what each limit must have on its own

Cost = Callable[[Mapping[str, float]], float]


@dataclass(eq=False)
class _Target:
    """One probability that must not be passed in one condition: by one output, or by all."""

    condition: Values
    output: str | None
    only: int | None
    probability: float
    cuts: list[Cut] = field(default_factory=list)
    wanted: float = 0.0  # the sigma by which the cuts must exceed it


def optimum_of(
    study: Study,
    count: int,
    cost: Cost,
    targets: Mapping[str | None, float],
    conditions: list[Values],
) -> Optimum:
    """The design values are the study's first `count` axes."""
    designs = END * (2 * qmc.Halton(count, seed=study.random).random(FIRST_DESIGNS) - 1)
    first = [
        Setting((*_values(study, x), *conditions[i % len(conditions)]))
        for i, x in enumerate(designs)
    ]
    shared = begin(study, first)
    if len(study.state.event.limits) > MOST_LIMITS:
        raise InputError(
            f"optimize takes up to {MOST_LIMITS} limits. Return the least of some of them."
        )
    each = [
        _Target(c, name, _limit_of(study, name), p)
        for c in conditions
        for name, p in targets.items()
    ]
    return _Search(shared, cost, each, _implied(study, each), designs).run()


def _implied(study: Study, targets: list[_Target]) -> list[_Target]:
    """Each limit of a series system gets cuts of its own, as the system's are blind to a much
    steeper one, such as a side constraint with no scatter."""
    event = study.state.event
    if not event.gate.is_series or len(event.limits) == 1:
        return []
    return [
        _Target(each.condition, None, k, ndtr(IMPLIED - sigma_of(each.probability)), [], TOLERANCE)
        for each in targets
        if each.only is None
        for k in range(len(event.limits))
    ]


def _values(study: Study, x: np.ndarray) -> Values:
    return tuple(axis.value(float(own)) for axis, own in zip(study.axes, x, strict=False))


def _limit_of(study: Study, output: str | None) -> int | None:
    event = study.state.event
    names = [event.label(k, study.state.output_labels) for k in range(len(event.limits))]
    if output is not None and output not in names:
        raise unknown("output with a limit:", output, names)
    return None if output is None else names.index(output)


class _Search:
    """Designs are in the posterior's coordinates, and an excess is in sigma over a target."""

    def __init__(
        self,
        shared: JointPosterior,
        cost: Cost,
        targets: list[_Target],
        implied: list[_Target],
        designs: np.ndarray,
    ) -> None:
        """The `implied` targets bound the search, and get no calls."""
        self._shared, self._study, self._designs = shared, shared.study, designs
        self._targets, self._implied = targets, implied
        self._cost_of = cost
        self._range = float(np.std([self._cost(x) for x in designs])) or 1.0
        self._posteriors: dict[_Target, Posterior] = {}

    def _named(self, x: np.ndarray) -> dict[str, float]:
        return dict(
            zip((axis.name for axis in self._study.axes), _values(self._study, x), strict=False)
        )

    def _cost(self, x: np.ndarray) -> float:
        return self._cost_of(self._named(x))

    def _setting(self, target: _Target, x: np.ndarray) -> Setting:
        return Setting((*_values(self._study, x), *target.condition), only=target.only)

    def run(self) -> Optimum:
        shared, study, x = self._shared, self._study, np.zeros(self._designs.shape[1])
        end = study.calls + min(int((1 - CONFIRMING_SHARE) * study.remaining), MOST_LEARNING)
        while study.calls < end:
            x = self._settled(x, STEPS, STARTS)
            settings = [self._setting(target, x) for target in self._binding(x)]
            if shared.is_sure(settings):
                break
            shared.teach(settings, end, GROWTH)
        x = self._settled(x, LAST_STEPS, 0)  # no calls are left to explore a far optimum
        first = self._measured(x, FIRST_STAGE * study.remaining, self._binding(x))
        self._cut(x, self._binding(x))
        costs = [self._cost(self._corrected(x, first, side)) for side in (-1, 1)]
        x = self._corrected(x, first, 1, LEAST_RESERVE)
        results = self._measured(x, study.remaining, self._targets)
        return self._concluded(x, results, (min(*costs, self._cost(x)), max(*costs, self._cost(x))))

    def _settled(self, x: np.ndarray, steps: int, restarts: int) -> np.ndarray:
        """The posterior's optimum, by new cuts until it stays."""
        self._shared.fit(Setting(()))
        for step in range(steps):
            self._cut(x, [*self._binding(x), *(each for each in self._targets if not each.cuts)])
            starts = self._designs[
                self._study.random.integers(FIRST_DESIGNS, size=restarts * (not step))
            ]
            before, x = x, self._cheapest([x, *starts])
            if np.abs(x - before).max() < SETTLED:
                break
        return x

    def _cut(self, x: np.ndarray, targets: Sequence[_Target]) -> None:
        self._posteriors = {
            t: self._shared.at(self._setting(t, x), is_whole=True)
            for t in self._targets + self._implied
        }
        near = [
            t for t in self._implied if not t.cuts or self._excesses(t, x[None]).min() < BINDS / 2
        ]
        for target in dict.fromkeys([*targets, *near]):
            guess = float(self._margins(target, x[None]).min()) if target.cuts else None
            if cut := cut_at(self._shared, self._setting(target, x), target.probability, guess):
                target.cuts = [cut, *target.cuts[: KEPT_CUTS - 1]]

    def _margins(self, target: _Target, designs: np.ndarray) -> np.ndarray:
        """As (cuts, designs)."""
        posterior, points = self._posteriors[target], np.array([cut.points for cut in target.cuts])
        rest = np.tile(posterior.position[designs.shape[1] :], (len(designs), 1))
        positions = np.repeat(np.hstack([designs, rest]), points[..., 0].size, axis=0)
        u = np.tile(points.reshape(-1, posterior.dim), (len(designs), 1))
        margins = (
            replace(posterior, position=positions)
            .margin(u)
            .reshape(len(designs), *points.shape[:2])
        )
        return np.array([cut.margin(margins[:, k]) for k, cut in enumerate(target.cuts)])

    def _excesses(self, target: _Target, designs: np.ndarray) -> np.ndarray:
        own = self._margins(target, designs) * [[cut.sigmas] for cut in target.cuts] - target.wanted
        own[1:] += RELAXED
        return own

    def _binding(self, x: np.ndarray) -> list[_Target]:
        known = [each for each in self._targets if each.cuts and each in self._posteriors]
        excesses = {each: self._excesses(each, x[None]).min() for each in known}
        order = sorted(known, key=excesses.__getitem__)[:MOST_BINDING]
        return [
            t for t in order if excesses[t] < max(excesses[order[0]], 0) + BINDS
        ] or self._targets[:MOST_BINDING]

    def _cheapest(self, starts: Sequence[np.ndarray], stiffness: float = 0.0) -> np.ndarray:
        """On the cuts. If no design meets them all, that which comes nearest."""
        count, targets = len(starts[0]), [t for t in self._targets + self._implied if t.cuts]
        last: dict[bytes, np.ndarray] = {}

        def excesses(x: np.ndarray) -> np.ndarray:
            """With their slopes in the further columns."""
            if x.tobytes() not in last:
                designs = x + STEP * np.eye(count + 1, count, -1)
                own = np.vstack(
                    [np.ones((1, count + 1)), *(self._excesses(t, designs) for t in targets)]
                )
                last.clear()
                last[x.tobytes()] = np.column_stack([own[:, 0], (own[:, 1:] - own[:, :1]) / STEP])
            return last[x.tobytes()]

        def objective(x: np.ndarray) -> float:
            return self._cost(x) / self._range + stiffness * float(np.sum((x - starts[0]) ** 2))

        def solved(
            function: Callable[[np.ndarray], float], start: np.ndarray, slack: int
        ) -> np.ndarray:
            """With a `slack`, the last variable is added to every excess."""
            constraint = {
                "type": "ineq",
                "fun": lambda z: excesses(z[:count])[:, 0] + z[count:].sum(),
                "jac": lambda z: np.pad(
                    excesses(z[:count])[:, 1:], ((0, 0), (0, slack)), constant_values=1
                ),
            }
            bounds = [(-END, END)] * count + [(-TOLERANCE, None)] * slack
            options = {"maxiter": 40, "ftol": 1e-6, "eps": 1e-6}
            found = minimize(
                function,
                start,
                method="SLSQP",
                bounds=bounds,
                constraints=constraint,
                options=options,
            )
            # SLSQP stops a rounding error short of a bound.
            x = np.nan_to_num(found.x[:count])
            return np.where(np.abs(x) > END - 1e-9, np.sign(x) * END, x)

        def shortfall(x: np.ndarray) -> float:
            return max(-float(excesses(x)[:, 0].min()), TOLERANCE)

        found = [solved(objective, start, 0) for start in starts]
        if min(map(shortfall, found)) > TOLERANCE:
            nearest = [solved(lambda z: z[-1], np.r_[x, shortfall(x)], 1) for x in starts]
            found += [best := min(nearest, key=shortfall), solved(objective, best, 0)]
        return min(found, key=lambda x: (shortfall(x), objective(x)))

    def _measured(
        self, x: np.ndarray, calls: float, targets: Sequence[_Target]
    ) -> dict[_Target, Result]:
        """Only the targets that bind get calls."""
        binding = self._binding(x)
        shares = {
            self._setting(each, x): calls / len(binding) * (each in binding) for each in targets
        }
        return dict(zip(targets, self._shared.measure(shares), strict=True))

    def _corrected(
        self, x: np.ndarray, results: Mapping[_Target, Result], side: int, least: float = 0.0
    ) -> np.ndarray:
        """The optimum near x if each level there is at the lower end of its interval, or for the
        `side` −1 at the upper. It keeps at `least` so many sigma in hand."""
        for target, result in results.items():
            if target.cuts and result.probability and result.probability < 1:
                target.wanted = 0.0
                bias = (
                    result.sigma
                    - sigma_of(target.probability)
                    - self._excesses(target, x[None])[0, 0]
                )
                reserve = abs(
                    result.sigma - sigma_of(result._level.high if side > 0 else result._level.low)
                )
                target.wanted = side * min(reserve, MOST_RESERVE) + least - bias
        return self._cheapest([x], STIFFNESS)

    def _concluded(
        self, x: np.ndarray, results: Mapping[_Target, Result], costs: tuple[float, float]
    ) -> Optimum:
        study, worst = (
            self._study,
            max(results, key=lambda t: results[t].probability / t.probability),
        )
        result, where = (
            results[worst],
            ", ".join(f"{k} = {v:.5g}" for k, v in self._named(x).items()),
        )
        said = ", ".join(f"{k} = {v}" for k, v in self._condition(worst).items())
        reached = f"{result._headline().replace('  ', ' ')} at {where}" + f", for {said}" * bool(
            said
        )
        is_short = bool(worst.cuts) and self._excesses(worst, x[None]).min() < -2 * TOLERANCE
        if result.probability > worst.probability and is_short:
            raise InputError(
                f"No design inside the bounds meets the target of {sigma_of(worst.probability):.3g} "
                f"sigma. The best comes to {reached}. Widen the bounds."
            )
        if result._level.low > worst.probability:
            message = f"The last calls gave {reached}, which misses the target. Raise the budget."
            study.warnings.append(Caveat("target-not-met", message))
        deciding = [
            own for t, own in results.items() if own.sigma < sigma_of(t.probability) + BINDS
        ]
        return Optimum(
            values=self._named(x),
            cost=self._cost(x),
            interval=costs if all(map(math.isfinite, costs)) else None,
            conditions=[self._condition(each) for each in results],
            targets=[each.probability for each in results],
            results=list(results.values()),
            **study.facts(deciding),
        )

    def _condition(self, target: _Target) -> Point:
        return self._study.shown(target.condition) | (
            {"output": target.output} if target.output else {}
        )

"""The distance to each limit and its gradient, as a search for design points needs them.

Without exact gradients it takes differences. Their step follows from the noise in the outputs,
which printing to a few digits and a solver's tolerance both cause.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from fastrare.runtime.margin import LARGEST
from fastrare.runtime.run import Run

STEP = 1e-4  # in standard deviations, where there is no noise
GRADIENT_ERROR = 0.01  # relative: what noise may cause
LONGEST_STEP, CENTRAL_FROM = 1.0, 3e-3  # in standard deviations
SPACINGS = 0.02, 0.1, 0.5  # at which noise is looked for, until the outputs vary
OFFSETS = np.array(
    [-3.1, -1.9, -0.7, 0.3, 1.1, 2.3, 3.2]
)  # uneven, or rounding could look straight
CLEAN = 1e-5  # of the outputs' change along those offsets

Cut = Sequence[int]  # sides that must all fail

_Linearised = tuple[bytes, np.ndarray, Callable[[int], np.ndarray]]  # where, values and gradients


class Surface:
    """g's limit surface in standard normal space.

    Inputs in `fixed` are held there, and are not among the `dim` that it takes.
    """

    def __init__(
        self,
        run: Run,
        step: float | None = None,
        fixed: Mapping[int, float] | None = None,
    ) -> None:
        self.evaluator, self._gradients = run.evaluator, run.gradients
        self._given_step, self._fixed = step, fixed or {}
        self.free = np.array([i for i in range(run.evaluator.dim) if i not in self._fixed], int)
        self.dim, self.step = len(self.free), step or STEP
        self.noise: np.ndarray | None = None  # of each side; None until it has been seen
        self._last: _Linearised | None = None
        self._at_origin: _Linearised | None = None
        self.ran_out = False  # whether a gradient could not be paid for

    @property
    def source(self) -> str | None:
        """Of exact gradients. Those of a graph that rounds would miss the slope of its stairs."""
        state = self.evaluator.state
        rounds = state.traced and state.traced.rounds and not state.given_gradient
        return None if self._given_step or rounds else self._gradients.source

    def embedded(self, u: np.ndarray) -> np.ndarray:
        whole = np.empty((len(u), self.evaluator.dim))
        whole[:, self.free], whole[:, list(self._fixed)] = u, list(self._fixed.values())
        return whole

    def values(self, u: np.ndarray) -> np.ndarray:
        """As (sides, n), in the outputs' own units."""
        y = self.evaluator.outputs(self.embedded(u))  # the first call settles the rule
        return self.evaluator.rule.finite_distances(y)

    def resolution(self, cut: Cut, slopes: np.ndarray) -> float:
        """How well the limits can be placed, in standard deviations."""
        if self._given_step:
            return self._given_step * GRADIENT_ERROR / math.sqrt(self.dim)
        return 0.0 if self.noise is None else float((self.noise[list(cut)] / slopes).max())

    def measure_noise(self, u: np.ndarray, cut: Cut, random: np.random.Generator) -> None:
        """What a cubic leaves unexplained along a short line through `u`."""
        if self.source or self._given_step:
            return
        direction = random.standard_normal(self.dim)
        direction /= np.linalg.norm(direction)
        basis = np.linalg.qr(np.vander(OFFSETS, 4))[0]
        for spacing in SPACINGS:
            if self.evaluator.remaining < len(OFFSETS) + 3 * (self.dim + 1):
                return
            values = self.values(u + spacing * OFFSETS[:, None] * direction)
            if np.abs(values).max() >= LARGEST:
                return
            if all(len(np.unique(values[side])) >= 5 for side in cut):
                values = values - values[:, :1]
                noise = np.hypot.reduce(values - values @ basis @ basis.T, axis=1) / math.sqrt(
                    len(OFFSETS) - 4
                )
                changes = np.ptp(values, axis=1)
                self.noise = np.where(noise > CLEAN * changes, noise, 0.0)
                slopes = changes[list(cut)] / (spacing * np.ptp(OFFSETS))
                self.step = min(max(self.resolution(cut, slopes) / GRADIENT_ERROR, STEP), spacing)
                return

    def linearised(self, u: np.ndarray, cut: Cut) -> tuple[np.ndarray, np.ndarray] | None:
        """The values and gradients of these sides. None if the calls have run out."""
        while True:
            key = np.append(u, self.step).tobytes()
            known = next((e for e in (self._last, self._at_origin) if e and e[0] == key), None)
            if known is None and self.evaluator.remaining < self._cost:
                self.ran_out = True
                return None
            self._last = known or (key, *(self._exactly(u) if self.source else self._by_steps(u)))
            self._at_origin = self._at_origin if u.any() else self._last
            values, gradients = self._last[1][list(cut)], np.array([self._last[2](k) for k in cut])
            if self.noise is None or self._given_step:
                return values, gradients
            slopes = np.hypot.reduce(np.abs(gradients), axis=1) + 1e-300
            with np.errstate(over="ignore"):
                wanted = self.resolution(cut, slopes) * math.sqrt(self.dim) / GRADIENT_ERROR
            used, self.step = self.step, min(max(wanted, STEP), LONGEST_STEP, 30 * self.step)
            if self.step <= 2 * used:
                return values, gradients

    @property
    def _cost(self) -> int:
        return 1 if self.source else 1 + self.dim * (2 if self.step > CENTRAL_FROM else 1)

    def _exactly(self, u: np.ndarray) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
        y, gradient_for = self._gradients.of_outputs(self.embedded(u[None]))
        limits = self.evaluator.rule.event.limits
        sides = [(limit.column, sign) for limit in limits for sign in limit.signs]

        def gradient(side: int) -> np.ndarray:
            weights = np.zeros(y.shape)
            weights[0, sides[side][0]] = sides[side][1]
            return gradient_for(weights)[0, self.free]

        return self.evaluator.rule.finite_distances(y)[:, 0], gradient

    def _by_steps(self, u: np.ndarray) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
        steps, central = self.step * np.eye(self.dim), self.step > CENTRAL_FROM
        shifts = np.vstack(
            [np.zeros(self.dim), steps, -steps] if central else [np.zeros(self.dim), steps]
        )
        values = self.values(u + shifts)
        ahead, behind = (
            values[:, 1 : self.dim + 1],
            values[:, -self.dim :] if central else values[:, :1],
        )
        usable = (np.abs(ahead) < LARGEST) & (np.abs(behind) < LARGEST)
        gradients = np.where(usable, ahead - behind, 0.0) / (
            2 * self.step if central else self.step
        )
        return values[:, 0], gradients.__getitem__

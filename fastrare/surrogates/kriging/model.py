"""The processes of all outputs together."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastrare.definition.event import Event
from fastrare.surrogates.kriging.output import OutputModel, Values
from fastrare.surrogates.learnt import Learnt, Prediction
from fastrare.surrogates.views import DesignView, Subspace, View, WithRadius

# The calls that one process is fitted to: the most, what all outputs share, and the least.
MOST_POINTS, SHARED_POINTS, LEAST_POINTS = 360, 2000, 90
WIDEST_RADIUS = 9.0  # as a normal score


@dataclass(frozen=True, eq=False)
class Features:
    """What the outputs may depend on."""

    space: Subspace  # that the views take their points in
    focus: Subspace  # that the first calls spread over
    views: Callable[[int], Sequence[View]]  # for each limit, those to choose from
    is_partial: bool = False  # whether what the views leave out may still matter a little

    def usable(self, points: np.ndarray) -> np.ndarray:
        """What is left out counts as noise, so it must be of its usual size."""
        if not self.is_partial:
            return np.ones(len(points), bool)
        z = WithRadius(self.focus.whole, self.focus.basis).inside(points)
        return np.abs(z[:, -1]) < WIDEST_RADIUS


class Processes(Learnt):
    def __init__(
        self,
        event: Event,
        features: Features,
        points: np.ndarray,
        outputs: np.ndarray,
        before: "Processes | None" = None,
        choose: bool = True,
        design: np.ndarray | None = None,
    ) -> None:
        """Goes on from `before`. Unless it is to `choose`, each output keeps its view and kernel.

        With each point's `design` coordinates it is learnt over those too, and used through `at`.
        """
        self.space, self.gate = features.space, None if event.gate.is_series else event.gate
        most = int(np.clip(SHARED_POINTS / len(event.limits), LEAST_POINTS, MOST_POINTS))
        inside, self.outputs = self.space.inside(points), list[OutputModel]()
        self._called = inside
        if design is not None:
            inside = np.hstack([inside, design])
        for k, limit in enumerate(event.limits):
            values = Values(limit, inside, outputs[:, limit.column], most)
            if before and not choose:
                self.outputs.append(before.outputs[k].updated(values))
            else:
                fits = before.outputs[k].fits if before else ()
                views = features.views(k)
                if design is not None:
                    views = [DesignView.of(view, design.shape[1]) for view in views]
                self.outputs.append(OutputModel.chosen(limit, values, views, fits))

    def at(self, position: np.ndarray, event: Event) -> "Processes":
        other = copy.copy(self)
        vars(other).pop("noises", None)
        pairs = zip(self.outputs, event.limits, strict=True)
        other.outputs = [output.at(position, limit) for output, limit in pairs]
        return other

    @cached_property
    def noises(self) -> np.ndarray:
        return np.array([output.noise for output in self.outputs])

    @property
    def failing_calls(self) -> np.ndarray:
        return self._called[self.margin(self._called) <= 0]

    @property
    def cost(self) -> float:
        return sum(output.fits[0].process.cost for output in self.outputs) + 3 * self.space.dim

    def margins(self, points: np.ndarray, doubt: bool) -> tuple[np.ndarray, np.ndarray]:
        margins, doubts = zip(*(each.predict(points, doubt) for each in self.outputs), strict=True)
        return np.array(margins), np.array(doubts)

    @property
    def stand_in(self) -> "Processes":
        return self

    @property
    def dim(self) -> int:
        return self.space.dim

    def foretold(self, points: np.ndarray, column: int) -> np.ndarray:
        return next(each for each in self.outputs if each.limit.column == column).foretold(points)

    def margin_of(self, outputs: np.ndarray) -> np.ndarray:
        return self.joined(
            np.array([o.margin_of(outputs[:, o.limit.column]) for o in self.outputs])
        )

    def gradient(self, points: np.ndarray) -> np.ndarray:
        margins, found = self.margins(points, False)[0], np.empty(points.shape)
        deciding = (margins == self.joined(margins)).argmax(axis=0)
        for k in np.unique(deciding):
            found[deciding == k] = self.outputs[k].gradient(points[deciding == k])
        return found

    def design_points(self) -> list[np.ndarray]:
        if self.gate or len(self.outputs) == 1:
            return []
        return [point for output in self.outputs for point in output.design_points()]

    def covariance(self, points: np.ndarray, predicted: Prediction) -> np.ndarray:
        """Of the margins that decide at these points."""
        found = np.zeros((len(points), len(points)))
        for k in np.unique(predicted.limit):
            rows = np.flatnonzero(predicted.limit == k)
            found[np.ix_(rows, rows)] = self.outputs[k].covariance(points[rows])
        return found

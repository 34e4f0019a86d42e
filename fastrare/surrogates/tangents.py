"""Tangent planes of a black box's limit, from the failing points that lie beyond them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fastrare.runtime.evaluator import Evaluator
from fastrare.surrogates.probes import Probe, Prober

HALVINGS, CHORDS = 2, 4  # of a search along a ray
ON_THE_LIMIT = 0.01  # in standard deviations
ASIDE, FLAT = 0.7, 0.04  # a step of each input along a plane, and how far the limit may then be
REFINEMENTS = 2
BEYOND, FARTHEST = 3.0, 11.0  # how far past a plane a ray is followed, and how far at all
CHEAP = 0.05  # of the calls that are left: the most for a gradient that is taken again
ROUGHEST = 0.3  # the relative error of a gradient that still gives a plane


class Plane(NamedTuple):
    normal: np.ndarray  # of length 1, toward failure
    beta: float
    slope: float  # of the margin
    calls: int  # that its gradient took
    is_flat: bool = False  # whether the limit proved to follow it


@dataclass(frozen=True)
class Tangents:
    """The origin must be safe. Each step gives up if the calls run out."""

    evaluator: Evaluator
    prober: Prober
    at_origin: float  # the margin
    random: np.random.Generator

    def crossings(self, failing: np.ndarray, margins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point near the limit on the ray to each failing point, and g's outputs there."""
        evaluator, rows = self.evaluator, np.arange(len(failing))
        if not 0 < len(failing) * (HALVINGS + CHORDS) <= evaluator.remaining:
            return failing[:0], np.empty(0)
        ends = np.array([np.zeros(len(rows)), np.ones(len(rows))])
        values = np.array(
            [self._squeezed(np.full(len(rows), self.at_origin)), self._squeezed(margins)]
        )
        for step in range(HALVINGS + CHORDS):
            share = 0.5 if step < HALVINGS else np.clip(values[0] / (values[0] - values[1]), 0, 1)
            t = ends[0] + share * (ends[1] - ends[0])
            with evaluator.unrecorded():
                outputs = evaluator.outputs(failing * t[:, None])
            found = evaluator.margin_of(outputs)
            side = (found <= 0).astype(int)
            ends[side, rows], values[side, rows] = t, self._squeezed(found)
        return failing * t[:, None], outputs

    def _squeezed(self, margins: np.ndarray) -> np.ndarray:
        return np.arcsinh(
            np.clip(margins, -1e30 * self.at_origin, 1e30 * self.at_origin) / self.at_origin
        )

    def at(self, point: np.ndarray, outputs: np.ndarray) -> Plane | None:
        probe = self.prober.probe(point, outputs, self.evaluator.remaining)
        return self.of_probe(probe) if probe else None

    def of_probe(self, probe: Probe) -> Plane | None:
        rule, outputs = self.evaluator.rule, probe.outputs[None]
        gradient = rule.slopes(outputs)[0, [k.column for k in rule.event.limits]] @ probe.gradients
        largest = np.abs(gradient).max()
        if not largest or probe.error > ROUGHEST:
            return None
        slope = float(largest * np.linalg.norm(gradient / largest))
        normal = -gradient / slope
        return Plane(
            normal, normal @ probe.point + rule.finite(outputs)[0] / slope, slope, probe.calls
        )

    def refined(self, plane: Plane) -> Plane:
        """Moved toward its design point, if its member can fail alone."""
        evaluator = self.evaluator
        for turn in range(REFINEMENTS):
            if evaluator.remaining < 3 or not plane.beta < FARTHEST:
                break
            beta = max(plane.beta, 0.0)
            ray = np.outer([beta, min(beta + BEYOND, FARTHEST)], plane.normal)
            with evaluator.unrecorded():
                margins = evaluator.margin(ray)
            if abs(margins[0]) < ON_THE_LIMIT * plane.slope:
                return plane._replace(is_flat=not turn and self._stays_on_the_limit(plane))
            if margins.min() > 0:
                break
            first = int(np.argmax(margins <= 0))
            points, outputs = self.crossings(ray[first, None], margins[first, None])
            if not len(points):
                break
            plane = plane._replace(beta=float(np.linalg.norm(points[0])))
            is_cheap = plane.calls < CHEAP * evaluator.remaining
            if not (is_cheap and (nearer := self.at(points[0], outputs[0]))):
                break
            plane = nearer
        return plane

    def _stays_on_the_limit(self, plane: Plane) -> bool:
        aside = ASIDE * self.random.standard_normal(len(plane.normal))
        point = aside + (plane.beta - aside @ plane.normal) * plane.normal
        with self.evaluator.unrecorded():
            return bool(abs(self.evaluator.margin(point[None])[0]) < FLAT * plane.slope)

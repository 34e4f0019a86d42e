"""What a result can say with no new call. It is worked out when first asked for."""

from dataclasses import dataclass, field

import numpy as np

from fastrare.backends import blas, cpu
from fastrare.definition.event import Event
from fastrare.graph.nodes import Expr, Graph
from fastrare.inputs.joint import JointInputs
from fastrare.results.estimates import Estimate
from fastrare.results.profiles import GraphStandIn, Profile, as_profile, by_descent, from_strata
from fastrare.results.reweighting import StoredSample
from fastrare.results.sensitivities import Sensitivities, find_sensitivities

MOST_PROFILES = 8
BEYOND_FAILURES = 0.1  # of the failure probability
LEAST_POINTS = 5  # that a mean and its error are taken from


@dataclass(frozen=True)
class Insights:
    sensitivities: Sensitivities = field(default_factory=Sensitivities)
    moments: dict[str, tuple[float, float]] = field(default_factory=dict)  # mean and deviation
    profiles: list[Profile] = field(default_factory=list)
    sample: StoredSample | None = None


@dataclass(frozen=True, eq=False)
class Grounds:
    estimate: Estimate
    inputs: JointInputs
    event: Event
    output_labels: tuple[str, ...]
    graph: tuple[Graph, list[Expr]] | None
    seed: int

    def insights(self, failing: list[str]) -> Insights:
        """The outputs in `failing` are the first to get a profile."""
        found, random = self.estimate, np.random.default_rng([self.seed, 1])
        with blas.one_thread():
            profiles = self._profiles(failing, random)
            sample = found.sampler and found.sampler.sample(
                found.probability, found.cov or 0, random
            )
            if not sample or len(sample.weights) < LEAST_POINTS:
                return Insights(profiles=profiles)
            stored = StoredSample.of(sample, self.inputs, random)
            return Insights(*find_sensitivities(sample, self.inputs), profiles, stored)

    def _profiles(self, failing: list[str], random: np.random.Generator) -> list[Profile]:
        found, labels = self.estimate, self.output_labels
        sides = [
            (limit, end, sign)
            for limit in self.event.limits
            for end, sign in ((limit.below, 1), (limit.above, -1))
            if end is not None
        ]
        order = sorted(range(len(sides)), key=lambda i: labels[sides[i][0].column] not in failing)
        stand_in = (
            GraphStandIn(cpu.Kernel(*self.graph), self.inputs.dim) if self.graph else found.stand_in
        )
        profiles = []
        for index in order[:MOST_PROFILES]:
            limit, end, sign = sides[index]
            if limit.both:
                continue
            if stand_in:
                rows = by_descent(stand_in, limit.column, end, sign, random)
                if (
                    not self.graph
                ):  # a surrogate has seen no call much further out than the failures
                    rows = [row for row in rows if row[1] >= BEYOND_FAILURES * found.probability]
                basis = "the traced model" if self.graph else "the surrogate"
            elif found.strata and len(found.strata.sides) == len(sides):
                rows, basis = from_strata(found.strata, index), "subset simulation"
            else:
                continue
            profiles.append(as_profile(labels[limit.column], end, sign, rows, basis))
        return [profile for profile in profiles if len(profile.values) > 1]

"""The analysis of a run, each part of which is worked out when it is first asked for."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastrare.analysis.cut_sets import find_cut_sets
from fastrare.analysis.modes import find_modes
from fastrare.analysis.run_record import RunRecord
from fastrare.analysis.sensitivities import find_sensitivities
from fastrare.analysis.tails import find_tails
from fastrare.backends import blas
from fastrare.results.analysis import FailureAnalysis, InputAnalysis
from fastrare.results.chips import Dies
from fastrare.results.reweighting import StoredSample

LEAST_POINTS = 5  # that a mean and its error are taken from


@dataclass(frozen=True, eq=False)
class LazyAnalysis:
    """An `Analysis`. It makes no call of g."""

    record: RunRecord

    @cached_property
    def of_failures(self) -> FailureAnalysis:
        if not len(self.record.failures.points):
            return FailureAnalysis()
        modes, labels = find_modes(self.record)
        return FailureAnalysis(modes, find_tails(self.record), labels, find_cut_sets(self.record))

    @cached_property
    def of_inputs(self) -> InputAnalysis:
        from fastrare.analysis.design_point import find_design_values, find_shortfalls, predictor_of
        from fastrare.analysis.profiles import find_profiles  # both need Numba

        record, found = self.record, self.record.estimate
        random, model = np.random.default_rng([record.seed, 1]), predictor_of(record)
        failing = [name for mode in self.of_failures.modes for name in mode.failing]
        with blas.one_thread():
            own = InputAnalysis(design_values=find_design_values(record, self.of_failures, model))
            if found.kind != "estimate" or not found.is_plain:
                return own
            own = replace(own, profiles=find_profiles(record, failing, random))
            sample = found.sampler.sample(random, found.cov or 0) if found.sampler else None
            if not sample or len(sample.weights) < LEAST_POINTS:
                return own
            stored = StoredSample.of(sample, record.inputs, random)
            sensitivities, moments = find_sensitivities(sample, record.inputs)
            shortfalls = find_shortfalls(record, sample, model)
            return replace(
                own,
                sensitivities=sensitivities,
                moments=moments,
                sample=stored,
                shortfalls=shortfalls,
            )

    @cached_property
    def of_dies(self) -> dict[str, Dies] | None:
        if not self.record.shared:
            return None
        from fastrare.analysis.dies import find_dies  # which needs Numba

        with blas.one_thread():
            return find_dies(self.record, self.of_failures.tails)

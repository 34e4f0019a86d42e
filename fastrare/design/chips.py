"""The yield of an array, in each of some conditions."""

import math
from dataclasses import replace

import numpy as np

from fastrare.answers.array_yield import ArrayYield
from fastrare.answers.result import Result
from fastrare.base.errors import InputError
from fastrare.design.space import Setting, Values
from fastrare.design.study import Study
from fastrare.design.sweeping import at_each
from fastrare.learning.dies import ChipLoss
from fastrare.results.analysis import StoredAnalysis
from fastrare.results.chips import Chip


def reading_for(chip: Chip, study: Study) -> ChipLoss | None:
    """None if the cell's own probability settles the chip's."""
    problem = study.state.problem
    if not 0 < len(problem.shared) < problem.dim:
        return None
    if problem._event.observed:
        raise InputError("The yield of cells that share inputs cannot be given observations.")
    is_shared = np.array([name in problem.shared for name in study.state.inputs.random])
    return ChipLoss(chip, is_shared, study.random)


def yield_over(study: Study, chip: Chip, conditions: list[Values]) -> ArrayYield:
    problem = study.state.problem
    reading = reading_for(chip, study) if study.request.method.learns else None
    results, _ = at_each(study, [Setting(each) for each in conditions], reading)
    if not reading and len(problem.shared) < problem.dim:
        results = [_of_chips(result, chip) for result in results]
    worst = max(result.probability for result in results)
    return ArrayYield(
        chip=chip,
        shared=list(problem.shared),
        conditions=[study.shown(each) for each in conditions],
        results=results,
        **study.facts([result for result in results if result._level.high >= worst]),
    )


def _of_chips(cell: Result, chip: Chip) -> Result:
    loss, cov = cell._loss(chip), cell.cov
    if cov and 0 < cell._level.low < cell._level.high and loss.low:
        cov *= math.log(loss.high / loss.low) / math.log(cell._level.high / cell._level.low)
    return replace(
        cell, probability=loss.probability, interval=cell.interval and (loss.low, loss.high), cov=cov,
        hits=None, convergence=[], target=None, details=cell.details | {"cell": cell.probability},
        analysis=StoredAnalysis(replace(cell.analysis.of_failures, tails=[])),
    )  # fmt: skip

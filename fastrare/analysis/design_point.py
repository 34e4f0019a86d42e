"""The design point of the leading mode, and each output's mean beyond its limit."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from fastrare.analysis.run_record import RunRecord
from fastrare.backends import cpu
from fastrare.base.clustering import effective_size
from fastrare.base.intervals import sigma_of
from fastrare.learning.posterior import Posterior
from fastrare.results.analysis import FailureAnalysis
from fastrare.results.design_values import DesignValue
from fastrare.results.estimates import SignedSample
from fastrare.runtime.margin import Margin

CHARACTERISTIC = 1.6448536269514722  # the normal score of a 95% fractile
STEP, MOST_INPUTS, MOST_LIMITS = 1e-4, 200, 20  # of a search on a model
FARTHEST = 1.0  # in sigma: how much further than the mode's own level a design point may lie
ENOUGH_CALLS = 200  # effective failing ones, for their mean to serve in place of a surrogate's

Predictor = Callable[[np.ndarray, int], np.ndarray]  # of one output, at whole points


def predictor_of(record: RunRecord) -> Predictor | None:
    if record.graph:
        kernel = cpu.Kernel(*record.graph)
        return lambda u, column: kernel(u)[:, column]
    if isinstance(posterior := record.estimate.surrogate, Posterior):
        return lambda u, column: posterior.predicted(posterior.space.inside(u), column)
    return None


def find_design_values(
    record: RunRecord, found: FailureAnalysis, model: Predictor | None
) -> dict[str, DesignValue]:
    """On a model if there is one. Else it lies toward the mode's mean, at the mode's sigma level."""
    estimate, failures, inputs = record.estimate, record.failures, record.inputs
    weights = failures.weights * (np.array(found.labels) == 0)
    u = weights @ failures.points / (weights.sum() or 1)
    if estimate.design_points is not None and len(estimate.design_points):
        u = min(estimate.design_points, key=np.linalg.norm)
    elif not found.modes:
        return {}
    elif estimate.is_plain and (length := float(np.linalg.norm(u))):
        u = u / length * np.clip(sigma_of(estimate.probability * found.modes[0].share), 0, length)
        if model and inputs.dim <= MOST_INPUTS and len(record.event.limits) <= MOST_LIMITS:
            u = _on_model(record, model, u)
    values, is_load = inputs.physical(u[None])[0], inputs.dependence.dependent(u[None])[0] > 0
    fractiles = inputs._marginals(CHARACTERISTIC * np.where(is_load, 1.0, -1.0)[None])[0]
    return {
        name: DesignValue(float(values[column]), bool(own), float(fractiles[column]))
        for name, column, own in zip(inputs.random, inputs.random_columns, is_load, strict=True)
    }


def _on_model(record: RunRecord, model: Predictor, start: np.ndarray) -> np.ndarray:
    def outputs(u: np.ndarray) -> np.ndarray:
        y = np.zeros((len(u), len(record.output_labels)))
        for limit in record.event.limits:
            y[:, limit.column] = model(u, limit.column)
        return y

    steps = STEP * np.eye(len(start) + 1, len(start), -1)
    rule = Margin(record.event, outputs(start + steps))

    def slopes(u: np.ndarray) -> np.ndarray:
        margins = rule(outputs(u + steps))
        return (margins[0] - margins[1:]) / STEP

    with np.errstate(all="ignore"):
        if not 0 < (unit := float(np.linalg.norm(slopes(start)))) < np.inf:
            return start
        limit = {
            "type": "ineq",
            "fun": lambda u: -rule(outputs(u[None])) / unit,
            "jac": lambda u: slopes(u) / unit,
        }
        found = minimize(
            lambda u: (u @ u / 2, u),
            start,
            jac=True,
            method="SLSQP",
            constraints=limit,
            options={"maxiter": 30},
        )
    return (
        found.x
        if found.success and np.linalg.norm(found.x) < np.linalg.norm(start) + FARTHEST
        else start
    )


def find_shortfalls(
    record: RunRecord, sample: SignedSample | None, model: Predictor | None
) -> dict[str, float]:
    """By output and side. Outside a series system the failures are not one output's tail."""
    failures, found = record.failures, {}
    has_own = record.estimate.has_tails and len(failures.weights)
    if has_own and (record.graph or effective_size(failures.weights) >= ENOUGH_CALLS):
        model = None
    if not (record.event.gate.is_series and (has_own or (sample and model))):
        return {}
    for limit in record.event.limits:
        if sample and model:
            y, weights = model(sample.points, limit.column), sample.weights
        else:
            y, weights = record.outputs[:, limit.column], failures.weights
        for sign, margins in zip(limit.signs, limit.margins(y), strict=True):
            if (
                not limit.both
                and (mass := weights[beyond := (margins <= 0) & np.isfinite(y)].sum()) > 0
            ):
                name = f"{record.output_labels[limit.column]} {'below' if sign > 0 else 'above'}"
                found[name] = float(weights[beyond] @ y[beyond] / mass)
    return found

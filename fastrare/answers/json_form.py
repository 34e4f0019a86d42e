"""Checks and reads a result's JSON, in which a number that is not finite is null."""

import json
import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal

import msgspec
import numpy as np

from fastrare.base.errors import Caveat, InputError
from fastrare.results.analysis import FailureAnalysis, InputAnalysis, StoredAnalysis
from fastrare.results.chips import RANKS, Dies
from fastrare.results.curves import Profile, Tail
from fastrare.results.design_values import DesignValue
from fastrare.results.estimates import FORMAT, Kind
from fastrare.results.modes import CutSet, Mode
from fastrare.results.reweighting import StoredSample
from fastrare.results.sensitivities import Derivative, Sensitivities
from fastrare.results.updates import Samples, Update

Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]
Whole = Annotated[int, msgspec.Meta(ge=0)] | Annotated[float, msgspec.Meta(ge=0, multiple_of=1)]
Interval = tuple[Probability, Probability]
Number = float | None
_FIELDS: dict[str, Any] = {
    "probability": Probability,
    "interval": Interval | None,
    "cov": Number,
    "kind": Kind,
    **dict.fromkeys(("calls", "gradient_calls", "seed"), Whole),
    "hits": Whole | None,
    "warnings": list[Caveat],
    "notes": list[str],
    **dict.fromkeys(("method", "backend"), str),
    "seconds": float,
    "input_names": tuple[str, ...],
    "failures": list[list[Number]],
    "weights": list[Number],
    "details": dict[Any, Any],
    "convergence": list[tuple[Whole, Number, Number]],
    "name": str | None,
    "modes": list[Mode],
    "tails": list[Tail],
    "cut_sets": list[CutSet],
    "units": dict[str, str],
    "target": Probability | None,
    "sensitivities": dict[str, dict[Literal["mean", "std"], Derivative]],
    "moments": dict[str, tuple[float, float]],
    "profiles": list[Profile],
    "sample": StoredSample | None,
    "design_values": dict[str, DesignValue],
    "shortfalls": dict[str, float],
    "dies": dict[str, Dies] | None,
    "posterior": list[list[Number]] | None,
    "updates": dict[str, Update],
    "labels": list[Annotated[int, msgspec.Meta(ge=0)]],
}


def parsed(text: str | bytes) -> Any:
    try:
        return json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"A stored result must be JSON: {error}.") from error


def _check_format(data: Any) -> None:
    if not isinstance(data, Mapping):
        raise InputError(f"A stored result is a JSON object, not {type(data).__name__}.")
    if data.get("format", FORMAT) not in (FORMAT, str(FORMAT)):
        raise InputError(
            f"This result has format {data['format']!r}, and this release reads format "
            f"{FORMAT}. Upgrade fastrare."
        )


def answer_fields(data: Mapping[str, Any], types: Mapping[str, Any]) -> dict[str, Any]:
    """Of any answer to a design question, whose results are left as data."""
    _check_format(data)
    types = {**types, "results": list[dict[str, Any]], "interval": tuple[Number, Number] | None}
    values = {}
    for name in types.keys() & data.keys():
        try:
            values[name] = msgspec.convert(data[name], types[name])
        except (msgspec.ValidationError, RecursionError) as error:
            raise InputError(f"The stored result's {name!r} is damaged: {error}.") from error
    if interval := values.get("interval"):
        low, high = interval
        values["interval"] = -math.inf if low is None else low, math.inf if high is None else high
    return values


def result_fields(data: Mapping[str, Any]) -> dict[str, Any]:
    _check_format(data)
    values = {}
    for name in _FIELDS.keys() & data.keys():
        try:
            value = (
                _nan_for_null(data[name])
                if name in ("modes", "tails", "sensitivities", "design_values", "updates")
                else data[name]
            )
            value = values[name] = msgspec.convert(value, _FIELDS[name])
            if name in ("failures", "weights"):
                values[name] = np.array(value, dtype=float)
            elif name in ("calls", "gradient_calls", "seed", "hits") and value is not None:
                values[name] = int(value)
            elif name == "posterior" and value is not None:
                values[name] = Samples.of(value, data.get("input_names", ()))
            elif name == "dies" and any(
                len(each.sigmas) not in (0, len(RANKS)) for each in (value or {}).values()
            ):
                raise ValueError(f"it needs {len(RANKS)} sigma levels")
            elif name == "sample" and value:
                value.check()
        except (msgspec.ValidationError, ValueError, IndexError, RecursionError) as error:
            raise InputError(f"The stored result's {name!r} is damaged: {error}.") from error
    values["sensitivities"] = Sensitivities(values.get("sensitivities", {}))
    parts: list[Any] = [
        kind(**{f.name: values.pop(f.name) for f in fields(kind) if f.name in values})
        for kind in (FailureAnalysis, InputAnalysis)
    ]
    values["analysis"] = StoredAnalysis(parts[0], parts[1], values.pop("dies", None))
    values["convergence"] = [
        (int(n), *_nan_for_null(rest)) for n, *rest in values.get("convergence", ())
    ]
    if values.get("cov", 0) is None and values.get("kind") != "approximation":
        values["cov"] = math.inf
    if "failures" in values and not values["failures"].size:
        values["failures"] = np.empty((0, len(values.get("input_names", ()))))
    return values


def _nan_for_null(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _nan_for_null(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_nan_for_null(item) for item in value]
    return math.nan if value is None else value

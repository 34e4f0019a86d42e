"""A finished run's result, as its journal keeps it."""

from dataclasses import replace
from typing import Any

from fastrare.answers.result import Result
from fastrare.runtime.journal.batches import as_text, from_text
from fastrare.runtime.journal.database import Journal


def store_result(journal: Journal, request: list[Any], result: Result) -> None:
    """`request` is whatever, beside the run's method and seed, the result depends on."""
    flow = result.flow and {"weights": as_text(result.flow.weights), "facts": result.flow._facts()}
    journal.store(journal.run_key(f"result {request}"), {"result": result.to_dict(), "flow": flow})


def stored_result(journal: Journal, request: list[Any]) -> Result | None:
    stored = journal.fact(journal.run_key(f"result {request}"))
    if stored is None:
        return None
    result = Result.from_dict(stored["result"])
    if flow := stored["flow"]:
        from fastrare.flows.files import rebuilt  # which needs Numba

        result = replace(
            result, flow=rebuilt(from_text(flow["weights"]), flow["facts"], journal.path)
        )
    return result

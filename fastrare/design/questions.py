"""`sweep`, `solve` and `quantile`. Their searches are imported when first used, as they need SciPy."""

from collections.abc import Iterable, Mapping
from typing import Any

from fastrare.answers.design import Solution, Sweep
from fastrare.api.request import Request
from fastrare.base.arguments import one_of, probability_of
from fastrare.base.errors import InputError, unknown
from fastrare.definition.problem import Problem
from fastrare.design.space import Axis, Setting, Values, read_grid, read_range, with_axes
from fastrare.design.study import answer
from fastrare.methods.base import Method

LEAST_BUDGET = 20
Grid = Mapping[str, Iterable[float]]


def sweep(
    problem: Problem,
    values: Grid,
    budget: float = 10_000,
    method: str | Method = "auto",
    **options: Any,
) -> Sweep:
    """The failure probability at each of several values of constant inputs, from one budget.

    Args:
        problem: The function, its inputs and its limits.
        values: By name. Several names give their grid, the last changing fastest. For a netlist, a
            name may also be a top-level `.param` or "temperature".
        budget: The most calls of g, for the whole question.
        method: As for `estimate`.
        **options: Further keywords of `estimate`.

    Returns:
        A `Result` for each point.

    Examples:
        >>> import fastrare as fr
        >>> beam = fr.Problem("W - x", inputs={"x": fr.Normal(), "W": 4.0})
        >>> [round(r.sigma, 1) for r in fr.sweep(beam, {"W": [4, 5]}, 400, rng=0).results]
        [4.0, 5.0]
    """
    from fastrare.design.sweeping import sweep_over

    (axes, grid), request = read_grid(values, "The values"), Request(budget, method, **options)
    _check_budget(request, len(set(grid)))
    question = f"sweep {[axis.name for axis in axes]} over {grid}"
    settings = [Setting(each) for each in grid]
    return answer(
        with_axes(problem, axes),
        axes,
        request,
        question,
        Sweep,
        lambda study: sweep_over(study, settings),
    )


def solve(
    problem: Problem,
    name: str,
    between: tuple[float, float],
    *,
    sigma: float | None = None,
    probability: float | None = None,
    over: Grid | None = None,
    budget: float = 10_000,
    method: str | Method = "auto",
    **options: Any,
) -> Solution:
    """The value of a constant input at which the failure probability meets a target.

    Args:
        problem: The function, its inputs and its limits.
        name: The constant that moves.
        between: The two ends of its range.
        sigma: The target, as −Φ⁻¹(probability).
        probability: The target. With neither, it is the problem's own.
        over: Values of other constants, such as temperatures. The target must hold at every
            combination.
        budget: The most calls of g, for the whole question.
        method: As for `estimate`.
        **options: Further keywords of `estimate`.

    Returns:
        The `value`, with its 95% `interval`.

    Raises:
        InputError: If the target cannot be met between the ends.

    Examples:
        >>> import fastrare as fr
        >>> beam = fr.Problem("W - x", inputs={"x": fr.Normal(), "W": 4.0})
        >>> round(fr.solve(beam, "W", between=(2, 8), sigma=6, budget=400, rng=0).value, 2)
        6.0
    """
    from fastrare.design.by_runs import PARTS
    from fastrare.design.solving import solve_for
    from fastrare.design.unknowns import UnknownConstant

    if not isinstance(name, str):
        raise InputError(f'solve takes the name of one constant, such as "W", not {name!r}.')
    others, conditions = _conditions(over)
    if name in (over or {}):
        raise InputError(f"{name!r} is solved for, so leave it out of over.")
    axes, request = [read_range(name, between), *others], Request(budget, method, **options)
    problem = with_axes(problem, axes)
    target = _target(problem, sigma, probability)
    _check_budget(request, PARTS * len(conditions))
    question = f"solve {axes} for {target:.10g} over {conditions}"
    return answer(
        problem,
        axes,
        request,
        question,
        Solution,
        lambda study: solve_for(UnknownConstant(study, conditions), target),
    )


def quantile(
    problem: Problem,
    *,
    sigma: float | None = None,
    probability: float | None = None,
    output: str | None = None,
    side: str | None = None,
    over: Grid | None = None,
    budget: float = 10_000,
    method: str | Method = "auto",
    **options: Any,
) -> Solution:
    """The limit at which the failure probability meets a target.

    Args:
        problem: The function, its inputs and its limits.
        output: Whose limit moves, if there are several. The others stay, and their failures count.
        side: "below" or "above", if that output has both.
        sigma: The target, as −Φ⁻¹(probability).
        probability: The target. With neither, it is the problem's own.
        over: Values of other constants, such as temperatures. The target must hold at every
            combination.
        budget: The most calls of g, for the whole question.
        method: As for `estimate`.
        **options: Further keywords of `estimate`.

    Returns:
        The limit as its `value`, with its 95% `interval`.

    Examples:
        >>> import fastrare as fr
        >>> delay = fr.Problem("10 + x1", fails_above=12)
        >>> round(fr.quantile(delay, sigma=5, budget=400, rng=0).value, 2)
        15.0
    """
    from fastrare.design.by_runs import PARTS
    from fastrare.design.solving import solve_for
    from fastrare.design.unknowns import UnknownLimit

    (axes, conditions), request = _conditions(over), Request(budget, method, **options)
    problem = with_axes(problem, axes)
    target = _target(problem, sigma, probability)
    if side is not None:
        one_of("side", side, ("below", "above"))
    given = problem._event.given().values()
    if not any(isinstance(limits, float | list | tuple) for limits in given):  # all go by name
        named = problem._event.named_outputs
        if output is None and len(named) > 1:
            raise InputError(f"output= must say which limit to move: {', '.join(named)}.")
        if output not in (None, *named):
            raise unknown("output with a limit:", output, named)
    _check_budget(request, (PARTS + 2) * len(conditions))
    question = f"quantile {output} {side} for {target:.10g} over {axes} {conditions}"
    return answer(
        problem, axes, request, question, Solution,
        lambda study: solve_for(UnknownLimit(study, conditions, output, side), target),
    )  # fmt: skip


def _conditions(over: Grid | None) -> tuple[list[Axis], list[Values]]:
    axes, grid = read_grid(over, "The values of over") if over else ([], [()])
    return axes, list(dict.fromkeys(grid))


def _target(problem: Problem, sigma: float | None, probability: float | None) -> float:
    if sigma is None and probability is None and problem.target:
        return problem.target
    return probability_of(sigma, probability)


def _check_budget(request: Request, runs: int) -> None:
    """A method that learns nothing makes this many runs."""
    method = request.method
    least = max(LEAST_BUDGET, 0 if method.learns else runs * method.least_budget)
    if request.budget < least:
        raise InputError(f"With {method.name}, this needs a budget of at least {least:,}.")

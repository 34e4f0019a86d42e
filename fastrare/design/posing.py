"""Checks the arguments of each design question, and poses it as a `Question`.

The searches are imported when first used, as they need SciPy.
"""

import inspect
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fastrare.answers.array_yield import ArrayYield
from fastrare.answers.design import Solution, Sweep
from fastrare.answers.lifetime import Lifetime
from fastrare.answers.optimum import Optimum
from fastrare.base.arguments import fraction, one_of, probability_of, real
from fastrare.base.errors import InputError, unknown
from fastrare.definition.problem import Problem
from fastrare.design.space import Axis, Setting, Values, read_grid, read_range, with_axes
from fastrare.design.study import Question
from fastrare.graph.formula import Formula
from fastrare.results.chips import Chip

MOST_DESIGN_VALUES, MOST_TIMES = 10, 128
Grid = Mapping[str, Iterable[Any]]
Target = float | Mapping[str, float] | None


def sweep(problem: Problem, values: Grid) -> Question[Sweep]:
    from fastrare.design.sweeping import sweep_over

    axes, grid = read_grid(values, "The values")
    key, settings = f"sweep {[axis.name for axis in axes]} over {grid}", [*map(Setting, grid)]
    return Question(
        with_axes(problem, axes),
        axes,
        key,
        Sweep,
        lambda study: sweep_over(study, settings),
        len(set(grid)),
    )


def solve(
    problem: Problem,
    name: str,
    between: tuple[float, float],
    sigma: float | None = None,
    probability: float | None = None,
    over: Grid | None = None,
    target_yield: float | None = None,
    **array: Any,
) -> Question[Solution]:
    """`array` has the `cells`, `shared`, `word`, `corrects` and `spares` that were given."""
    from fastrare.design.by_runs import PARTS
    from fastrare.design.solving import solve_for
    from fastrare.design.unknowns import UnknownConstant

    if not isinstance(name, str):
        raise InputError(f'solve takes the name of one constant, such as "W", not {name!r}.')
    others, conditions = _conditions(over, [name])
    chip, array = None, {key: value for key, value in array.items() if value is not None}
    if (target_yield is None) != (not array) or (array and "cells" not in array):
        raise InputError("A yield as the target needs both target_yield and cells.")
    if target_yield is not None:
        if (sigma, probability) != (None, None):
            raise InputError("Give the target either as a yield, or as sigma or probability.")
        problem, chip = _sharing(problem, array.pop("shared", None)), Chip(**array)
        probability = 1 - fraction("target_yield", target_yield)
    axes = [read_range(name, between), *others]
    problem = with_axes(problem, axes)
    target = _target(problem, sigma, probability)
    key = (
        f"solve {axes} for {target:.10g} over {conditions}"
        + f" of {chip} {problem.shared}" * bool(chip)
    )
    return Question(
        problem, axes, key, Solution,
        lambda study: solve_for(UnknownConstant(study, conditions), target, chip),
        None if chip and problem.shared else PARTS * len(conditions),
    )  # fmt: skip


def quantile(
    problem: Problem,
    sigma: float | None = None,
    probability: float | None = None,
    output: str | None = None,
    side: str | None = None,
    over: Grid | None = None,
) -> Question[Solution]:
    from fastrare.design.by_runs import PARTS
    from fastrare.design.solving import solve_for
    from fastrare.design.unknowns import UnknownLimit

    axes, conditions = _conditions(over)
    problem = with_axes(problem, axes)
    target = _target(problem, sigma, probability)
    if side is not None:
        one_of("side", side, ("below", "above", "both"))
    if named := _limited_by_name(problem):
        if output is None and len(named) > 1:
            raise InputError(f"output= must say which limit to move: {', '.join(named)}.")
        if output not in (None, *named):
            raise unknown("output with a limit:", output, named)
    return Question(
        problem, axes, f"quantile {output} {side} for {target:.10g} over {axes} {conditions}", Solution,
        lambda study: solve_for(UnknownLimit(study, conditions, output, side), target),
        (PARTS + 2) * len(conditions),
    )  # fmt: skip


def array_yield(
    problem: Problem,
    cells: float,
    shared: Sequence[str] | None = None,
    word: int = 1,
    corrects: int = 0,
    spares: int = 0,
    over: Grid | None = None,
) -> Question[ArrayYield]:
    from fastrare.design.chips import yield_over

    chip, (axes, conditions) = Chip(cells, word, corrects, spares), _conditions(over)
    problem = with_axes(_sharing(problem, shared), axes)
    key = f"yield of {chip} {problem.shared} over {axes} {conditions}"
    return Question(
        problem,
        axes,
        key,
        ArrayYield,
        lambda study: yield_over(study, chip, conditions),
        len(conditions),
    )


def optimize(
    problem: Problem,
    bounds: Mapping[str, tuple[float, float]],
    cost: str | Callable[..., float],
    sigma: Target = None,
    probability: Target = None,
    over: Grid | None = None,
) -> Question[Optimum]:
    from fastrare.design.optimizing import optimum_of

    if not isinstance(bounds, Mapping) or not 0 < len(bounds) <= MOST_DESIGN_VALUES:
        raise InputError(
            f'The bounds must be pairs for 1 to {MOST_DESIGN_VALUES} constants, as in {{"b": (0.1, 0.5)}}.'
        )
    own = [read_range(name, ends, f"the bounds of {name}") for name, ends in bounds.items()]
    others, conditions = _conditions(over, bounds)
    problem = with_axes(problem, axes := [*own, *others])
    constants = {k: v for k, v in problem._inputs.constants.items() if k not in (over or {})}
    priced, targets = _cost(cost, constants), _targets(problem, sigma, probability)
    probes = [
        priced({a.name: a.value(math.sin(3 * k + i)) for i, a in enumerate(own)}) for k in range(3)
    ]
    key = f"optimize {axes} at {[f'{c:.9g}' for c in probes]} for {targets} over {conditions}"
    return Question(
        problem,
        axes,
        key,
        Optimum,
        lambda study: optimum_of(study, len(own), priced, targets, conditions),
        None,
    )


def lifetime(
    problem: Problem,
    times: Iterable[float],
    sigma: float | None = None,
    probability: float | None = None,
) -> Question[Lifetime]:
    from fastrare.design.lifetimes import over_time

    if isinstance(times, str) or not isinstance(times, Iterable):
        raise InputError(f"times must be a list of numbers, such as range(1, 51), not {times!r}.")
    listed = [real("Each time", time) for time in itertools.islice(times, MOST_TIMES + 1)]
    if not 0 < len(listed) <= MOST_TIMES or any(a >= b for a, b in itertools.pairwise(listed)):
        raise InputError(f"times must be 1 to {MOST_TIMES} numbers that rise.")
    problem = with_axes(problem, [])
    target = (
        problem.target
        if (sigma, probability) == (None, None)
        else probability_of(sigma, probability)
    )
    key = f"lifetime at {listed} for {target}"
    return Question(
        problem, [], key, Lifetime, lambda study: over_time(study, listed, target), None
    )


QUESTIONS: dict[str, Callable[..., Question[Any]]] = {
    each.__name__: each for each in (sweep, solve, quantile, array_yield, optimize, lifetime)
}


def _conditions(over: Grid | None, unknowns: Iterable[str] = ()) -> tuple[list[Axis], list[Values]]:
    axes, grid = read_grid(over, "The values of over") if over else ([], [()])
    for name in set(unknowns) & {axis.name for axis in axes}:
        raise InputError(f"{name!r} is solved for, so leave it out of over.")
    return axes, list(dict.fromkeys(grid))


def _sharing(problem: Problem, shared: Sequence[str] | None) -> Problem:
    return (
        problem.replace(shared=shared)
        if shared is not None and isinstance(problem, Problem)
        else problem
    )


def _limited_by_name(problem: Problem) -> list[str]:
    """Empty unless all limits go by name."""
    given = problem._event.given().values()
    return (
        []
        if any(isinstance(k, float | list | tuple) for k in given)
        else problem._event.limited_outputs
    )


def _target(problem: Problem, sigma: float | None, probability: float | None) -> float:
    if sigma is None and probability is None and problem.target:
        return problem.target
    return probability_of(sigma, probability)


def _targets(problem: Problem, sigma: Target, probability: Target) -> dict[str | None, float]:
    """By output, or under None for the whole system."""
    if not (isinstance(sigma, Mapping) or isinstance(probability, Mapping)):
        return {None: _target(problem, sigma, probability)}
    sigmas, probabilities = ({} if each is None else each for each in (sigma, probability))
    if not (
        isinstance(sigmas, Mapping)
        and isinstance(probabilities, Mapping)
        and (sigmas or probabilities)
    ):
        raise InputError("Give either one target for the system, or a dict of targets by output.")
    for name in (
        {*sigmas, *probabilities} - set(named) if (named := _limited_by_name(problem)) else ()
    ):
        raise unknown("output with a limit:", name, named)
    return {
        name: probability_of(sigmas.get(name), probabilities.get(name))
        for name in {**sigmas, **probabilities}
    }


def _cost(cost: Any, constants: Mapping[str, float]) -> Callable[[Mapping[str, float]], float]:
    """A function gets the constants that its parameters name, or else one dict of them all."""
    if isinstance(cost, str):
        function: Callable[[dict[str, float]], Any] = Formula(cost, constants)
    elif not callable(cost):
        raise InputError(f"cost must be a formula or a function of the constants, not {cost!r}.")
    else:
        parameters = inspect.signature(cost).parameters.values()
        takes_all = any(each.kind is each.VAR_KEYWORD for each in parameters)
        names = [
            name for name in constants if takes_all or name in [each.name for each in parameters]
        ]

        def function(values: dict[str, float]) -> Any:
            return cost(**{name: values[name] for name in names}) if names else cost(values)

    def priced(values: Mapping[str, float]) -> float:
        try:
            found = function({**constants, **values})
        except Exception as error:
            raise InputError(
                f"cost raised {type(error).__name__} at {dict(values)}: {error}"
            ) from error
        return real(f"The cost at {dict(values)}", found)

    return priced

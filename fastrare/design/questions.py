"""The design questions, as users call them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from fastrare.answers.array_yield import ArrayYield
from fastrare.answers.design import Solution, Sweep
from fastrare.answers.lifetime import Lifetime
from fastrare.answers.optimum import Optimum
from fastrare.api.request import Request
from fastrare.definition.problem import Problem
from fastrare.design import posing
from fastrare.design.posing import Grid, Target
from fastrare.design.study import answer
from fastrare.methods.base import Method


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
            name may also be a top-level `.param`, "temperature" or "corner".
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
    return answer(posing.sweep(problem, values), Request(budget, method, **options))


def solve(
    problem: Problem,
    name: str,
    between: tuple[float, float],
    *,
    sigma: float | None = None,
    probability: float | None = None,
    over: Grid | None = None,
    target_yield: float | None = None,
    cells: float | None = None,
    shared: Sequence[str] | None = None,
    word: int | None = None,
    corrects: int | None = None,
    spares: int | None = None,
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
        over: Corners, and values of other constants. The target must hold at every
            combination.
        target_yield: The target, as the share of chips that work.
        cells: Of such a chip, as for `array_yield`.
        shared: Likewise.
        word: Likewise.
        corrects: Likewise.
        spares: Likewise.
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
    question = posing.solve(
        problem, name, between, sigma, probability, over, target_yield,
        cells=cells, shared=shared, word=word, corrects=corrects, spares=spares,
    )  # fmt: skip
    return answer(question, Request(budget, method, **options))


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
        side: "below" or "above". By default "both" sides of a window move, about its centre, and the
            value is its half width.
        sigma: The target, as −Φ⁻¹(probability).
        probability: The target. With neither, it is the problem's own.
        over: Corners, and values of other constants. The target must hold at every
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
    question = posing.quantile(problem, sigma, probability, output, side, over)
    return answer(question, Request(budget, method, **options))


def array_yield(
    problem: Problem,
    cells: float,
    *,
    shared: Sequence[str] | None = None,
    word: int = 1,
    corrects: int = 0,
    spares: int = 0,
    over: Grid | None = None,
    budget: float = 10_000,
    method: str | Method = "auto",
    **options: Any,
) -> ArrayYield:
    """The share of chips that work, where the problem is one cell of each.

    Args:
        problem: The cell, its inputs and its limits.
        cells: Of one chip, with its check bits and spares.
        shared: The inputs that are one for the whole die. By default the problem's own.
        word: The cells of a word.
        corrects: A word is bad if more than so many of its cells fail.
        spares: A chip fails if more than so many of its words are bad.
        over: Corners, and values of constants. Each combination has its own yield.
        budget: The most calls of g, for the whole question.
        method: As for `estimate`.
        **options: Further keywords of `estimate`.

    Returns:
        The yield in the worst combination as its `value`, with its 95% `interval`.

    Examples:
        >>> import fastrare as fr
        >>> cell = fr.Problem("6 - 0.6 * x1 - 0.8 * x2")
        >>> round(fr.array_yield(cell, 2**26, shared=["x1"], budget=100, rng=0).value, 3)
        0.991
    """
    question = posing.array_yield(problem, cells, shared, word, corrects, spares, over)
    return answer(question, Request(budget, method, **options))


def optimize(
    problem: Problem,
    bounds: Mapping[str, tuple[float, float]],
    cost: str | Callable[..., float],
    *,
    sigma: Target = None,
    probability: Target = None,
    over: Grid | None = None,
    budget: float = 10_000,
    method: str | Method = "auto",
    **options: Any,
) -> Optimum:
    """The cheapest values of up to ten constant inputs that meet a target.

    Args:
        problem: The function, its inputs and its limits.
        bounds: The lowest and highest value of each constant, by name.
        cost: A formula of the constants, or a function whose parameters are named after them.
        sigma: The target, as −Φ⁻¹(probability); or a dict of targets by output.
        probability: Likewise. With neither, it is the problem's own.
        over: Corners, and values of other constants. The targets must hold at every combination.
        budget: The most calls of g, for the whole question.
        method: "auto" or "kriging".
        **options: Further keywords of `estimate`.

    Returns:
        The `values` and their `cost`, with a `result` from calls at that design.

    Raises:
        InputError: If no design inside the bounds meets the targets. It says how near the best comes.

    Examples:
        >>> import fastrare as fr
        >>> tie = fr.Problem("a * b - 5 - x", inputs={"x": fr.Normal(), "a": 1.0, "b": 1.0})
        >>> best = fr.optimize(tie, {"a": (1, 5), "b": (1, 5)}, "a + b", sigma=4, budget=100, rng=0)
        >>> round(best.cost, 1)
        6.0

    References:
        Dubourg, Sudret and Bourinet (2011), Reliability-based design optimization using kriging
        surrogates and subset simulation. Moustapha and Sudret (2019), Surrogate-assisted
        reliability-based design optimization.
    """
    question = posing.optimize(problem, bounds, cost, sigma, probability, over)
    return answer(question, Request(budget, method, **options))


def lifetime(
    problem: Problem,
    times: Iterable[float],
    budget: float = 10_000,
    method: str | Method = "auto",
    *,
    sigma: float | None = None,
    probability: float | None = None,
    **options: Any,
) -> Lifetime:
    """The probability of having failed by each time, and the hazard, from one budget.

    Args:
        problem: Its outputs that have a limit are the margins at those times, in their order.
        times: Up to 128, which rise.
        sigma: A target, as −Φ⁻¹(probability).
        probability: Likewise. With neither, it is the problem's own.
        budget: The most calls of g, for the whole question.
        method: "auto" or "kriging".
        **options: Further keywords of `estimate`.

    Returns:
        A `Result` for each time.

    Examples:
        >>> import fastrare as fr
        >>> wear = fr.Problem([f"{5 - t} - x1" for t in (1, 2, 3)])
        >>> [round(r.sigma, 1) for r in fr.lifetime(wear, [1, 2, 3], budget=60, rng=0).results]
        [4.0, 3.0, 2.0]
    """
    return answer(
        posing.lifetime(problem, times, sigma, probability), Request(budget, method, **options)
    )

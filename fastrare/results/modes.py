"""The ways in which a system fails: its modes and its cut sets."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Mode:
    """One way to fail, among `Result.modes`.

    Attributes:
        share: Its part of the failure probability.
        share_interval: The 95% interval of that.
        failing: The outputs that pass their limits.
        importance: Each input's part in how far the mode lies from typical inputs, the largest
            first. For a flat limit it is FORM's α².
        shifts: Each input's mean in the mode, in standard deviations.
        corner: The likeliest point known to fail, in physical units.
        corner_outputs: The outputs there.

    Examples:
        >>> import fastrare as fr
        >>> result = fr.estimate(fr.Problem("9 - 2 * x1 - x2"), 20_000, "cross-entropy", rng=0)
        >>> {name: round(part, 1) for name, part in result.modes[0].importance.items()}
        {'x1': 0.8, 'x2': 0.2}
    """

    share: float
    share_interval: tuple[float, float] | None = None  # None in a result stored without one
    failing: list[str]  # the outputs that pass their limits
    importance: dict[str, float]  # by input, the largest first; they add up to 1
    shifts: dict[str, float]  # each input's mean in this mode, in standard deviations
    corner: dict[str, float]  # a point that fails, in physical units
    corner_outputs: dict[str, float]


@dataclass(frozen=True, kw_only=True)
class CutSet:
    """Outputs whose failure together is enough to fail the system, among `Result.cut_sets`.

    Attributes:
        outputs: Their names.
        share: The part of all failures in which they do fail.
        share_interval: The 95% interval of that.

    Examples:
        >>> import fastrare as fr
        >>> outputs = {"a": "3 - x1", "b": "1 - x2", "c": "1 - x3"}
        >>> fr.golden(fr.Problem(outputs, system="a | (b & c)"), 1e5, rng=0).cut_sets[0].outputs
        ['b', 'c']
    """

    outputs: list[str]
    share: float
    share_interval: tuple[float, float]

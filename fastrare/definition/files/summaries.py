"""Finds a row that sums a table up, such as its mean, and so is no observation."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

LAST_ROWS = 12  # among which statistics are looked for
LEAST_ROWS = 4  # above a statistic
_STATISTIC = re.compile(
    r"\b(?:mean|average|avg|median|std?\.? ?dev\w*|std|sd|sigma|deviation|var(?:iance)?|c\.?o\.?v|cv|"
    r"min(?:imum)?|max(?:imum)?|range|total|sum|count|\w*centile|fractile|quantile)\b|^[nμµσ]$",
    re.I,
)


def summary_row(
    values: np.ndarray, rounding: np.ndarray, labels: Sequence[str], follows_gap: Sequence[bool]
) -> int | None:
    """The first row with two of three signs: it is named as a statistic, it stands apart from the
    rows above, or its number is a statistic of theirs. Two such numbers in a row are enough too.

    `rounding` is half of each value's last digit, and `labels` has the text of the other cells.
    """
    shapes = [_shape(label) for label in labels]
    usual, count = Counter(shapes).most_common(1)[0] if shapes else ("", 0)
    is_apart = [
        (shape != usual and 2 * count > len(shapes)) or (gap and i >= len(shapes) - LAST_ROWS)
        for i, (shape, gap) in enumerate(zip(shapes, follows_gap, strict=True))
    ]
    for row in np.flatnonzero(np.isfinite(values)).tolist():
        is_named = is_apart[row] and bool(_STATISTIC.search(labels[row]))
        if is_named:
            return row
        if row < max(LEAST_ROWS, len(values) - LAST_ROWS):
            continue
        own, following = (_statistic(values[:row], values, rounding, i) for i in (row, row + 1))
        if own and (is_apart[row] or _STATISTIC.search(labels[row]) or following not in ("", own)):
            return row
    return None


def _shape(label: str) -> str:
    """Whether it has letters, and whether it has digits."""
    return "".join(
        mark for mark, kind in (("a", r"[^\W\d]"), ("0", r"\d")) if re.search(kind, label)
    )


def _statistic(above: np.ndarray, values: np.ndarray, rounding: np.ndarray, row: int) -> str:
    """Which one of the rows above this row's value is, to its digits. Empty if none."""
    data = above[np.isfinite(above)]
    if row >= len(values) or len(data) < LEAST_ROWS or not np.ptp(data):
        return ""
    known = {
        "spread": (data.std(ddof=1), data.std(), data.var(ddof=1)),
        "sum": (data.sum(),),
        # A value that is rounded coarsely meets the mean by chance.
        "mean": (data.mean(),) if rounding[row] < data.std() / 10 else (),
    }
    allowed = min(rounding[row], abs(values[row]) / 20)
    for name, options in known.items():
        if any(math.isclose(values[row], each, rel_tol=1e-9, abs_tol=allowed) for each in options):
            return name
    return ""

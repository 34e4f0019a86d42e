"""An input's value at the design point, and the partial factor that goes with it."""

from typing import NamedTuple


class DesignValue(NamedTuple):
    """A load is large where the design fails, and a resistance small."""

    value: float
    is_load: bool
    characteristic: float  # the 95% fractile of a load, and the 5% one of a resistance

    def factor(self, characteristic: float | None = None) -> float:
        own = self.characteristic if characteristic is None else characteristic
        numerator, denominator = (self.value, own) if self.is_load else (own, self.value)
        return numerator / denominator if denominator else float("nan")

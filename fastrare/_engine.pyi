from collections.abc import Sequence
from typing import Any

from numpy import ndarray

class Program:
    registers: int
    def __init__(self, nodes: list[tuple[Any, ...]], outputs: Sequence[int]) -> None: ...
    def __len__(self) -> int: ...

class Tally:
    hits: int
    rechecked: int
    failing: list[int]
    close: list[int]
    first_nan: int | None

class Backend:
    name: str
    def evaluate(self, program: Program, points: ndarray, single: bool = ...) -> ndarray: ...
    def count(
        self,
        exact: Program,
        screen: Program | None,
        key: int,
        stream: int,
        start: int,
        stop: int,
        keep: int,
    ) -> Tally: ...
    def normals(self, key: int, stream: int, samples: ndarray, dim: int) -> ndarray: ...
    def coarse_normals(self, key: int, stream: int, start: int, n: int, dim: int) -> ndarray: ...
    def philox(self, block: Sequence[int], key: int) -> list[int]: ...
    def box_muller(self, radius: int, angle: int) -> list[float]: ...

def backends() -> list[Backend]: ...

from collections.abc import Sequence
from typing import Any

from numpy import ndarray

class Program:
    registers: int
    def __init__(self, nodes: list[tuple[Any, ...]], outputs: Sequence[int]) -> None: ...
    def listing(self) -> list[tuple[str, int, list[int], int, list[float]]]: ...
    def __len__(self) -> int: ...

class Tally:
    hits: int
    rechecked: int
    failing: list[int]
    close: list[int]
    tied: ndarray
    first_nan: int | None

class Backend:
    name: str
    fill_normals_call: tuple[int, int]
    dense_call: int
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
    def fill_normals(self, key: int, block: int, n: int) -> ndarray: ...
    def philox(self, block: Sequence[int], key: int) -> list[int]: ...
    def box_muller(self, radius: int, angle: int) -> list[float]: ...

class Callback:
    call: tuple[int, int]
    def __init__(self, backend: Backend, program: Program) -> None: ...

class CudaError(Exception): ...

class CudaDevice:
    name: str
    architecture: int
    def __init__(self, library: str, ordinal: int) -> None: ...

class CudaLauncher:
    def __init__(self, device: CudaDevice, image: bytes, screened: bool) -> None: ...
    def count(self, key: int, start: int, stop: int, keep: int) -> Tally: ...

def device_headers() -> dict[str, str]: ...
def backends() -> list[Backend]: ...

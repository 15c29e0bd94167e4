from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, TypedDict, final, type_check_only

import numpy as np
from numpy.typing import NDArray

__all__ = ["VERSION", "Error", "Reader", "Writer", "colour", "depth_samples", "depth_table", "to_rgb"]

_Bytes: TypeAlias = NDArray[np.uint8]
_Planes: TypeAlias = tuple[_Bytes, _Bytes, _Bytes]
_Range: TypeAlias = tuple[float, float]
_Grid: TypeAlias = tuple[int, int] | None
_Calibration: TypeAlias = tuple[list[list[float]], list[list[float]], list[float], _Range | None]
_View: TypeAlias = tuple[_Bytes, _Bytes, _Bytes, _Bytes | None, _Calibration | None, bool]

VERSION: str

class Error(Exception): ...

@type_check_only
class _InputInfo(TypedDict):
    format: dict[str, Any]
    calibrations: list[_Calibration | None]
    grid: _Grid
    is_pipe: bool

@type_check_only
class _Times(TypedDict):
    time: int
    capture_times: list[int]
    has_camera_clock: bool
    repeated: list[bool]

@final
class Reader:
    def __new__(cls, paths: Sequence[str], keywords: Mapping[str, object]) -> Reader: ...
    def info(self) -> _InputInfo: ...
    def length(self) -> int: ...
    def read(self, number: int) -> tuple[dict[str, Any], _Grid, list[_View | None], _Times] | None: ...
    def close(self) -> None: ...
    def take_warnings(self) -> list[str]: ...

@final
class Writer:
    def __new__(cls, path: str, keywords: Mapping[str, object]) -> Writer: ...
    def start(
        self,
        format: dict[str, Any],
        sizes: Sequence[tuple[int, int]],
        calibrations: Sequence[_Calibration | None],
        grid: _Grid,
    ) -> None: ...
    def write(
        self, views: Sequence[_Bytes | _Planes], depths: Sequence[_Bytes | None], times: _Times | None
    ) -> None: ...
    def finish(self) -> str: ...
    def keep_partial(self) -> str | None: ...
    def discard(self) -> None: ...
    def take_warnings(self) -> list[str]: ...

def colour(name: str) -> tuple[int, int, int]: ...
def to_rgb(planes: _Planes, format: dict[str, Any]) -> _Bytes: ...
def depth_table(range: _Range) -> list[float]: ...
def depth_samples(depths: NDArray[np.float64], range: _Range) -> _Bytes: ...

"""Frames, views, cameras and formats. All are plain data, and can be pickled."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Bytes, planes

if TYPE_CHECKING:
    from ._native import _Calibration, _Grid, _Times, _View

Point: TypeAlias = tuple[int, int]


@dataclass(frozen=True)
class Format:
    """The video format that all views share. Pixels are always 8-bit 4:2:0."""

    width: int
    """The width of the widest view, in pixels."""
    height: int
    """The height of the tallest view, in pixels."""
    fps: Fraction = Fraction(25)
    colour: tuple[int, int, int] | None = None
    """Primaries, transfer curve and matrix, by the code points of ITU-T H.273."""
    full_range: bool = False
    """Whether luma spans 0 to 255 rather than 16 to 235."""
    chroma_siting: Literal["left", "centre", "top-left"] = "centre"
    sample_aspect: tuple[int, int] | None = None
    mastering_display: tuple[Point, Point, Point, Point, int, int] | None = None
    """Green, blue, red, white, and the highest and lowest luminance, in the units of SMPTE ST 2086."""
    content_light: tuple[int, int] | None = None
    """The HDR content light level: MaxCLL and MaxFALL, in cd/m²."""

    @classmethod
    def _from_native(cls, fields: dict[str, Any]) -> Format:
        return cls(**{**fields, "fps": Fraction(fields["fps"])})

    def _to_native(self) -> dict[str, Any]:
        return {**vars(self), "fps": str(self.fps)}


class Camera:
    """A pinhole camera. The world's point `p` is seen at `k @ (r @ p + t)`, in pixels after division by its depth."""

    k: NDArray[np.float64]
    r: NDArray[np.float64]
    t: NDArray[np.float64]

    def __init__(self, k: ArrayLike, r: ArrayLike | None = None, t: ArrayLike = (0, 0, 0)) -> None:
        self.k = np.array(k, np.float64)
        self.r = np.array(np.eye(3) if r is None else r, np.float64)
        self.t = np.array(t, np.float64)
        if self.t.shape == (3, 1):
            self.t = self.t.ravel()
        for name, part, shape in (("k", self.k, (3, 3)), ("r", self.r, (3, 3)), ("t", self.t, (3,))):
            if part.shape != shape:
                raise ValueError(f"{name} has the shape {part.shape}, but must be {shape}")

    @classmethod
    def _from_native(cls, calibration: _Calibration | None) -> Camera | None:
        return None if calibration is None else cls(*calibration[:3])

    def _to_native(self, depth_range: tuple[float, float] | None = None) -> _Calibration:
        return self.k.tolist(), self.r.tolist(), self.t.tolist(), depth_range

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and self._to_native() == other._to_native()

    def __repr__(self) -> str:
        return f"Camera(k={self.k.tolist()}, r={self.r.tolist()}, t={self.t.tolist()})"


@dataclass(frozen=True, eq=False, repr=False)
class View:
    """One camera's picture in one frame. The arrays belong to the caller, who may change them."""

    y: Bytes
    """The luma plane, of shape (height, width)."""
    u: Bytes
    """The Cb plane, with half the height and width of `y`, rounded up."""
    v: Bytes
    """The Cr plane, with half the height and width of `y`, rounded up."""
    format: Format
    depth: Bytes | None = None
    """8-bit inverse depth, of shape (height, width): 255 is the near end of `depth_range`, and 0 the far end."""
    depth_range: tuple[float, float] | None = None
    camera: Camera | None = None
    concealed: bool = False
    """Whether any part of the picture or of its depth was lost, and has been concealed."""
    time: Fraction | None = None
    """When the picture was captured, in seconds: on the camera's clock if that is known, and else as `Frame.time`."""
    repeated: bool = False
    """Whether the picture is that of another frame, shown again because the camera had no new one."""

    def rgb(self) -> Bytes:
        """Return the picture as RGB of shape (height, width, 3), using its format's colour matrix and range."""
        return _native.to_rgb(planes(self.y, self.u, self.v, "the view"), self.format._to_native())

    def z(self) -> NDArray[np.float32]:
        """Return each pixel's depth along the camera's axis, in the units of the camera's `t`."""
        if self.depth is None or self.depth_range is None:
            raise ValueError("the view has no depth")
        return np.array(_native.depth_table(self.depth_range), np.float32)[self.depth]

    @classmethod
    def _from_native(cls, view: _View, format: Format, time: Fraction, repeated: bool) -> View:
        y, u, v, depth, calibration, concealed = view
        depth_range = None if calibration is None or depth is None else calibration[3]
        return cls(y, u, v, format, depth, depth_range, Camera._from_native(calibration), concealed, time, repeated)

    def __repr__(self) -> str:
        return f"<View of {self.y.shape[1]}x{self.y.shape[0]}{'' if self.depth is None else ' with depth'}>"


@dataclass(frozen=True, eq=False)
class Frame:
    """One frame of a video: the views of all cameras at one time."""

    index: int
    # `Any` stands for `None`, so that type checkers do not ask for a test of every view.
    views: tuple[View | Any, ...]
    """The views in camera order. A view is `None` if it was not requested, or is missing from this frame."""
    format: Format
    grid: tuple[int, int] | None = None
    """The numbers of columns and rows, if the views are a camera array listed row by row."""
    _time: Fraction | None = field(default=None, repr=False)
    _has_camera_clock: bool = field(default=False, repr=False)

    @property
    def time(self) -> Fraction:
        """The time since the first frame, in seconds."""
        return self.index / self.format.fps if self._time is None else self._time

    @classmethod
    def _from_native(
        cls, index: int, fields: dict[str, Any], grid: _Grid, views: list[_View | None], times: _Times
    ) -> Frame:
        format, has_camera_clock = Format._from_native(fields), times["has_camera_clock"]
        captured = (_seconds(time, None if has_camera_clock else format.fps) for time in times["capture_times"])
        parts = zip(views, captured, times["repeated"], strict=True)
        own = tuple(view and View._from_native(view, format, time, repeated) for view, time, repeated in parts)
        return cls(index, own, format, grid, _seconds(times["time"], format.fps), has_camera_clock)


def _seconds(nanoseconds: int, fps: Fraction | None) -> Fraction:
    """Return a time in seconds, as a whole number of frame periods if it is within a microsecond of one."""
    time = Fraction(nanoseconds, 10**9)
    exact = time if fps is None else round(time * fps) / fps
    return exact if abs(exact - time) <= Fraction(1, 10**6) else time

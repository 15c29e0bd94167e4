"""Frames, views and formats. All are plain data, and can be pickled."""

from __future__ import annotations

from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._arrays import Bytes, planes
from ._camera import Camera
from ._depth import DepthImage

if TYPE_CHECKING:
    from ._native import _Grid, _Times, _View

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


class _InverseDepth:
    """The field `View.depth`. If only a depth image is stored, the map is made from that when it is first used."""

    def __get__(self, view: View | None, _: object = None) -> Bytes | None:
        if view is None:
            return None
        if vars(view)["depth"] is None:
            vars(view)["depth"] = view._converted_depth()
        found: Bytes | None = vars(view)["depth"]
        return found

    def __set__(self, view: View, depth: Bytes | None) -> None:
        vars(view)["depth"] = depth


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
    depth: _InverseDepth = _InverseDepth()
    """8-bit inverse depth, of shape (height, width): 255 is the near end of `depth_range`, and 0 the far end."""
    depth_range: tuple[float, float] | None = None
    camera: Camera | None = None
    concealed: bool = False
    """Whether any part of the picture or of its depth was lost, and has been concealed."""
    time: Fraction | None = None
    """When the picture was captured, in seconds: on the camera's clock if that is known, and else as `Frame.time`."""
    repeated: bool = False
    """Whether the picture is that of another frame, shown again because the camera had no new one."""
    depth_images: tuple[DepthImage, ...] = ()
    """The exact depth images that were taken for this frame, in order of time. Most often there is one or none."""
    name: str | None = None
    """The camera's name."""

    @property
    def depth_image(self) -> DepthImage | None:
        """The exact depth image that was taken nearest to the frame's time."""
        return min(self.depth_images, key=lambda image: abs(image.delay or 0), default=None)

    def rgb(self) -> Bytes:
        """Return the picture as RGB of shape (height, width, 3), using its format's colour matrix and range."""
        return _native.to_rgb(planes(self.y, self.u, self.v, "the view"), self.format._to_native())

    def z(self, *, registered: bool = False) -> NDArray[np.float32]:
        """Return each pixel's depth along the camera's axis, in the units of the camera's `t`, with 0 for holes.

        A depth image with a size or a place of its own keeps them, unless it is asked for `registered` to this view.
        """
        if (image := self._exact_image()) is not None:
            if registered and self.camera is None:
                raise ValueError("the view has no camera to register depth to")
            # Scaling or rectifying a view leaves its depth image with a camera in the very same place.
            follows_view = image.camera is not None and not image.camera.t.any()
            own = None if self.camera is None else self.camera._to_native()
            return image._native.z(own, self.y.shape if registered or follows_view else None)
        if self.depth is None or self.depth_range is None:
            raise ValueError("the view has no depth")
        return np.array(_native.depth_table(self.depth_range), np.float32)[self.depth]

    def _converted_depth(self) -> Bytes | None:
        """Return the depth image as 8-bit inverse depth, if the view has a range for that."""
        if self.depth_image is None or self.camera is None or self.depth_range is None:
            return None
        return self.depth_image._native.inverse(self.camera._to_native(self.depth_range), self.y.shape)

    def _exact_image(self) -> DepthImage | None:
        """Return the depth image, unless the caller has changed or replaced `depth`."""
        given, image = vars(self)["depth"], self.depth_image
        converted = None if given is None else self._converted_depth()
        return image if given is None or (converted is not None and np.array_equal(given, converted)) else None

    @classmethod
    def _from_native(cls, view: _View, format: Format, time: Fraction, repeated: bool) -> View:
        y, u, v, depth, calibration, concealed, images, name = view
        depth_range = None if calibration is None or (depth is None and not images) else calibration[3]
        camera, exact = Camera._from_native(calibration), tuple(map(DepthImage._from_native, images))
        return cls(
            y, u, v, format, None if exact else depth, depth_range, camera, concealed, time, repeated, exact, name
        )

    def __repr__(self) -> str:
        has_depth = bool(self.depth_images) or self.depth is not None
        return f"<View of {self.y.shape[1]}x{self.y.shape[0]}{' with depth' if has_depth else ''}>"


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

"""Writing: the `Writer` class, and the validation of the frames that it is given."""

from __future__ import annotations

import dataclasses
import json
import numbers
import os
import sys
import threading
import weakref
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from . import _native
from ._arrays import Bytes, Planes, pixels, plane, planes
from ._frame import Camera, Format, Frame, View
from ._settings import Path, Rate, WriterSettings, absolute_path, frame_rate
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._native import _Times

Picture: TypeAlias = View | tuple[ArrayLike, ArrayLike, ArrayLike] | ArrayLike
Range: TypeAlias = tuple[float, float]


class Writer:
    """Encodes frames into Matroska, MP4 or a raw stream, as `polyview encode` does.

    The first frame fixes the number of views, their sizes, and which have depth. If its views come from a `Video`,
    they also supply the defaults for the arguments here.

    Until `close`, the file has a name like `out.partial.mkv`, and is playable even if the process is killed. It stays
    under that name after an exception in a `with` block, and if the writer is never closed. Only `discard` removes it.
    """

    statistics: dict[str, Any] | None = None
    """The statistics that `polyview encode --stats` writes. They are set when the writer is closed."""

    def __init__(
        self,
        path: Path,
        *,
        fps: Rate | None = None,
        colour: Literal["bt601", "bt709", "bt2020", "srgb"] | None = None,
        full_range: bool | None = None,
        cameras: Sequence[Camera | None] | None = None,
        depth_range: Range | None = None,
        **settings: Unpack[WriterSettings],
    ) -> None:
        self._path = absolute_path(path)
        stated = {
            "fps": None if fps is None else frame_rate(fps),
            "colour": None if colour is None else _native.colour(colour),
            "full_range": None if full_range is None else bool(full_range),
        }
        self._stated: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
        self._cameras = None if cameras is None else list(cameras)
        if not all(camera is None or isinstance(camera, Camera) for camera in self._cameras or ()):
            raise TypeError("cameras: each must be a polyview.Camera, or None")
        self._depth_range = None if depth_range is None else _range(depth_range)
        if (audio := settings.get("audio")) is not None:
            settings["audio"] = absolute_path(audio)
            os.stat(audio)
        self._native = _native.Writer(self._path, settings)
        weakref.finalize(self, _keep_unclosed, self._native, os.getpid())
        # A signal handler may close the writer in the middle of `write`.
        self._lock = threading.RLock()
        self._is_closed = False
        # The shape and the depth range of each view. They are set at the first frame.
        self._shapes: list[tuple[int, ...]] = []
        self._ranges: list[Range | None] = []
        # The colour tags of the first `View`, and the first frame's cameras until a change has been warned of.
        self._tags: dict[str, object] = {}
        self._first_cameras: list[Camera | None] | None = None

    def write(
        self,
        frame: Frame | Iterable[Picture],
        depth: Iterable[ArrayLike | None] | None = None,
        *,
        time: float | Fraction | None = None,
    ) -> None:
        """Encode the next frame, with its views from left to right. A rejected frame leaves the writer usable.

        Each view is RGB of (height, width, 3), a tuple `(y, u, v)` or a `View`, all of uint8. `depth` has an entry for
        each view, by default that of a `View`: uint8 as in `View.depth`, floats as from `View.z`, or None.

        `time` is when the frame was captured, in seconds on the camera's clock, and must increase. The file starts at
        the first frame's time. By default a `Frame` keeps its own times, and other frames follow after one period.
        """
        views = list(frame.views if isinstance(frame, Frame) else frame)
        maps = [view.depth if isinstance(view, View) else None for view in views] if depth is None else list(depth)
        if not views or len(maps) != len(views):
            raise ValueError(f"a frame needs at least one view, and depth an entry for each of its {len(views)}")
        pictures = [_picture(view, f"view {index}") for index, view in enumerate(views)]
        times = self._times(frame, views, time)
        shapes = [(picture[0] if isinstance(picture, tuple) else picture).shape[:2] for picture in pictures]
        with self._lock:
            if self._is_closed:
                raise ValueError(f"{self._path}: is closed")
            if self._shapes and shapes != self._shapes:
                raise ValueError(f"{self._path}: the views have the shapes {shapes}, but the first had {self._shapes}")
            self._compare_with_first(views)
            ranges = self._ranges or [self._range_for(view, map) for view, map in zip(views, maps, strict=True)]
            samples = [_depth(*each) for each in zip(range(len(views)), views, maps, shapes, ranges, strict=True)]
            try:
                if not self._shapes:
                    self._start(views, shapes, ranges, frame.grid if isinstance(frame, Frame) else None)
                self._native.write(pictures, samples, times)
            finally:
                warn(self._native.take_warnings())

    def _times(self, frame: object, views: list[Picture], time: float | Fraction | None) -> _Times | None:
        """Return the times to store with `frame`: `time` if it is given, and otherwise those that it was read with."""
        repeated = [isinstance(view, View) and view.repeated for view in views]
        if time is not None:
            shown = _nanoseconds(time)
            return {"time": shown, "capture_times": [shown] * len(views), "has_camera_clock": True, "repeated": repeated}
        if not isinstance(frame, Frame) or frame._time is None:
            return None
        # Another frame rate changes the speed.
        played = frame.time * frame.format.fps / Fraction(self._stated.get("fps", frame.format.fps))
        shift = 0 if frame._has_camera_clock else played - frame.time
        captured = [played if view.time is None else max(view.time + shift, Fraction(0)) for view in frame.views]
        return {
            "time": _nanoseconds(played),
            "capture_times": [_nanoseconds(each) for each in captured],
            "has_camera_clock": frame._has_camera_clock,
            "repeated": repeated,
        }

    def _compare_with_first(self, views: list[Picture]) -> None:
        """Reject a `View` whose colour tags differ from the file's, and warn once if the cameras change."""
        tags = dict(self._tags)
        for index, view in enumerate(views):
            if not isinstance(view, View):
                continue
            for name, own in (("colour", view.format.colour), ("full_range", view.format.full_range)):
                if name not in self._stated and tags.setdefault(name, own) != own:
                    raise ValueError(f"{self._path}: view {index} has the {name} {own}, but the first had {tags[name]}")
        self._tags = tags
        cameras = [view.camera if isinstance(view, View) else None for view in views]
        if not self._shapes and self._cameras is None:
            self._first_cameras = cameras
        pairs = zip(cameras, self._first_cameras or (), strict=False)
        if any(own is not None and own != first for own, first in pairs):
            self._first_cameras = None
            warn([f"{self._path}: the cameras change; the file keeps those of the first frame"])

    def _range_for(self, view: Picture, map: ArrayLike | None) -> Range | None:
        found = self._depth_range or (view.depth_range if isinstance(view, View) else None)
        if map is not None and found is None:
            raise ValueError("depth needs a depth_range of (near, far)")
        return None if map is None else found

    def _start(
        self,
        views: list[Picture],
        shapes: list[tuple[int, ...]],
        ranges: list[Range | None],
        grid: tuple[int, int] | None,
    ) -> None:
        cameras = self._cameras or [view.camera if isinstance(view, View) else None for view in views]
        if len(cameras) != len(views):
            raise ValueError(f"cameras: there are {len(cameras)}, but the frame has {len(views)} views")
        calibrations = []
        for index, (camera, depth_range) in enumerate(zip(cameras, ranges, strict=True)):
            if camera is None and depth_range is not None:
                raise ValueError(f"view {index} has depth, which needs a camera")
            calibrations.append(None if camera is None else camera._to_native(depth_range))
        has_rgb = any(not isinstance(view, View | tuple) for view in views)
        bare = Format(0, 0, colour=_native.colour("srgb") if has_rgb else None)
        format = next((view.format for view in views if isinstance(view, View)), bare)
        sizes = [(shape[1], shape[0]) for shape in shapes]
        format = dataclasses.replace(format, **self._stated)
        self._native.start(format._to_native(), sizes, calibrations, grid)
        self._shapes = shapes
        self._ranges = ranges

    def close(self) -> None:
        """Flush the encoder's delayed frames, and rename the file to its final name."""
        with self._lock:
            if not self._is_closed:
                self._is_closed = True
                try:
                    self.statistics = json.loads(self._native.finish())
                finally:
                    warn(self._native.take_warnings())

    def discard(self) -> None:
        """Close the writer and remove its file."""
        with self._lock:
            self._is_closed = True
            self._native.discard()

    def __enter__(self) -> Writer:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if error is None:
            self.close()
            return
        with self._lock:
            self._is_closed = True
            note = _keep(self._native)
        if note is None or note in str(error):
            return
        if sys.version_info >= (3, 11):
            error.add_note(note)
        else:
            warn([note])


def _keep(native: _native.Writer) -> str | None:
    """Close `native` under its partial name, and return a message that says what is kept."""
    try:
        kept = native.keep_partial()
    except (OSError, _native.Error) as error:
        return str(error)
    return None if kept is None else f"the work so far is kept in {kept}"


def _keep_unclosed(native: _native.Writer, owner: int) -> None:
    """Keep the file of a writer that is collected, or is still open at exit. A forked child leaves it alone."""
    if os.getpid() == owner and (note := _keep(native)) is not None:
        warn([f"a Writer was never closed; {note}"])


def _nanoseconds(time: float | Fraction) -> int:
    if not isinstance(time, numbers.Real):
        raise TypeError(f"time must be a number of seconds, not {type(time).__name__}")
    if not 0 <= float(time) < 9e9:
        raise ValueError(f"time is {time}, but must be in seconds, from 0 to 9e9")
    exact = Fraction(int(time.numerator), int(time.denominator)) if isinstance(time, numbers.Rational) else float(time)
    return round(Fraction(exact) * 10**9)


def _range(ends: Range) -> Range:
    near, far = map(float, ends)
    _native.depth_table((near, far))
    return near, far


def _picture(view: Picture | None, name: str) -> Bytes | Planes:
    if view is None:
        raise ValueError(f"{name} is None; give a list of the views that are there")
    if isinstance(view, View):
        return planes(view.y, view.u, view.v, name)
    if not isinstance(view, tuple):
        return pixels(view, name)
    if len(view) != 3:
        raise ValueError(f"{name} is a tuple of {len(view)}, but must be (y, u, v)")
    return planes(view[0], view[1], view[2], name)


def _depth(
    index: int, view: Picture, map: ArrayLike | None, shape: tuple[int, ...], ends: Range | None
) -> Bytes | None:
    """Return `map` as 8-bit inverse depth between `ends`."""
    name = f"the depth of view {index}"
    if map is None and ends is None:
        return None
    if map is None or ends is None:
        raise ValueError(f"{name} must be given in every frame or in none")
    if isinstance(view, View) and map is view.depth and view.depth_range not in (None, ends):
        map = view.z()
    array = np.asarray(map)
    if array.dtype.kind != "f" and array.dtype != np.uint8:
        raise TypeError(f"{name} has the dtype {array.dtype}, but must be uint8 for inverse depth, or float for depth")
    if array.shape != shape:
        raise ValueError(f"{name} has the shape {array.shape}, but must be {shape}")
    if array.dtype == np.uint8:
        return plane(array, name)
    return _native.depth_samples(np.ascontiguousarray(array, np.float64), ends)

"""Writing: the `Writer` class, and the validation of the frames that it is given."""

from __future__ import annotations

import dataclasses
import json
import math
import numbers
import os
import sys
import threading
import weakref
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._arrays import Bytes, Planes, pixels, plane, planes
from ._camera import Camera
from ._depth import MILLIMETRE, DepthImage
from ._frame import Format, Frame, View
from ._settings import Path, Rate, WriterSettings, absolute_path, frame_rate
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._native import _Times

Picture: TypeAlias = View | tuple[ArrayLike, ArrayLike, ArrayLike] | ArrayLike
Depth: TypeAlias = ArrayLike | DepthImage
Range: TypeAlias = tuple[float, float]
_Depths: TypeAlias = Bytes | tuple[DepthImage, ...]
"""One view's depth as it is stored: an 8-bit map, or any number of exact images."""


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
        names: Sequence[str | None] | None = None,
        depth_range: Range | None = None,
        depth_unit: float | None = None,
        **settings: Unpack[WriterSettings],
    ) -> None:
        self._path = absolute_path(path)
        stated = {
            "fps": None if fps is None else frame_rate(fps),
            "colour": None if colour is None else _native.colour(colour),
            "full_range": None if full_range is None else bool(full_range),
        }
        self._stated: dict[str, Any] = {name: value for name, value in stated.items() if value is not None}
        self._cameras = _cameras(cameras)
        self._names = None if names is None else list(names)
        self._depth_range = None if depth_range is None else _range(depth_range)
        self._depth_unit = depth_unit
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
        # The colour tags of the first `View`.
        self._tags: dict[str, object] = {}
        # Each view's camera in the last frame, and whether `cameras` overrides the one that a `View` has.
        self._last_cameras: list[Camera | None] = []
        self._overrides: list[bool] = []
        # Which views have 8-bit depth. It is set at the first frame.
        self._has_map: list[bool] = []

    def write(
        self,
        frame: Frame | Iterable[Picture | None],
        depth: Iterable[Depth | None] | None = None,
        *,
        cameras: Sequence[Camera | None] | None = None,
        time: float | Fraction | None = None,
    ) -> None:
        """Encode the next frame, with its views from left to right. A rejected frame leaves the writer usable.

        Each view is RGB of (height, width, 3), grey of (height, width), a tuple `(y, u, v)` or a `View`, all of uint8.
        After the first frame a view may be None: its previous picture is then stored again, and marked as repeated.

        `depth` has an entry for each view, by default that of a `View`: uint16 in `depth_unit`, floats as from
        `View.z`, a `DepthImage`, uint8 as in `View.depth`, or None. `cameras` are those of this frame, if they move.

        `time` is when the frame was captured, in seconds on the camera's clock, and must increase. The file starts at
        the first frame's time. By default a `Frame` keeps its own times, and other frames follow after one period.
        """
        if _is_one_picture(frame):
            raise ValueError("the frame is one picture, but a frame is a list of views")
        views: list[Picture | None] = list(frame.views if isinstance(frame, Frame) else frame)
        given = [None] * len(views) if depth is None else list(depth)
        if not views or len(given) != len(views):
            raise ValueError(f"a frame needs at least one view, and depth an entry for each of its {len(views)}")
        pictures = [None if view is None else _picture(view, f"view {index}") for index, view in enumerate(views)]
        times = self._times(frame, views, time)
        with self._lock:
            if self._is_closed:
                raise ValueError(f"{self._path}: is closed")
            shapes = [self._shape(index, picture) for index, picture in enumerate(pictures)]
            if self._shapes and shapes != self._shapes:
                raise ValueError(f"{self._path}: the views have the shapes {shapes}, but the first had {self._shapes}")
            moved = self._cameras_of(views, _cameras(cameras))
            self._compare_with_first(views)
            depths = [self._depth(index, view, given[index], depth is None) for index, view in enumerate(views)]
            ranges = self._ranges or [self._range_for(*each) for each in zip(views, depths, strict=True)]
            has_map = [isinstance(own, np.ndarray) for own in depths]
            for index, (own, had_map) in enumerate(zip(depths, self._has_map or has_map, strict=True)):
                if has_map[index] != had_map and (has_map[index] or views[index] is not None):
                    raise ValueError(f"the depth of view {index} must be given as uint8 in every frame or in none")
                if isinstance(own, np.ndarray) and own.shape != shapes[index]:
                    raise ValueError(
                        f"the depth of view {index} has the shape {own.shape}, but must be {shapes[index]}"
                    )
            inputs = [
                (picture, *_split(own), None if camera is None else camera._to_native())
                for picture, own, camera in zip(pictures, depths, moved, strict=True)
            ]
            try:
                if not self._shapes:
                    self._start(views, shapes, moved, ranges, frame.grid if isinstance(frame, Frame) else None, has_map)
                self._native.write(inputs, times)
                self._last_cameras = moved
            finally:
                warn(self._native.take_warnings())

    def _cameras_of(self, views: list[Picture | None], given: list[Camera | None] | None) -> list[Camera | None]:
        """Return each view's camera in this frame. A view that has none keeps the one that it had last."""
        own = [view.camera if isinstance(view, View) else None for view in views]
        before = self._last_cameras or self._cameras or [None] * len(views)
        for count in {len(given or before), len(before)} - {len(views)}:
            raise ValueError(f"cameras: there are {count}, but the frame has {len(views)} views")
        if not self._last_cameras:
            self._overrides = [self._cameras is not None and a != b for a, b in zip(own, before, strict=True)]
        own = [None if overrides else camera for camera, overrides in zip(own, self._overrides, strict=True)]
        cameras = [new or old for new, old in zip(given or own, before, strict=True)]
        if any(new and not old for new, old in zip(cameras, self._last_cameras, strict=False)):
            raise ValueError(f"{self._path}: a view has a camera, but had none in the first frame")
        return cameras

    def _shape(self, index: int, picture: Bytes | Planes | None) -> tuple[int, ...]:
        if picture is not None:
            return (picture[0] if isinstance(picture, tuple) else picture).shape[:2]
        if index >= len(self._shapes):
            raise ValueError(
                f"view {index} is None, but no earlier frame has it; give a list of the views that are there"
            )
        return self._shapes[index]

    def _depth(self, index: int, view: Picture | None, given: Depth | None, is_own: bool) -> _Depths:
        """Return the depth of one view as it will be stored. If it `is_own`, it is taken from the `View`."""
        ends = self._ranges[index] if self._ranges else self._depth_range
        if isinstance(view, View) and (is_own or (given is not None and given is vars(view)["depth"])):
            if view._exact_image() is not None:
                return view.depth_images
            given = view.depth
            if given is not None and ends is not None and view.depth_range not in (None, ends):
                return _inverse(view.z(), ends)
        if given is None or isinstance(given, DepthImage):
            return () if given is None else (given,)
        array, name = np.asarray(given), f"the depth of view {index}"
        if array.dtype == np.uint8:
            return plane(array, name)
        # Floats get millimetres, unless the range says that they are on quite another scale.
        ends = ends or (view.depth_range if isinstance(view, View) else None)
        usual = 10.0 ** math.ceil(math.log10(ends[1] / 32767)) if ends and array.dtype.kind == "f" else MILLIMETRE
        try:
            return (DepthImage(array, usual if self._depth_unit is None else self._depth_unit),)
        except (TypeError, ValueError) as error:
            raise type(error)(f"view {index}: {error}") from None

    def _times(self, frame: object, views: list[Picture | None], time: float | Fraction | None) -> _Times | None:
        """Return the times to store with `frame`: `time` if it is given, and otherwise those that it was read with."""
        repeated = [isinstance(view, View) and view.repeated for view in views]
        if time is not None:
            shown = _nanoseconds(time)
            return {
                "time": shown,
                "capture_times": [shown] * len(views),
                "has_camera_clock": True,
                "repeated": repeated,
            }
        if not isinstance(frame, Frame) or frame._time is None:
            return None
        # Another frame rate changes the speed.
        played = frame.time * frame.format.fps / Fraction(self._stated.get("fps", frame.format.fps))
        shift = 0 if frame._has_camera_clock else played - frame.time
        captured = [
            played if view is None or view.time is None else max(view.time + shift, Fraction(0)) for view in frame.views
        ]
        return {
            "time": _nanoseconds(played),
            "capture_times": [_nanoseconds(each) for each in captured],
            "has_camera_clock": frame._has_camera_clock,
            "repeated": repeated,
        }

    def _compare_with_first(self, views: list[Picture | None]) -> None:
        """Reject a `View` whose colour tags differ from the file's."""
        tags = dict(self._tags)
        for index, view in enumerate(views):
            if not isinstance(view, View):
                continue
            for name, own in (("colour", view.format.colour), ("full_range", view.format.full_range)):
                if name not in self._stated and tags.setdefault(name, own) != own:
                    raise ValueError(f"{self._path}: view {index} has the {name} {own}, but the first had {tags[name]}")
        self._tags = tags

    def _range_for(self, view: Picture | None, depth: _Depths) -> Range | None:
        found = self._depth_range or (view.depth_range if isinstance(view, View) else None)
        if isinstance(depth, np.ndarray) and found is None:
            raise ValueError("uint8 depth needs a depth_range of (near, far)")
        return found if len(depth) else None

    def _start(
        self,
        views: list[Picture | None],
        shapes: list[tuple[int, ...]],
        cameras: list[Camera | None],
        ranges: list[Range | None],
        grid: tuple[int, int] | None,
        has_map: list[bool],
    ) -> None:
        names = self._names or [view.name if isinstance(view, View) else None for view in views]
        if len(names) != len(views):
            raise ValueError(f"names: there are {len(names)}, but the frame has {len(views)} views")
        described = []
        for index, (shape, camera, ends, name) in enumerate(zip(shapes, cameras, ranges, names, strict=True)):
            if camera is None and ends is not None:
                raise ValueError(f"view {index} has depth with a range, which needs a camera")
            described.append(((shape[1], shape[0]), None if camera is None else camera._to_native(ends), name))
        arrays = [view for view in views if view is not None and not isinstance(view, View | tuple)]
        # Only full range keeps all 256 levels of grey.
        is_grey = [np.ndim(array) for array in arrays] == [2] * len(views)
        bare = Format(0, 0, colour=_native.colour("srgb") if arrays else None, full_range=is_grey)
        format = next((view.format for view in views if isinstance(view, View)), bare)
        self._native.start(dataclasses.replace(format, **self._stated)._to_native(), described, grid, any(has_map))
        self._shapes = shapes
        self._ranges = ranges
        self._has_map = has_map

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


def _picture(view: Picture, name: str) -> Bytes | Planes:
    if isinstance(view, View):
        return planes(view.y, view.u, view.v, name)
    if not isinstance(view, tuple):
        return pixels(view, name)
    if len(view) != 3:
        raise ValueError(f"{name} is a tuple of {len(view)}, but must be (y, u, v)")
    return planes(view[0], view[1], view[2], name)


def _is_one_picture(frame: object) -> bool:
    """Whether `frame` is an RGB array or a tuple (y, u, v), either of which could pass for a list of grey views."""
    if isinstance(frame, np.ndarray):
        return frame.ndim == 2 or (frame.ndim == 3 and frame.shape[2] <= 4)
    shapes = [getattr(part, "shape", ()) for part in frame] if isinstance(frame, tuple) else []
    return [len(shape) for shape in shapes] == [2] * 3 and shapes[1] == tuple((side + 1) // 2 for side in shapes[0])


def _cameras(cameras: Sequence[Camera | None] | None) -> list[Camera | None] | None:
    if not all(camera is None or isinstance(camera, Camera) for camera in cameras or ()):
        raise TypeError("cameras: each must be a polyview.Camera, or None")
    return None if cameras is None else list(cameras)


def _inverse(z: NDArray[np.float32], ends: Range) -> Bytes:
    """Return depths as 8-bit inverse depth between `ends`."""
    near, far = ends
    return np.clip(np.rint(255 * (1 / z.astype(np.float64) - 1 / far) / (1 / near - 1 / far)), 0, 255).astype(np.uint8)


def _split(depth: _Depths) -> tuple[Bytes | None, list[_native.DepthImage]]:
    return (depth, []) if isinstance(depth, np.ndarray) else (None, [image._native for image in depth])

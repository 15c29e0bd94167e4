"""Reading: `open`, and the `Video` that it returns."""

from __future__ import annotations

import copy
import itertools
import operator
import os
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, SupportsIndex, overload

import numpy as np

from . import _native
from ._arrays import Bytes
from ._camera import Camera
from ._frame import Format, Frame
from ._settings import Path, ReaderSettings, absolute_path, frame_rate
from ._warnings import warn

if TYPE_CHECKING:
    from typing_extensions import Unpack

_LAST_NUMBER = 2**63 - 1
_BATCH_READERS = 7
"""The number of readers that `batch` keeps open for other choices of views than the latest."""


def open(path: Path | Sequence[Path], /, *more: Path, **settings: Unpack[ReaderSettings]) -> Video:
    """Open anything that `polyview encode` takes: one file with any number of views, a rig, or one video per view."""
    paths = [*([path] if isinstance(path, str | bytes | os.PathLike) else path), *more]
    if not paths:
        raise ValueError("the list of videos is empty")
    return Video(*paths, **settings)


class _Session:
    """A decoder with its threads and open files. It can be used only in the process that created it."""

    def __init__(self, paths: list[str], settings: dict[str, Any]) -> None:
        self.process = os.getpid()
        self.reader = _native.Reader(paths, settings)
        self.last_indexed: Frame | None = None
        self.has_concealed = False
        # The readers of `batch`, by the views that each decodes.
        self.batch_readers: dict[tuple[int, ...], _native.Reader] = {}


class Video:
    """A sequence of frames that are decoded on demand. Threads may share a video; each process reopens its own copy."""

    format: Format
    """The format of the first frame."""
    cameras: tuple[Camera | None, ...]
    """The camera of each view at the first frame, or `None` for a view without one."""
    names: tuple[str | None, ...]
    """The name of each view's camera."""
    shapes: tuple[tuple[int, int], ...]
    """The height and the width of each view."""
    grid: tuple[int, int] | None
    """The numbers of columns and rows, if the views are a camera array listed row by row."""

    def __init__(self, path: Path, /, *more: Path, **settings: Unpack[ReaderSettings]) -> None:
        self._paths = [absolute_path(each) for each in (path, *more)]
        self._settings: dict[str, Any] = copy.deepcopy(dict(settings))
        for name, convert in (("dependent", absolute_path), ("depth", absolute_path), ("fps", frame_rate)):
            if self._settings.get(name) is not None and not (
                name == "depth" and isinstance(self._settings[name], bool)
            ):
                self._settings[name] = convert(self._settings[name])
        self._length: int | None = None
        self._is_closed = False
        session = _Session(self._paths, self._settings)
        self._session: _Session | None = session
        info = session.reader.info()
        self.format = Format._from_native(info["format"])
        self.cameras = tuple(map(Camera._from_native, info["calibrations"]))
        self.names = tuple(info["names"])
        self.shapes = tuple(info["shapes"])
        self.grid = info["grid"]
        self._is_pipe = info["is_pipe"]
        warn(session.reader.take_warnings())

    @property
    def views(self) -> int:
        """The number of views."""
        return len(self.cameras)

    def __len__(self) -> int:
        if self._is_pipe:
            raise TypeError(f"{self._paths[0]}: is read from a pipe, and has no length")
        if self._length is None:
            self._length = self._own_session().reader.length()
        return self._length

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Frame]:
        for number in itertools.count():
            frame = self._read(number)
            if frame is None:
                return
            yield frame

    @overload
    def __getitem__(self, index: SupportsIndex) -> Frame: ...
    @overload
    def __getitem__(self, index: slice) -> list[Frame]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> Frame | list[Frame]:
        if isinstance(index, slice):
            numbers = range(len(self))[index]
            frames = [self[number] for number in sorted(numbers)]
            return frames if numbers.step > 0 else frames[::-1]
        given = operator.index(index)
        number, session = given + len(self) if given < 0 else given, self._own_session()
        # Cache the last frame, or `video[n].views[0]` followed by `video[n].views[1]` would seek backwards.
        frame = session.last_indexed
        if frame is None or frame.index != number:
            frame = session.last_indexed = self._read(number) if 0 <= number <= _LAST_NUMBER else None
        if frame is None:
            raise IndexError(f"{self._paths[0]}: has no frame {given}")
        return copy.deepcopy(frame)

    def batch(self, frames: Iterable[SupportsIndex], views: Iterable[SupportsIndex] | None = None) -> Bytes:
        """Return `frames` as RGB of shape (frames, views, height, width, 3), in the order given.

        Each GOP is decoded once, and only for `views` and those that they predict from. They must have one size.
        """
        numbers = [number + len(self) if number < 0 else number for number in map(operator.index, frames)]
        opened = self._settings.get("views") or range(self.views)
        chosen = [range(self.views)[operator.index(view)] for view in (opened if views is None else views)]
        shapes = {self.shapes[view] for view in chosen}
        if len(shapes) != 1:
            raise ValueError(f"{self._paths[0]}: a batch needs views of one size, but these have {sorted(shapes)}")
        session, key = self._own_session(), tuple(sorted(set(chosen)))
        reader = session.reader if self._is_pipe else session.batch_readers.pop(key, None)
        if reader is None:
            reader = _native.Reader(
                self._paths, {**self._settings, "views": key, "depth": self._settings.get("depth") or False}
            )
            reader.take_warnings()
        if not self._is_pipe:
            session.batch_readers = {**dict(list(session.batch_readers.items())[-_BATCH_READERS:]), key: reader}
        out = np.empty((len(numbers), len(chosen), *shapes.pop(), 3), np.uint8)
        for number, group in itertools.groupby(
            sorted(range(len(numbers)), key=numbers.__getitem__), numbers.__getitem__
        ):
            first, *others = group
            try:
                is_concealed = reader.read_rgb(number, chosen, out[first]) if 0 <= number <= _LAST_NUMBER else None
            finally:
                warn(reader.take_warnings())
            if is_concealed is None:
                raise IndexError(f"{self._paths[0]}: has no frame {number}")
            if is_concealed:
                warn([f"{self._paths[0]}: frame {number} is damaged and was concealed"])
            out[others] = out[first]
        return out

    def _read(self, number: int) -> Frame | None:
        session = self._own_session()
        try:
            found = session.reader.read(number)
        finally:
            warn(session.reader.take_warnings())
        if found is None:
            return None
        frame = Frame._from_native(number, *found)
        # The library's warning names no frame, and its decoder works ahead of the frames that are read.
        if not session.has_concealed and any(view is not None and view.concealed for view in frame.views):
            session.has_concealed = True
            warn([f"{self._paths[0]}: frame {number} is damaged and was concealed; `View.concealed` marks any others"])
        return frame

    def _own_session(self) -> _Session:
        if self._is_closed:
            raise ValueError(f"{self._paths[0]}: is closed")
        session = self._session
        if session is None or session.process != os.getpid():
            if self._is_pipe:
                raise ValueError(f"{self._paths[0]}: is read from a pipe, which only one process can do")
            session = self._session = _Session(self._paths, self._settings)
            # Discard the warnings, which were issued when the video was first opened.
            session.reader.take_warnings()
        return session

    def close(self) -> None:
        """Close the files and stop the threads. Frames that have been read stay valid."""
        session = self._session
        self._session = None
        self._is_closed = True
        if session is not None and session.process == os.getpid():
            session.batch_readers.clear()
            session.reader.close()
            warn(session.reader.take_warnings())

    def __enter__(self) -> Video:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_session": None}

    def __repr__(self) -> str:
        return f"<Video {', '.join(self._paths)}: {self.views} x {self.format.width}x{self.format.height}>"

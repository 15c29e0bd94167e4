"""The keyword arguments of `open` and `Writer`. Each has the meaning of the command's option of the same name."""

import os
from collections.abc import Sequence
from fractions import Fraction
from typing import Literal, TypeAlias, TypedDict

import numpy as np

Path: TypeAlias = str | os.PathLike[str]
Rate: TypeAlias = int | float | str | Fraction


class ReaderSettings(TypedDict, total=False):
    """The keyword arguments of `open`."""

    views: Sequence[int] | None
    threads: int | None
    strict: bool
    memory_limit: int | None
    packed: Literal["sbs", "half-sbs", "tab", "half-tab", "frames", "none"] | None
    sync: Literal["time", "order", "audio"] | None
    dependent: Path | None
    depth: Path | bool | None
    rectify: bool
    swap_eyes: bool
    shortest: bool
    offsets: Sequence[int] | None
    fps: Rate | None
    constant_rate: bool
    size: tuple[int, int] | None
    scale: tuple[int, int] | None
    pixel_format: str | None


class WriterSettings(TypedDict, total=False):
    """The keyword arguments of `Writer` that configure the encoder and the container.

    `bitrate` and the VBV's `maxrate` are in kbit/s, and `bufsize` is in kbit. `gop` is the length of a mini-GOP and
    `keyint` the maximum keyframe interval, both in frames. `range` is the motion search range, in pixels.
    `depth_error` is in millimetres.
    """

    crf: float | None
    qp: int | None
    bitrate: int | None
    maxrate: int | None
    bufsize: int | None
    level: str | float | None
    bluray: bool
    preset: Literal["fast", "medium", "slow", "exhaustive", "offload"] | None
    tune: Literal["visual", "grain", "psnr", "ssim"] | None
    gop: int | None
    keyint: int | None
    format: Literal["mvc", "avc", "sbs", "half-sbs", "tab", "half-tab"] | None
    entropy: Literal["cabac", "cavlc"] | None
    search: Literal["pyramid", "tz", "diamond", "full"] | None
    range: int | None
    enable: Sequence[str] | None
    disable: Sequence[str] | None
    depth_qp: int | None
    depth_error: float | None
    grid: tuple[int, int] | None
    grid_order: Literal["hierarchical", "centre-out"] | None
    backend: Literal["auto", "gpu", "simd", "reference"] | None
    threads: int | None
    container: Literal["raw", "mkv", "mp4"] | None
    audio: Path | None


def absolute_path(path: Path) -> str:
    """Return `path` as an absolute path, so that it is valid in any process and working directory."""
    name = os.fsdecode(path)
    return name if name == "-" or os.path.isabs(name) else os.path.join(os.getcwd(), name)


def frame_rate(fps: Rate) -> Fraction:
    """Return `fps` as a fraction. The float nearest to 30000/1001 gives exactly that fraction."""
    try:
        return Fraction(float(fps)).limit_denominator(1001) if isinstance(fps, float | np.floating) else Fraction(fps)
    except (ArithmeticError, TypeError, ValueError):
        raise ValueError(f"fps: {fps!r} is not a frame rate like 25 or '30000/1001'") from None

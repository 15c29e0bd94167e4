"""Validation of the arrays that callers pass in."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Bytes: TypeAlias = NDArray[np.uint8]
Planes: TypeAlias = tuple[Bytes, Bytes, Bytes]


def _bytes(array: ArrayLike, name: str) -> Bytes:
    try:
        found = np.asarray(array)
    except ValueError:
        raise ValueError(f"{name} is not one array; planes go in a tuple, (y, u, v)") from None
    if found.dtype != np.uint8:
        raise TypeError(f"{name} has the dtype {found.dtype}, but must be uint8")
    return np.ascontiguousarray(found)


def plane(array: ArrayLike, name: str, shape: tuple[int, ...] | None = None) -> Bytes:
    """Return `array` as contiguous rows of bytes, of `shape` if that is given."""
    found = _bytes(array, name)
    if found.ndim != 2 or found.size == 0 or shape not in (None, found.shape):
        raise ValueError(f"{name} has the shape {found.shape}, but must be {shape or '(height, width)'}")
    return found


def planes(y: ArrayLike, u: ArrayLike, v: ArrayLike, name: str) -> Planes:
    """Return the planes of a 4:2:0 picture."""
    luma = plane(y, f"y of {name}")
    chroma = tuple((side + 1) // 2 for side in luma.shape)
    return luma, plane(u, f"u of {name}", chroma), plane(v, f"v of {name}", chroma)


def pixels(array: ArrayLike, name: str) -> Bytes:
    """Return `array` as contiguous rows of red, green and blue bytes. It may be grey."""
    found = _bytes(array, name)
    found = np.repeat(found[..., None], 3, axis=2) if found.ndim == 2 else found
    if found.ndim != 3 or found.shape[2] != 3 or found.size == 0:
        rule = (
            "a frame is a list of views, each RGB of (height, width, 3), grey of (height, width) or a tuple (y, u, v)"
        )
        raise ValueError(f"{name} has the shape {found.shape}; {rule}")
    return found

"""Depth that is kept exactly."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _native
from ._camera import Camera

if TYPE_CHECKING:
    from ._native import _Calibration, _Scale

MILLIMETRE = 0.001
"""The unit in which most depth cameras count, in metres."""
_LARGEST = 65534


class DepthImage:
    """A depth map with all its bits and holes, at its own size, camera and time. It cannot be changed.

    `values` is uint16 with 0 or 65535 for holes, or floating-point depth, which is rounded to the nearest `unit`.
    """

    def __init__(
        self, values: ArrayLike, unit: float = MILLIMETRE, *, camera: Camera | None = None, delay: float | None = None
    ) -> None:
        array = np.asarray(values)
        if array.ndim != 2:
            raise ValueError(f"depth has the shape {array.shape}, but must be (height, width)")
        if array.dtype.kind == "f":
            array = _in_units(array, unit)
        elif array.dtype.kind != "u" or array.dtype.itemsize != 2:
            raise TypeError(f"depth has the dtype {array.dtype}, but must be uint16 or float")
        own = None if camera is None else camera._to_native()
        self._native = _native.DepthImage(np.ascontiguousarray(array, np.uint16), unit, own, delay)

    @classmethod
    def _from_native(cls, native: _native.DepthImage) -> DepthImage:
        image = cls.__new__(cls)
        image._native = native
        return image

    @property
    def values(self) -> NDArray[np.uint16]:
        """The stored integers, of shape (height, width). Each use decodes them into a new array."""
        return self._native.values()

    @property
    def unit(self) -> float | None:
        """The depth of the value 1, or `None` if the values are inverse depth."""
        scale = self._native.properties()[0]
        return scale if isinstance(scale, float) else None

    @property
    def camera(self) -> Camera | None:
        """The depth camera, with its pose relative to the view's. Without one, the image covers the view's picture."""
        return Camera._from_native(self._native.properties()[1])

    @property
    def delay(self) -> float | None:
        """How many seconds after its frame the image was taken, if the depth camera has a clock of its own."""
        return self._native.properties()[2]

    def __deepcopy__(self, _: object) -> DepthImage:
        return self

    def __getstate__(self) -> tuple[Any, ...]:
        return self.values, *self._native.properties()

    def __setstate__(self, state: tuple[NDArray[np.uint16], _Scale, _Calibration | None, float | None]) -> None:
        self._native = _native.DepthImage(*state)


def _in_units(depth: NDArray[Any], unit: float) -> NDArray[np.uint16]:
    """Round `depth` to whole units. What is not a positive, finite number is a hole."""
    measured = np.isfinite(depth) & (depth > 0)
    values = np.rint(np.where(measured, depth, 0).astype(np.float64) / unit)
    if (values > _LARGEST).any() or (values[measured] == 0).any():
        found = f"{depth[measured].min():g} to {depth[measured].max():g}"
        raise ValueError(
            f"depth runs from {found}, but 16 bits with a depth_unit of {unit:g} hold {unit:g} to {unit * _LARGEST:g}"
        )
    return values.astype(np.uint16)

"""Cameras, in OpenCV's conventions."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

if TYPE_CHECKING:
    from ._native import _Calibration


class Camera:
    """A camera. Without distortion, the world's point `p` is seen at `k @ (r @ p + t)`, divided by its depth."""

    k: NDArray[np.float64]
    r: NDArray[np.float64]
    t: NDArray[np.float64]
    distortion: NDArray[np.float64] = np.zeros(0)
    """OpenCV's coefficients: k1, k2, p1, p2, k3, k4, k5 and k6, or k1 to k4 of a fisheye. A pinhole has none."""
    fisheye: bool = False

    def __init__(
        self,
        k: ArrayLike,
        r: ArrayLike | None = None,
        t: ArrayLike = (0, 0, 0),
        *,
        distortion: ArrayLike = (),
        fisheye: bool = False,
    ) -> None:
        given = np.trim_zeros(np.array(distortion, np.float64).ravel(), "b")
        count = 4 if fisheye else 8 if given.size else 0
        if given.size > count:
            raise ValueError(f"distortion has {given.size} coefficients, but the lens model has only {count}")
        self.distortion = np.pad(given, (0, count - given.size))
        self.fisheye = bool(fisheye)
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
        if calibration is None:
            return None
        k, r, t, _, distortion, fisheye = calibration
        return cls(k, r, t, distortion=distortion, fisheye=fisheye)

    def _to_native(self, depth_range: tuple[float, float] | None = None) -> _Calibration:
        return self.k.tolist(), self.r.tolist(), self.t.tolist(), depth_range, self.distortion.tolist(), self.fisheye

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Camera) and self._to_native() == other._to_native()

    def __repr__(self) -> str:
        lens = f", distortion={self.distortion.tolist()}, fisheye={self.fisheye}" if self.distortion.size else ""
        return f"Camera(k={self.k.tolist()}, r={self.r.tolist()}, t={self.t.tolist()}{lens})"

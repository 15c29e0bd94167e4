"""Archive an RGB-D take in the layout of 7-Scenes, and check that every depth value and pose comes back.

    python python/examples/archive_rgbd.py FOLDER take.mkv

FOLDER holds `camera-intrinsics.txt`, and `frame-N.color.png`, `frame-N.depth.png` and `frame-N.pose.txt` for each
frame. The script needs Pillow.
"""

import sys
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import polyview


def load(colour: Path) -> tuple[NDArray[np.uint8], NDArray[np.uint16], polyview.Camera]:
    """Return the picture in the file `colour`, with its depth in millimetres and its camera."""
    stem = str(colour).removesuffix(".color.png")
    to_camera = np.linalg.inv(np.loadtxt(f"{stem}.pose.txt"))
    camera = polyview.Camera(np.loadtxt(colour.parent / "camera-intrinsics.txt"), to_camera[:3, :3], to_camera[:3, 3])
    return np.asarray(Image.open(colour)), np.asarray(Image.open(f"{stem}.depth.png"), np.uint16), camera


def main(folder: Path, archive: Path) -> None:
    files = sorted(folder.glob("frame-*.color.png"))
    with polyview.Writer(archive, fps=30, crf=18, keyint=16, depth_unit=0.001, names=["kinect"]) as writer:
        for picture, depth, camera in map(load, files):
            writer.write([picture], depth=[depth], cameras=[camera])

    with polyview.open(archive) as video:
        for frame, (_, depth, camera) in zip(video, map(load, files), strict=True):
            view = frame.views[0]
            assert view.depth_image is not None
            assert np.array_equal(view.depth_image.values, depth)
            assert view.camera == camera
    print(f"{archive}: {len(files)} frames in {archive.stat().st_size} bytes, with every depth value and pose")


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]))

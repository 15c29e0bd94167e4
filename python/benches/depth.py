"""Compare the bytes and the CPU time of exact depth with those of FFmpeg's FFV1 version 3, through PyAV.

    python python/benches/depth.py FOLDER/*.depth.png

Both sides code 16-bit images from memory into Matroska on one thread, with every frame a keyframe, and read them back.
polyview also codes a 16x16 picture with each image. The script needs PyAV and Pillow.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray
from PIL import Image

import polyview

Images = list[NDArray[np.uint16]]


def write_own(path: Path, images: Images, error: float = 0) -> None:
    with polyview.Writer(path, threads=1, backend="simd", depth_error=error) as writer:
        for image in images:
            writer.write([np.zeros((16, 16), np.uint8)], [image])


def write_peer(path: Path, images: Images) -> None:
    with av.open(str(path), "w") as container:
        stream = container.add_stream("ffv1", 25, {"level": "3", "g": "1", "threads": "1"})
        stream.height, stream.width = images[0].shape
        stream.pix_fmt = "gray16le"
        for image in images:
            container.mux(stream.encode(av.VideoFrame.from_ndarray(image, "gray16le")))
        container.mux(stream.encode())


def read_own(path: Path) -> object:
    return [frame.views[0].depth_image.values for frame in polyview.open(path, threads=1) if frame.views[0].depth_image]


def read_peer(path: Path) -> object:
    with av.open(str(path)) as container:
        container.streams.video[0].thread_count = 1
        return [frame.to_ndarray() for frame in container.decode(video=0)]


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    images = [np.asarray(Image.open(name), np.uint16) for name in sys.argv[1:]]
    with tempfile.TemporaryDirectory() as folder:
        own, peer = Path(folder, "own.mkv"), Path(folder, "peer.mkv")
        for name, ours, theirs in (
            ("write", partial(write_own, own, images), partial(write_peer, peer, images)),
            ("read", partial(read_own, own), partial(read_peer, peer)),
        ):
            runs = [(seconds(ours), seconds(theirs)) for _ in range(5)]
            print(f"{name}: {min(run[0] for run in runs) / min(run[1] for run in runs):.2f} times FFmpeg's CPU time")
        for error in (0, 2, 8):
            write_own(own, images, error)
            size = own.stat().st_size
            print(f"depth_error={error}: {size} bytes, {size / peer.stat().st_size:.3f} times FFmpeg's")


if __name__ == "__main__":
    main()

"""Compare the CPU time of a data loader's reads with PyAV's, on one x264 file for each camera.

    python python/benches/loading.py target/release/polyview cam01.mp4 cam02.mp4 cam03.mp4 cam04.mp4

Both sides are coded with a keyframe every 16 frames, read the same random frames on one thread, and convert them to
RGB. The script needs PyAV and ffmpeg with libx264.
"""

import argparse
import random
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import av

import polyview

KEYINT = 16


class Peer:
    """One camera's file, read with PyAV."""

    def __init__(self, path: Path) -> None:
        self.container = av.open(str(path))
        self.stream = self.container.streams.video[0]
        self.stream.thread_count = 1
        self.times = sorted(packet.pts for packet in self.container.demux(self.stream) if packet.pts is not None)

    def read(self, first: int, count: int) -> list[av.VideoFrame]:
        self.container.seek(self.times[first], stream=self.stream)
        wanted = (frame for frame in self.container.decode(self.stream) if (frame.pts or 0) >= self.times[first])
        return [next(wanted) for _ in range(count)]


def milliseconds(work: Callable[[int], object], numbers: Sequence[int]) -> float:
    start = time.process_time()
    for number in numbers:
        work(number)
    return 1000 * (time.process_time() - start) / len(numbers)


def report(name: str, own: Callable[[int], object], peer: Callable[[int], object], numbers: Sequence[int]) -> None:
    runs = [(milliseconds(own, numbers), milliseconds(peer, numbers)) for _ in range(3)]
    ours, theirs = (min(run[side] for run in runs) for side in (0, 1))
    print(f"{name:<24} polyview {ours:6.1f} ms, PyAV {theirs:6.1f} ms, ratio {ours / theirs:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", type=Path, help="a release build of polyview")
    parser.add_argument("videos", type=Path, nargs="+")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        archive, files = Path(folder, "all.mkv"), [Path(folder, f"{n}.mp4") for n in range(len(arguments.videos))]
        encode = [arguments.command, "encode", *arguments.videos, "--keyint", str(KEYINT), "--quiet", "-o", archive]
        subprocess.run(encode, check=True)
        for source, file in zip(arguments.videos, files, strict=True):
            subprocess.run(["ffmpeg", "-v", "error", "-i", source, "-an", "-g", str(KEYINT), file], check=True)
        video, peers = polyview.open(archive, threads=1), [Peer(file) for file in files]
        numbers = random.Random(1).choices(range(len(video) - 8), k=12)

        def own(views: Sequence[int], count: int, first: int) -> object:
            return [video.batch(range(first, first + count), group) for group in by_size(video, views)]

        def peer(views: Sequence[int], count: int, first: int) -> object:
            return [frame.to_ndarray(format="rgb24") for view in views for frame in peers[view].read(first, count)]

        cases = [("one camera", [1], 1), ("all cameras", range(video.views), 1), ("8 frames of one camera", [1], 8)]
        for name, views, count in cases:
            report(name, partial(own, views, count), partial(peer, views, count), numbers)
        view, frame = video[0].views[1], peers[1].read(0, 1)[0]
        report("RGB alone", lambda _: view.rgb(), lambda _: frame.to_ndarray(format="rgb24"), range(50))


def by_size(video: polyview.Video, views: Sequence[int]) -> list[list[int]]:
    """Group `views` by their size, since a batch holds only one."""
    sizes = dict.fromkeys(video.shapes[view] for view in views)
    return [[view for view in views if video.shapes[view] == size] for size in sizes]


if __name__ == "__main__":
    main()

"""Frames come with their own times, and `len`, iteration and indexing agree with the command and with ffmpeg."""

import random
from fractions import Fraction

import numpy as np
import pytest
from conftest import read_y4m, samples

import polyview

# Matroska rounds to milliseconds, and a time this near to a whole number of frame periods is read as that.
ROUNDING = Fraction(501, 10**6)


def uneven_video(ffmpeg, folder, seed):
    """Write a video with random gaps and jitter, and return its name, its times and its number of tracks."""
    chance = random.Random(seed)
    name, tracks = f"uneven.{('mp4', 'mkv', 'ts')[seed % 3]}", chance.choice([1, 2])
    intervals = [chance.choice([40, 40, 40, 33, 47, 5, 400]) for _ in range(39)]
    times = [sum(intervals[:frame]) for frame in range(40)]
    table = "+".join(f"eq(N,{frame})*{time}" for frame, time in enumerate(times))
    source = f"-f lavfi -i testsrc2=64x48:d=1.6,settb=1/1000,setpts='{table}' {'-map 0 ' * tracks}"
    coding = f"-c:v libx264 -x264-params keyint={chance.randint(4, 20)}:open-gop={chance.randint(0, 1)}"
    ffmpeg(folder, f"{source} -fps_mode passthrough -enc_time_base 1/1000 {coding} {name}")
    return name, [Fraction(time, 1000) for time in times], tracks


@pytest.mark.parametrize("seed", range(6))
def test_uneven_timestamps_pass_through(command, ffmpeg, tmp_path, seed):
    name, times, tracks = uneven_video(ffmpeg, tmp_path, seed)
    ffmpeg(tmp_path, f"-i {name} -map 0:v:0 -fps_mode passthrough -enc_time_base 1/1000 peer.y4m")
    command(tmp_path, f"decode {name} --views 0 --sync order -o ours.y4m")
    command(tmp_path, f"encode {name} --preset fast --backend simd -o again.mkv")
    expected = read_y4m(tmp_path / "peer.y4m")
    assert np.array_equal(read_y4m(tmp_path / "ours.y4m"), expected)

    video = polyview.open(tmp_path / name)
    assert (len(video), video.views) == (len(times), tracks)
    assert np.array_equal([samples(frame.views[0]) for frame in video], expected)
    for number in random.Random(seed).sample(range(len(times)), 15):
        assert np.array_equal(samples(video[number].views[0]), expected[number])
        assert video[number].time == video[number].views[0].time
        assert abs(video[number].time - times[number]) <= ROUNDING
    again = [frame.time for frame in polyview.open(tmp_path / "again.mkv")]
    assert all(abs(own - time) <= ROUNDING for own, time in zip(again, times, strict=True))


def test_a_jump_of_two_hours_adds_no_frames(ffmpeg, tmp_path):
    jump = "setpts='PTS+gte(N,100)*7200/TB' -fps_mode passthrough"
    ffmpeg(tmp_path, f"-f lavfi -i testsrc2=32x32:d=8,{jump} -c:v libx264 jump.mkv")
    video = polyview.open(tmp_path / "jump.mkv")
    assert len(video) == sum(1 for _ in video) == 200
    assert video[-1].time == 7200 + Fraction(199, 25)


def test_images_named_by_time_give_capture_times_and_repeats(ffmpeg, tmp_path):
    names = [[f"1700000000.{50 * frame + view:03}" for frame in range(8)] for view in range(2)]
    for view, own in enumerate(names):
        (tmp_path / f"cam{view}").mkdir()
        for name in own[: 3 + view] + own[4 + view :]:
            ffmpeg(tmp_path, f"-f lavfi -i color=s=16x16 -frames:v 1 cam{view}/{name}.png")
    with pytest.warns(polyview.VideoWarning, match="missing 1 frame"):
        frames = list(polyview.open(tmp_path / "cam0", tmp_path / "cam1"))
    for view, own in enumerate(names):
        own[3 + view] = own[2 + view]
        assert [frame.views[view].time for frame in frames] == [Fraction(name) for name in own]
        assert [frame.index for frame in frames if frame.views[view].repeated] == [3 + view]

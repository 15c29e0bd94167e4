import errno
import os
import pickle
import random
import threading
from fractions import Fraction

import numpy as np
import pytest
from conftest import FRAMES, HEIGHT, VIEWS, WIDTH, read_y4m, samples

import polyview


@pytest.mark.parametrize("kind", ["mkv", "mp4", "264"])
def test_frames_match_the_command_in_any_order(takes, truth, kind):
    video = polyview.open(takes / f"take.{kind}")
    depths = [read_y4m(takes / f"decoded/depth{view}.y4m") for view in range(VIEWS)]
    assert (len(video), video.views) == (FRAMES, VIEWS)
    numbers = random.Random(1).sample(range(-FRAMES, FRAMES), 2 * FRAMES)
    frames = [*video, *(video[number] for number in numbers)]
    for number, frame in zip([*range(FRAMES), *numbers], frames, strict=True):
        assert frame.index == number % FRAMES
        for index, view in enumerate(frame.views):
            assert np.array_equal(samples(view), truth[index][number])
            assert np.array_equal(view.depth.ravel(), depths[index][number][: WIDTH * HEIGHT])


def test_a_frame_has_its_format_and_its_cameras(takes):
    video, rig = polyview.open(str(takes / "take.mkv")), polyview.open(takes / "demo/rig.toml")
    frame, original = video[np.int64(20)], rig[20].views[2]
    view = frame.views[2]
    assert (view.y.shape, view.u.shape, view.rgb().shape) == ((64, 96), (32, 48), (64, 96, 3))
    assert (frame.format.width, frame.format.fps, frame.time) == (WIDTH, 25, Fraction(4, 5))
    assert view.camera == video.cameras[2] != video.cameras[1]
    assert np.allclose(view.camera.k, original.camera.k)
    assert np.allclose(view.camera.t, original.camera.t)
    near, far = view.depth_range
    assert np.allclose(1 / view.z(), 1 / far + view.depth / 255 * (1 / near - 1 / far))


def test_rgb_matches_the_commands_images(takes, command, tmp_path):
    command(tmp_path, f"decode {takes}/take.mkv --seek 7 --frames 1 --views 1 -o f%d.ppm")
    rgb = polyview.open(takes / "take.mkv")[7].views[1].rgb()
    assert (tmp_path / "f7.ppm").read_bytes().endswith(rgb.tobytes())


def test_indexing_behaves_like_a_list(takes):
    video = polyview.open(takes / "take.mkv")
    for part in (slice(3, 9, 2), slice(-2, None), slice(20, 10, -4), slice(50, 60)):
        assert [frame.index for frame in video[part]] == list(range(FRAMES))[part]
    for index in (FRAMES, -FRAMES - 1, 10**30):
        with pytest.raises(IndexError, match=f"take.mkv: has no frame {index}"):
            video[index]
    with pytest.raises(TypeError):
        video[1.0]
    assert [(a.index, b.index) for a, b in zip(video, video, strict=True)][-1] == (FRAMES - 1, FRAMES - 1)


def test_arrays_belong_to_the_caller(takes, truth):
    with polyview.open(takes / "take.mkv") as video:
        video[5].views[0].y[:] = 0
        for frame in video:
            frame.views[0].y[:] = 0
        frame = video[5]
    assert np.array_equal(samples(pickle.loads(pickle.dumps(frame)).views[0]), truth[0][5])
    with pytest.raises(ValueError, match="is closed"):
        video[0]


def test_settings_reach_the_reader(takes, truth):
    first, second, third = polyview.open(takes / "take.mkv", views=[2], threads=1)[3].views
    assert (first, second) == (None, None)
    assert np.array_equal(samples(third), truth[2][3])
    paths = [takes / f"decoded/view{view}.y4m" for view in (0, 1)]
    pair = polyview.open(*paths, offsets=[0, 2], shortest=True, fps=30000 / 1001)
    assert (len(pair), pair.format.fps) == (FRAMES - 2, Fraction(30000, 1001))
    assert np.array_equal(samples(pair[4].views[1]), truth[1][6])


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        ({"views": [3]}, ValueError, "take.mkv.*view 3"),
        ({"threads": -1}, ValueError, "threads: -1 is out of range"),
        ({"threads": "two"}, TypeError, "threads: "),
        ({"packed": "up"}, ValueError, "packed: `up` is none of sbs"),
        ({"fps": "fast"}, ValueError, "fps: "),
        ({"speed": 2}, TypeError, "speed: there is no such setting"),
    ],
)
def test_wrong_settings_are_refused_by_name(takes, settings, error, message):
    with pytest.raises(error, match=message):
        polyview.open(takes / "take.mkv", **settings)


def test_bad_files_raise_our_messages(takes, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere\.mkv: ") as missing:
        polyview.open(tmp_path / "nowhere.mkv")
    assert missing.value.errno == errno.ENOENT
    (tmp_path / "cut.y4m").write_bytes((takes / "demo/cam0.y4m").read_bytes()[:-100])
    with pytest.raises(polyview.Error, match=r"cut\.y4m.*ends inside frame") as raised:
        list(polyview.open(tmp_path / "cut.y4m"))
    assert pickle.loads(pickle.dumps(raised.value)).args == raised.value.args


def test_loss_is_a_warning_or_with_strict_an_error(takes, command, tmp_path):
    command(tmp_path, f"lose {takes}/take.264 -o lossy.264 --rate 0.1 --seed 1")
    with pytest.warns(polyview.VideoWarning, match=r"lossy\.264: ") as caught:
        frames = list(polyview.open(tmp_path / "lossy.264"))
    assert len(caught) >= 2
    assert {warning.filename for warning in caught} == {__file__}
    damaged = next(frame.index for frame in frames if any(view.concealed for view in frame.views))
    with pytest.warns(polyview.VideoWarning, match=r"lossy\.264: ") as caught:
        polyview.open(tmp_path / "lossy.264")[damaged]
    assert any(f"frame {damaged} is damaged" in str(warning.message) for warning in caught)
    with pytest.raises(polyview.Error, match=r"lossy\..*264: .* is lost"):
        list(polyview.open(tmp_path / "lossy.264", strict=True))


def test_a_stream_without_its_depth_has_only_cameras(takes, tmp_path):
    (tmp_path / "bare.264").write_bytes((takes / "take.264").read_bytes())
    view = polyview.open(tmp_path / "bare.264")[0].views[0]
    assert (view.depth, view.depth_range, view.camera.k.shape) == (None, None, (3, 3))
    with pytest.raises(ValueError, match="no depth"):
        view.z()


def test_a_pipe_is_read_once_and_without_the_gil(takes, truth, tmp_path):
    """The feeder is a Python thread, so a reader that held the GIL would wait for ever."""
    os.mkfifo(pipe := tmp_path / "pipe.y4m")
    data = (takes / "decoded/view0.y4m").read_bytes()

    def feed():
        with pipe.open("wb", buffering=0) as file:
            for start in range(0, len(data), 1000):
                file.write(data[start : start + 1000])

    threading.Thread(target=feed, daemon=True).start()
    video = polyview.open(pipe)
    assert np.array_equal([samples(frame.views[0]) for frame in list(video)], truth[0])
    with pytest.raises(TypeError, match="pipe"):
        len(video)
    with pytest.raises(ValueError, match="cannot go back"):
        video[0]

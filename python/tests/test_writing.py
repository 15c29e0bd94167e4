import json
import os
import signal
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from conftest import FRAMES

import polyview

RGB = np.zeros((32, 48, 3), np.uint8)
Y, C = np.zeros((32, 48), np.uint8), np.zeros((16, 24), np.uint8)
CAMERA = polyview.Camera([[50, 0, 24], [0, 50, 16], [0, 0, 1]])


def write(path, frames, **settings):
    with polyview.Writer(path, **settings) as writer:
        for frame in frames:
            writer.write(frame)
    return writer


@pytest.mark.parametrize("kind", ["mkv", "mp4", "264"])
def test_frames_give_the_bytes_of_the_command(takes, tmp_path, kind):
    writer = write(tmp_path / f"take.{kind}", polyview.open(takes / "demo/rig.toml"), keyint=12)
    assert writer.statistics["frames"] == FRAMES
    for file in tmp_path.iterdir():
        assert file.read_bytes() == (takes / file.name).read_bytes()
    assert len(list(tmp_path.iterdir())) == (2 if kind == "264" else 1)


@pytest.mark.parametrize(
    "settings",
    [
        {"qp": 30, "preset": "fast", "entropy": "cavlc", "gop": 4, "disable": ["weights"]},
        {"bitrate": 200, "maxrate": 300, "bufsize": 300, "tune": "ssim", "level": 3.1},
        {"crf": 28.5, "format": "avc", "search": "diamond", "range": 12, "depth_qp": 40},
    ],
)
def test_bare_arrays_and_settings_give_the_bytes_of_the_command(takes, command, tmp_path, settings):
    words = " ".join(f"--{k.replace('_', '-')} {v[0] if isinstance(v, list) else v}" for k, v in settings.items())
    command(tmp_path, f"encode {takes}/demo/rig.toml --frames 6 -o command.mkv {words}")
    video = polyview.open(takes / "demo/rig.toml")
    geometry = {"cameras": video.cameras, "depth_range": video[0].views[0].depth_range}
    with polyview.Writer(tmp_path / "python.mkv", **geometry, **settings) as writer:
        for frame in video[:6]:
            depth = [frame.views[0].depth, frame.views[1].z(), np.asfortranarray(frame.views[2].z(), np.float64)]
            # Without a depth QP, floats would be kept exactly.
            depth = depth if "depth_qp" in settings else [view.depth for view in frame.views]
            writer.write([(np.asfortranarray(view.y), view.u, view.v) for view in frame.views], depth)
    assert (tmp_path / "python.mkv").read_bytes() == (tmp_path / "command.mkv").read_bytes()


def test_rgb_in_any_layout_gives_the_bytes_of_image_files(takes, command, tmp_path):
    left, right = (view.rgb()[:63, :95] for view in polyview.open(takes / "take.mkv")[0].views[:2])
    for name, rgb in (("left", left), ("right", right)):
        (tmp_path / f"{name}.ppm").write_bytes(b"P6 95 63 255\n" + rgb.tobytes())
    command(tmp_path, "encode left.ppm right.ppm -o command.264")
    bgr, planar = left[..., ::-1].copy(), right.transpose(2, 0, 1).copy()
    for frame in ([bgr[..., ::-1], planar.transpose(1, 2, 0)], np.stack([left, right])):
        write(tmp_path / "python.264", [frame])
        assert (tmp_path / "python.264").read_bytes() == (tmp_path / "command.264").read_bytes()


def test_the_format_and_views_of_unequal_size_come_back(tmp_path):
    orange = np.full((20, 30, 3), (230, 120, 20), np.uint8)
    write(tmp_path / "out.mkv", [[RGB, orange]], fps="30000/1001", colour="bt601", full_range=True, qp=4)
    video = polyview.open(tmp_path / "out.mkv")
    assert (video.format.fps, video.format.colour, video.format.full_range) == (Fraction(30000, 1001), (6, 6, 6), True)
    assert np.abs(video[0].views[1].rgb().astype(int) - orange).max() <= 2


def test_frames_with_depth_can_be_frame_packed(takes, command, tmp_path):
    rig = (takes / "demo/rig.toml").read_text().split("[[view")
    (takes / "demo/pair.toml").write_text("[[view".join(rig[:3]))
    command(tmp_path, f"encode {takes}/demo/pair.toml --format half-sbs -o command.mp4")
    with pytest.warns(polyview.VideoWarning, match="holds neither cameras nor depth"):
        write(tmp_path / "python.mp4", polyview.open(takes / "demo/pair.toml"), format="half-sbs")
    assert (tmp_path / "python.mp4").read_bytes() == (tmp_path / "command.mp4").read_bytes()


def test_a_hole_in_depth_is_the_far_plane(tmp_path):
    depth = np.full(Y.shape, 2.0, np.float32)
    depth[:16, :16], depth[16:, :16] = 0, np.nan
    with polyview.Writer(tmp_path / "out.mkv", cameras=[None, CAMERA], depth_range=(1, 10), depth_qp=0) as writer:
        writer.write([RGB, RGB], [None, depth])
    flat, deep = polyview.open(tmp_path / "out.mkv")[0].views
    assert (flat.depth, flat.camera, deep.camera) == (None, None, CAMERA)
    assert np.allclose(deep.z()[[4, 24, 24], [4, 4, 40]], [10, 10, 2], rtol=0.05)


def test_audio_is_copied_from_a_file(ffmpeg, tmp_path):
    ffmpeg(tmp_path, "-f lavfi -i sine=d=1 sound.flac")
    write(tmp_path / "out.mkv", [[RGB]] * 25, audio=tmp_path / "sound.flac")
    assert ffmpeg(tmp_path, "-i out.mkv -vn -f md5 -") == ffmpeg(tmp_path, "-i sound.flac -f md5 -")


@pytest.mark.parametrize("error", [RuntimeError, KeyboardInterrupt])
def test_an_exception_keeps_the_frames_and_leaves_an_older_file_unharmed(tmp_path, error):
    (tmp_path / "out.mkv").write_text("older")

    def frames():
        yield from [[RGB, RGB]] * 50
        raise error

    with pytest.raises(error) as raised:
        write(tmp_path / "out.mkv", frames())
    assert raised.value.__notes__ == [f"the work so far is kept in {tmp_path / 'out.partial.mkv'}"]
    assert len(polyview.open(tmp_path / "out.partial.mkv")) == 50
    os.remove(tmp_path / "out.partial.mkv")
    with polyview.Writer(tmp_path / "out.mkv") as writer:
        writer.write([RGB])
        writer.discard()
    with pytest.raises(ValueError, match=r"out\.mkv: no frame was given"):
        write(tmp_path / "out.mkv", [])
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out.mkv", "older")]


@pytest.mark.parametrize(
    ("views", "depth", "error", "message"),
    [
        ([RGB / 255], None, TypeError, "view 0 has the dtype float64, but must be uint8"),
        (RGB, None, ValueError, "a frame is a list of views"),
        ((Y, C, C), None, ValueError, "a frame is a list of views"),
        ([RGB.transpose(2, 0, 1)], None, ValueError, r"shape \(3, 32, 48\)"),
        ([RGB[:0]], None, ValueError, r"shape \(0, 48, 3\)"),
        ([(Y, Y, C)], None, ValueError, r"u of view 0 has the shape \(32, 48\), but must be \(16, 24\)"),
        ([(Y, C)], None, ValueError, "tuple of 2"),
        ([RGB, None], None, ValueError, "view 1 is None"),
        ([], None, ValueError, "at least one view"),
        ([RGB[:16]], None, ValueError, r"the first had \[\(32, 48\)\]"),
        ([RGB, RGB], None, ValueError, "the first had"),
        ([RGB], None, ValueError, "in every frame or in none"),
        ([RGB], [C], ValueError, r"depth of view 0 has the shape \(16, 24\)"),
        ([RGB], [Y.astype(np.int32)], TypeError, "view 0: depth has the dtype int32"),
        ([RGB], [Y, Y], ValueError, "an entry for each"),
    ],
)
def test_a_bad_frame_is_refused_and_the_writer_goes_on(tmp_path, views, depth, error, message):
    with polyview.Writer(tmp_path / "out.mkv", cameras=[CAMERA], depth_range=(1, 10)) as writer:
        writer.write([RGB], [Y])
        with pytest.raises(error, match=message):
            writer.write(views, depth)
        writer.write([(Y, C, C)], [Y])
    assert len(polyview.open(tmp_path / "out.mkv")) == 2
    with pytest.raises(ValueError, match="is closed"):
        writer.write([RGB], [Y])


@pytest.mark.parametrize(
    ("name", "settings", "error", "message"),
    [
        ("out.mkv", {"crf": 60}, ValueError, "0 to 51"),
        ("out.mkv", {"crf": 20, "qp": 20}, ValueError, "only one of"),
        ("out.mkv", {"maxrate": 100}, ValueError, "go together"),
        ("out.mkv", {"preset": "quick"}, ValueError, "preset: `quick` is none of fast"),
        ("out.mkv", {"colour": "pink"}, ValueError, "colour: `pink`"),
        ("out.mkv", {"quality": 5}, TypeError, "quality: there is no such setting"),
        ("out.mkv", {"fps": 0}, ValueError, "not a frame rate"),
        ("out.mkv", {"depth_range": (5, 1)}, ValueError, "z_near"),
        ("out.mkv", {"cameras": [CAMERA] * 2}, ValueError, "there are 2"),
        ("out.mkv", {"cameras": [polyview.Camera(np.eye(3), 2 * np.eye(3))]}, ValueError, "not a rotation"),
        ("out.avi", {}, ValueError, r"out\.avi: polyview writes Matroska"),
        ("nowhere/out.mkv", {}, FileNotFoundError, r"out\.mkv: "),
    ],
)
def test_wrong_settings_write_nothing(tmp_path, name, settings, error, message):
    with pytest.raises(error, match=message):
        write(tmp_path / name, [[RGB]], **settings)
    assert not list(tmp_path.iterdir())


def test_statistics_have_the_keys_of_the_command(takes, command, tmp_path):
    command(tmp_path, f"encode {takes}/take.mkv --frames 1 -o out.mkv --stats out.json")
    statistics = write(tmp_path / "out.mkv", [[RGB]]).statistics
    assert statistics.keys() == json.loads((tmp_path / "out.json").read_text()).keys()


@pytest.mark.skipif("POLYVIEW_NO_GPU" not in os.environ, reason="needs a build without the GPU, and POLYVIEW_NO_GPU")
def test_a_build_without_the_gpu_says_so_and_works_on_the_cpu(tmp_path):
    with pytest.raises(polyview.Error, match="has no GPU backend"):
        write(tmp_path / "out.mkv", [[RGB]], backend="gpu")
    assert write(tmp_path / "out.mkv", [[RGB]], preset="offload").statistics["backend"] == "simd"


def test_views_of_another_range_are_refused_and_other_cameras_kept(tmp_path):
    moved = polyview.Camera(CAMERA.k, t=[[1], [0], [0]])
    write(tmp_path / "a.mkv", [[RGB]], cameras=[CAMERA], fps=np.float32(25))
    write(tmp_path / "b.mkv", [[RGB]], cameras=[moved])
    write(tmp_path / "c.mkv", [[RGB]], full_range=True)
    a, b, c = (polyview.open([tmp_path / f"{name}.mkv"])[0].views[0] for name in "abc")
    with pytest.raises(ValueError, match="full_range"):
        write(tmp_path / "out.mkv", [[a, c]])
    write(tmp_path / "out.mkv", [[a], [b]])
    assert [frame.views[0].camera for frame in polyview.open(tmp_path / "out.mkv")] == [CAMERA, moved]


def test_a_signal_handler_may_close_the_writer_in_the_middle_of_a_frame(tmp_path):
    writer = polyview.Writer(tmp_path / "take.mkv", cameras=[CAMERA], depth_range=(1, 9))

    class Interrupting:
        def __array__(self, *_, **__):
            signal.raise_signal(signal.SIGUSR1)
            return Y

    before = signal.signal(signal.SIGUSR1, lambda *_: writer.close())
    try:
        writer.write([RGB], depth=[Y])
        with pytest.raises(ValueError, match="closed"):
            writer.write([RGB], depth=[Interrupting()])
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert len(polyview.open(tmp_path / "take.mkv")) == 1


@pytest.mark.parametrize("kind", ["mkv", "mp4"])
@pytest.mark.parametrize(
    ("ending", "least"),
    [("os.kill(os.getpid(), signal.SIGKILL)", 120), ("", 240), ("del writer; os._exit(0)", 240)],
)
def test_a_writer_that_is_killed_or_never_closed_leaves_a_playable_file(ffmpeg, tmp_path, kind, ending, least):
    script = (
        "import os, signal, numpy, polyview\n"
        f"writer = polyview.Writer('out.{kind}', threads=1)\n"
        "for level in range(240): writer.write([numpy.full((32, 48, 3), level, numpy.uint8)] * 2)\n"
    )
    done = subprocess.run([sys.executable, "-c", script + ending], cwd=tmp_path, capture_output=True, text=True)
    assert [file.name for file in tmp_path.iterdir()] == [f"out.partial.{kind}"]
    assert least < 240 or "never closed" in done.stderr
    frames = len(list(polyview.open(tmp_path / f"out.partial.{kind}")))
    listing = ffmpeg(tmp_path, f"-v fatal -i out.partial.{kind} -f framecrc -")
    assert frames >= least
    assert frames == sum(not line.startswith("#") for line in listing.splitlines())


@pytest.mark.parametrize("kind", ["mkv", "mp4"])
def test_capture_times_are_kept_and_survive_a_copy(tmp_path, kind):
    start, offsets = 1_700_000_000, [Fraction(each, 1000) for each in (0, 40, 95, 500, 540)]
    with polyview.Writer(tmp_path / f"a.{kind}") as writer:
        for offset in offsets:
            writer.write([RGB, RGB], time=start + offset)
        for wrong, error in [(start + 0.5, polyview.Error), (float("nan"), ValueError), (-1, ValueError)]:
            with pytest.raises(error, match="time"):
                writer.write([RGB, RGB], time=wrong)
    write(tmp_path / f"b.{kind}", polyview.open(tmp_path / f"a.{kind}"))
    for name in "ab":
        frames = list(polyview.open(tmp_path / f"{name}.{kind}"))
        assert [frame.time for frame in frames] == pytest.approx(offsets, abs=1e-6)
        assert [frame.views[1].time - start for frame in frames] == offsets
    write(tmp_path / "slow.mp4", frames, fps=frames[0].format.fps / 2)
    assert [frame.time / 2 for frame in polyview.open(tmp_path / "slow.mp4")] == pytest.approx(offsets, abs=2e-6)

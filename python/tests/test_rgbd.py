"""Exact depth, whole cameras, rectification and batches."""

import dataclasses
import os
import pickle
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest

import polyview

K = [[60, 0, 31.5], [0, 60, 23.5], [0, 0, 1]]
GREY = np.add.outer(np.arange(48), 3 * np.arange(64)).astype(np.uint8)


def millimetres(seed, shape=(48, 64)):
    random = np.random.default_rng(seed)
    return random.choice([0, 65535, *range(700, 740)], shape).astype(np.uint16)


def test_the_example_gets_every_value_of_a_real_take_back(tmp_path):
    data = Path(os.environ.get("POLYVIEW_DATA", ""), "rgbd")
    if not data.is_dir():
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("needs POLYVIEW_DATA")
    example = Path(__file__).parents[1] / "examples/archive_rgbd.py"
    done = subprocess.run([sys.executable, example, data, tmp_path / "take.mkv"], capture_output=True, text=True)
    assert "24 frames" in done.stdout, done.stderr


def test_depth_cameras_and_names_survive_a_copy_and_a_pickle(tmp_path):
    def camera(number):
        return polyview.Camera(K, t=(5411932.123456 + number / 3, 0, 0), distortion=[-0.3, 0.1])

    small = polyview.Camera([[30, 0, 16], [0, 30, 12], [0, 0, 1]], t=(0.025, 0, 0))
    with polyview.Writer(tmp_path / "a.mkv", names=["front", None], depth_range=(0.5, 4)) as writer:
        for number in range(5):
            apart = polyview.DepthImage(millimetres(9, (24, 32)), 0.0002, camera=small)
            writer.write([GREY, GREY], [millimetres(number), apart], cameras=[camera(number), camera(0)])
    with polyview.Writer(tmp_path / "b.mp4", cameras=polyview.open(tmp_path / "a.mkv").cameras) as writer:
        for frame in polyview.open(tmp_path / "a.mkv"):
            writer.write(pickle.loads(pickle.dumps(frame)))

    video = polyview.open(tmp_path / "b.mp4")
    first, second = video[3].views
    values = millimetres(3)
    assert video.names == ("front", None)
    assert (first.name, first.camera, second.depth_image.camera) == ("front", camera(3), small)
    assert np.array_equal(first.depth_image.values, values)
    assert np.array_equal(first.z(), np.where(values == 65535, 0, values * 0.001).astype(np.float32))
    assert (first.depth.dtype, first.depth.shape, first.depth_range) == (np.uint8, (48, 64), (0.5, 4))
    assert (second.z().shape, second.z(registered=True).shape, second.depth_image.unit) == ((24, 32), (48, 64), 0.0002)
    assert polyview.open(tmp_path / "b.mp4", scale=(32, 24))[0].views[0].z().shape == (24, 32)
    assert polyview.open(tmp_path / "b.mp4", depth=False)[0].views[0].depth_image is None

    with polyview.Writer(tmp_path / "c.mkv") as writer:
        writer.write([dataclasses.replace(first, depth=np.full((48, 64), 255, np.uint8))])
    assert np.allclose(polyview.open(tmp_path / "c.mkv")[0].views[0].z(), 0.5, atol=0.01)


def test_floats_are_kept_to_the_unit_or_refused(tmp_path):
    z = np.linspace(0.4, 9, 48 * 64).reshape(48, 64)
    z[0, :3] = 0, np.nan, np.inf
    with polyview.Writer(tmp_path / "a.mkv", cameras=[polyview.Camera(K)], depth_range=(0.5, 4)) as writer:
        with pytest.raises(ValueError, match="depth_unit"):
            writer.write([GREY], [1000 * z])
        writer.write([GREY], [z])
    assert np.abs(polyview.open(tmp_path / "a.mkv")[0].views[0].z() - np.nan_to_num(z, posinf=0)).max() <= 0.000501


def test_grey_keeps_its_levels_and_a_missing_view_is_repeated(tmp_path, command):
    with polyview.Writer(tmp_path / "a.mkv", qp=1) as writer:
        writer.write([GREY, 255 - GREY], [millimetres(0), millimetres(1)])
        writer.write([GREY, None], [millimetres(2), None])
    command(tmp_path, "decode a.mkv -o out")
    assert not polyview.open(tmp_path / "out/rig.toml")[1].views[1].z().any()
    first, second = polyview.open(tmp_path / "a.mkv")[1].views
    assert (first.repeated, second.repeated, second.depth_image) == (False, True, None)
    assert np.abs(second.y.astype(int) - (255 - GREY)).max() <= 1


def test_a_batch_holds_the_frames_and_views_in_the_order_given(takes):
    video = polyview.open(takes / "take.mkv")
    frames, views = [30, 3, -1, 3, 14], [2, 0]
    assert np.array_equal(video.batch(frames, views), [[video[n].views[v].rgb() for v in views] for n in frames])
    assert video.batch([5]).shape == (1, 3, 64, 96, 3)
    with pytest.raises(IndexError):
        video.batch([1000])


@pytest.mark.parametrize("fisheye", [False, True])
def test_rectification_is_within_a_tenth_of_a_pixel_of_opencv(tmp_path, command, fisheye):
    width, height, period = 640, 480, 32
    k = np.array([[420, 0, 322.3], [0, 418, 236.1], [0, 0, 1.0]])
    lens = np.array([0.04, -0.01, 0.003, 0] if fisheye else [-0.28, 0.09, 0.001, -0.002, -0.01, 0.02, 0.001, 0.0005])
    r = cv2.Rodrigues(np.array([0.02, -0.04, 0.03]))[0]
    # The four frames are the cosine and the sine of each coordinate, so the output tells where each pixel came from.
    x, y = np.meshgrid(np.arange(width), np.arange(height))
    waves = [127.5 + 120 * wave(2 * np.pi * axis / period) for axis in (x, y) for wave in (np.cos, np.sin)]
    (tmp_path / "waves_640x480.gray").write_bytes(np.rint(waves).astype(np.uint8).tobytes())
    key = "fisheye" if fisheye else "distortion"
    view = f"[[view]]\nvideo = 'waves_640x480.gray'\nk = {k.tolist()}\n{key} = {lens.tolist()}\n"
    poses = [f"r = {np.eye(3).tolist()}\nt = [0, 0, 0]\n", f"r = {r.tolist()}\nt = [-0.1, 0.002, 0]\n"]
    (tmp_path / "rig.toml").write_text("pixel_format = 'gray'\n" + "".join(view + pose for pose in poses))
    command(tmp_path, "rectify rig.toml -o flat")

    views = [frame.views[1] for frame in polyview.open(tmp_path / "flat/rig.toml")]
    new = views[0].camera
    maps = (cv2.fisheye if fisheye else cv2).initUndistortRectifyMap(
        k, lens, new.r @ r.T, new.k, (width, height), cv2.CV_32F
    )
    inside = (maps[0] > 2) & (maps[0] < width - 3) & (maps[1] > 2) & (maps[1] < height - 3)
    for cos, sin, expected in zip(views[::2], views[1::2], maps, strict=True):
        found = (cos.y - 127.5) + 1j * (sin.y - 127.5)
        error = np.angle(found * np.exp(-2j * np.pi * expected / period)) * period / (2 * np.pi)
        assert np.abs(error[inside]).max() < 0.1

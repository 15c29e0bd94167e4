"""Read and write H.264/MVC stereo and multi-camera video as NumPy arrays.

video = polyview.open("take.mkv")
luma = video[20].views[2].y

with polyview.Writer("copy.mkv", crf=20) as writer:
    for frame in video:
        writer.write(frame)
"""

from ._camera import Camera
from ._depth import DepthImage
from ._frame import Format, Frame, View
from ._native import VERSION, Error
from ._settings import ReaderSettings, WriterSettings
from ._video import Video, open
from ._warnings import VideoWarning
from ._writer import Writer

__version__ = VERSION
__all__ = [
    "Camera",
    "DepthImage",
    "Error",
    "Format",
    "Frame",
    "ReaderSettings",
    "Video",
    "VideoWarning",
    "View",
    "Writer",
    "WriterSettings",
    "open",
]

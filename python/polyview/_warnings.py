"""The library's warnings as Python's."""

import inspect
import warnings
from collections.abc import Iterable


class VideoWarning(UserWarning):
    """Something in a video was made up, left out or converted."""


def warn(messages: Iterable[str]) -> None:
    """Warn of each message, in the name of the first caller outside this package."""
    for message in messages:
        frame, level = inspect.currentframe(), 1
        while frame is not None and frame.f_globals.get("__package__") == __package__:
            frame, level = frame.f_back, level + 1
        warnings.warn(message, VideoWarning, stacklevel=level)

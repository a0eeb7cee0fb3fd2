"""The library's one warning."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = __file__.rpartition(os.sep)[0] + os.sep


class KernelDistanceWarning(UserWarning):
    """The answer is as promised, but may not mean what the caller expects."""


def warn(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warnings.warn(message, KernelDistanceWarning, stacklevel=level)

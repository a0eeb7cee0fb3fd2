"""What the readers of all formats share."""

from __future__ import annotations

import os
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

Coordinates = NDArray[np.float64]


class MalformedError(ValueError):
    """A fault in a file's content. `read` adds the file's name."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


def quoted(text: str) -> str:
    """A piece of a file, made short and printable for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


def bytes_left(stream: BinaryIO) -> int:
    return os.fstat(stream.fileno()).st_size - stream.tell()


def require_finite(points: Coordinates, row_name: str) -> None:
    """Refuse NaN and infinity, naming the first row that has one."""
    finite = np.isfinite(points)
    if not finite.all():
        row, column = np.unravel_index(np.argmin(finite), finite.shape)
        raise MalformedError(
            f"{row_name} {row} (counting from 0) has the coordinate {points[row, column]}; "
            "remove it or give it a finite value"
        )

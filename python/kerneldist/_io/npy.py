"""NumPy's .npy format. The header is checked against the file before any data is read."""

from __future__ import annotations

import math
import warnings
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np

from .common import MalformedError, bytes_left, require_finite
from .content import Content, Source


def read(source: Source) -> Content:
    with source.path.open("rb") as stream:
        shape, fortran_order, dtype = _read_header(stream)
        if dtype.kind not in "fiub":
            raise MalformedError(f"the array holds {dtype} values; save real numbers")
        if len(shape) not in (1, 2) or min(shape) < 1:
            raise MalformedError(f"the array has shape {shape}; save n ≥ 1 points as (n, d)")
        count = math.prod(shape)
        needed, held = count * dtype.itemsize, bytes_left(stream)
        if needed != held:
            fault = "is truncated" if held < needed else "holds more than one array"
            raise MalformedError(
                f"the file {fault}: shape {shape} needs {needed} bytes, and it has {held}"
            )
        values = np.fromfile(stream, dtype, count)
    rows = values.reshape((shape[0], -1), order="F" if fortran_order else "C")
    with np.errstate(over="ignore", invalid="ignore"):
        points = np.ascontiguousarray(rows, dtype=np.float64)
    if not source.dropna and source.columns is None:
        require_finite(points, "row")
    return Content(points)


def _read_header(stream: BinaryIO) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        major, _ = np.lib.format.read_magic(stream)
    except ValueError:
        raise MalformedError("this is not a .npy file; write it with numpy.save") from None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # NumPy remarks on headers in an old style.
            if major == 1:
                return np.lib.format.read_array_header_1_0(stream)
            return np.lib.format.read_array_header_2_0(stream)
    except (ValueError, TypeError, IndexError, SyntaxError, TokenError):
        raise MalformedError("the .npy header is damaged or truncated") from None

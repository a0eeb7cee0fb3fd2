"""A versioned file of a JSON header and float64 arrays. docs/features.md gives the layout."""

import json
import math
import os
import struct
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ._atomic import atomic_write
from ._checks import Array

_START = struct.Struct("<8sII")  # magic, version, the header's length
_CHECK = struct.Struct("<I")
_ALIGNMENT = 64
_LONGEST_HEADER = 1 << 26


def write(
    path: str | os.PathLike[str],
    magic: bytes,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array],
) -> None:
    """Write the file atomically."""
    listed = [[name, list(array.shape)] for name, array in arrays.items()]
    text = json.dumps({**header, "arrays": listed}, allow_nan=False).encode()
    text += b" " * (-(_START.size + len(text)) % _ALIGNMENT)
    start = memoryview(_START.pack(magic, version, len(text)) + text)
    blocks = [start, *map(_bytes, arrays.values())]
    with atomic_write(path) as file:
        check = 0
        for block in blocks:
            file.write(block)
            check = zlib.crc32(block, check)
        file.write(_CHECK.pack(check))


def read(
    path: str | os.PathLike[str], magic: bytes, version: int
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The header and arrays. Raises ValueError, and allocates no more than the file holds."""
    with Path(path).open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        start = file.read(_START.size)
        if not start.startswith(magic):
            raise ValueError("it does not begin like one")
        if len(start) < _START.size:
            raise ValueError("it is truncated")
        _, found, length = _START.unpack(start)
        if found > version:
            raise ValueError(
                f"it has format version {found}, and this release reads up to {version}. "
                "Upgrade kerneldist"
            )
        if length > min(size, _LONGEST_HEADER):
            raise ValueError("it is truncated or damaged")
        text = file.read(length)
        header, shapes = _parse(text)
        needed = _START.size + length + 8 * sum(map(math.prod, shapes.values())) + _CHECK.size
        if needed != size:
            raise ValueError(f"it is truncated or damaged: {size} bytes, not {needed}")
        check, arrays = zlib.crc32(start + text), {}
        for name, shape in shapes.items():
            array = np.empty(shape, "<f8")
            file.readinto(_bytes(array))
            check = zlib.crc32(_bytes(array), check)
            arrays[name] = array.astype(np.float64, copy=False)
        if file.read() != _CHECK.pack(check):
            raise ValueError("it is damaged: its checksum is wrong")
    return header, arrays


def _bytes(array: Array) -> memoryview:
    return np.ascontiguousarray(array, "<f8").reshape(-1).view(np.uint8).data


def _parse(text: bytes) -> tuple[dict[str, Any], dict[str, list[int]]]:
    try:
        header = json.loads(text)
        shapes = dict(header.pop("arrays"))
        if all(type(n) is int and n >= 0 for shape in shapes.values() for n in shape):
            return header, shapes
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        pass
    raise ValueError("its header is truncated or damaged")

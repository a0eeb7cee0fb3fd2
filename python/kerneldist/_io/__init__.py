"""Reading shapes from files, with one module a format."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from .._shapes import PointSet
from . import npy, ply, table
from .common import Coordinates, MalformedError

_READERS: dict[str, Callable[[Path], Coordinates]] = {
    ".csv": table.read_table,
    ".npy": npy.read_points,
    ".ply": ply.read_points,
    ".tsv": table.read_table,
    ".txt": table.read_table,
    ".xyz": table.read_xyz,
}


def read(path: str | os.PathLike[str]) -> PointSet:
    """Read a point set from a file.

    Parameters
    ----------
    path : str or path-like
        The extension, in either case, gives the format:

        - ``.npy``: an ``(n, d)`` or ``(n,)`` array of real numbers. Nothing is unpickled.
        - ``.csv``, ``.tsv``, ``.txt``: one point a row, with or without a header. Every column
          is a coordinate.
        - ``.xyz``: the same, but only x, y and z are kept.
        - ``.ply``: the vertices' x, y and z, from an ASCII or binary file without faces.

    Returns
    -------
    PointSet
        The points in float64, each of weight 1/n.

    Raises
    ------
    ValueError
        If the file is malformed. The message names the file, the line and the cause.
    OSError
        If the file cannot be opened.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be a str or a path, not {type(path).__name__}")
    file = Path(path)
    try:
        return PointSet(_reader_for(file)(file))
    except MalformedError as error:
        place = "" if error.line is None else f", line {error.line}"
        raise ValueError(f"{file}{place}: {error}") from None


def _reader_for(file: Path) -> Callable[[Path], Coordinates]:
    suffix = file.suffix.lower()
    if suffix in _READERS:
        return _READERS[suffix]
    file.open("rb").close()  # That a file is missing, or is a folder, is the better message.
    cause = f"cannot read {suffix} files" if suffix else "the name has no extension"
    raise MalformedError(f"{cause}; the formats are {', '.join(_READERS)}")

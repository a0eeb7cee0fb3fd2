"""Matrices as CSV or NumPy files, with names that stay text in a spreadsheet."""

from __future__ import annotations

import codecs
import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from .._atomic import atomic_write
from .._checks import Array

#: The first cell, by which a matrix in a folder is told from a table of points.
_CORNER = "kd_file"

#: Neither a formula nor a number, date or truth value: a plain start, and an ending like ".ply".
_PLAIN = re.compile(r"[\w./].*\.[a-z]{2,}", re.DOTALL | re.IGNORECASE)
_MONTH = re.compile(r"\.(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*$", re.IGNORECASE)


def check_format(file: Path) -> None:
    if file.suffix.lower() not in (".csv", ".npy"):
        raise ValueError(f"{file}: a matrix is written as .csv or .npy")


def cell(name: str) -> str:
    """A name as a quoted field. "./" before it keeps it text, and it still names the same file."""
    text = os.fsencode(name).decode(errors="backslashreplace")
    plain = _PLAIN.fullmatch(text) and not _MONTH.search(text)
    if not (plain or Path(text).is_absolute()):
        text = f"./{text}"
    return '"' + text.replace('"', '""') + '"'


def lines(matrix: Array, rows: Sequence[str], columns: Sequence[str]) -> Iterator[str]:
    """The CSV. Each number reads back to the same float64, so bounds stay bounds."""
    yield ",".join([_CORNER, *map(cell, columns)]) + "\n"
    for name, values in zip(rows, matrix, strict=True):
        yield ",".join([cell(name), *map(repr, values.tolist())]) + "\n"


def write(matrices: Mapping[Path, Array], rows: Sequence[str], columns: Sequence[str]) -> None:
    """No old file is replaced until all the new ones are written."""
    with contextlib.ExitStack() as stack:
        for path, matrix in matrices.items():
            file = stack.enter_context(atomic_write(path))
            if path.suffix.lower() == ".npy":
                np.save(file, matrix)
            else:
                # Without the mark, Excel takes the local code page.
                if not all(name.isascii() for name in (*rows, *columns)):
                    file.write(codecs.BOM_UTF8)
                file.writelines(line.encode() for line in lines(matrix, rows, columns))
            file.flush()


def is_matrix(file: Path, *, replaced: bool) -> bool:
    """Whether `write` made it. A .npy has no mark: only one to be `replaced` is looked into."""
    try:
        if file.suffix.lower() == ".csv":
            with file.open("rb") as stream:
                start = stream.read(32).removeprefix(codecs.BOM_UTF8)
            return start.startswith(f"{_CORNER},".encode())
        if replaced and file.suffix.lower() == ".npy":
            values = np.load(file, mmap_mode="r")
            square = values.ndim == 2 and values.dtype == np.float64
            return square and not values.diagonal().any() and np.array_equal(values, values.T)
    except (OSError, ValueError, EOFError, AttributeError):
        pass  # It is named when it is read as a shape.
    return False

"""Delimited text with one point a row: CSV and XYZ."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import chain, dropwhile
from pathlib import Path

from .common import Coordinates, MalformedError, quoted
from .content import Content, Source
from .decoding import open_text
from .text import (
    Layout,
    NumberedLine,
    numbered_lines,
    parse_rows,
    split_cells,
    to_number,
)

# What spreadsheets and R write for a missing value. It is neither a comment nor a column's name.
_MISSING = re.compile(r"(#N/A|#(DIV/0|NULL|NUM|REF|VALUE)!|#NAME\?|N/?A|NULL|None)(?!\w)", re.I)
_NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[-+−\d.,eE\s]*")
# What pandas and R call the column of row labels.
_INDEX_NAMES = ("", "unnamed: 0")

# Takes the columns' names in lower case (None without a header) and their count.
_ColumnChoice = Callable[[list[str] | None, int], list[int]]


def read_table(source: Source) -> Content:
    """Every column is a coordinate."""
    return Content(_read(source.path, _all_columns))


def read_xyz(source: Source) -> Content:
    """Columns beyond x, y and z are colours, normals and the like, and are left out."""
    return Content(_read(source.path, _xyz_columns))


def _all_columns(names: list[str] | None, count: int) -> list[int]:
    if names is None:
        return list(range(count))
    columns = list(range(1 if count > 1 and names[0] in _INDEX_NAMES else 0, count))
    if sorted(names[column] for column in columns) in (["x", "y"], ["x", "y", "z"]):
        columns.sort(key=names.__getitem__)
    return columns


def _xyz_columns(names: list[str] | None, count: int) -> list[int]:
    if names is not None and "x" in names and "y" in names:
        return [names.index(axis) for axis in "xyz" if axis in names]
    return _all_columns(names, count)[:3]


def _read(path: Path, choose: _ColumnChoice) -> Coordinates:
    with open_text(path) as stream:
        lines: Iterator[NumberedLine] = dropwhile(_is_comment, numbered_lines(stream))
        first = next(lines, None)
        if first is None:
            raise MalformedError("the file holds no points")
        delimiter = _delimiter(first)
        cells = split_cells(first, delimiter)
        if _is_header(cells):
            labels = [quoted(cell) for cell in cells]
            keep = choose([cell.lower() for cell in cells], len(cells))
        else:
            labels = [str(column + 1) for column in range(len(cells))]
            keep = choose(None, len(cells))
            lines = chain([first], lines)
        points = parse_rows(lines, Layout(delimiter, labels, keep))
    if len(points) == 0:
        raise MalformedError("the file holds a header but no points")
    return points


def _is_comment(line: NumberedLine) -> bool:
    return line[1].startswith("#") and not _MISSING.match(line[1])


def _delimiter(first: NumberedLine) -> str | None:
    number, text = first
    if "\0" in text:
        raise MalformedError("this is not UTF-8 text; save the file as UTF-8", number)
    unquoted = re.sub(r'"[^"]*"', "", text)
    for delimiter in ";,":
        if delimiter in unquoted:
            return delimiter
    # Tabs part names that hold spaces, but between numbers they are white space like any other.
    has_names = any(to_number(cell) is None for cell in text.split())
    return "\t" if "\t" in unquoted and has_names else None


def _is_header(cells: list[str]) -> bool:
    """Whether a first row names the columns. A damaged row of numbers must not pass for that."""
    if len(cells) > 1 and cells == ["", *map(str, range(len(cells) - 1))]:
        return True  # pandas' names for the index and the columns of a bare array.
    return any(cells) and not any(
        to_number(cell) is not None or _NUMBER_LIKE.fullmatch(cell) or _MISSING.fullmatch(cell)
        for cell in cells
    )

"""Lines of numbers, as tables hold them."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from .common import Coordinates, MalformedError, quoted

NumberedLine = tuple[int, str]

# Text is parsed a block at a time, so that memory follows the numbers and not their spelling.
_BLOCK_LINES = 4096


@dataclass(frozen=True)
class Layout:
    """The cells of a row: what parts them (None is white space), their names, and which to keep."""

    delimiter: str | None
    names: Sequence[str]
    keep: Sequence[int]


def numbered_lines(stream: Iterable[str], start: int = 1) -> Iterator[NumberedLine]:
    """The lines that are not blank, with their numbers."""
    return (line for line in enumerate(stream, start) if not line[1].isspace())


def split_cells(line: NumberedLine, delimiter: str | None) -> list[str]:
    number, text = line
    if delimiter is None:
        return [cell.strip('"') for cell in text.split()]
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise MalformedError(f"cannot split the row into cells: {error}", number) from None
    return [cell.strip() for cell in cells]


def to_number(cell: str) -> float | None:
    """The cell's value, or None. Unlike `float`, this takes no underscores or foreign digits."""
    try:
        return float(cell) if cell.isascii() and "_" not in cell else None
    except ValueError:
        return None


def parse_rows(lines: Iterator[NumberedLine], layout: Layout) -> Coordinates:
    """The kept columns of all the lines. Every cell is a number, and every kept one finite."""
    blocks = [np.empty((0, len(layout.keep)))]
    while block := list(islice(lines, _BLOCK_LINES)):
        values = _parse_plain_block(block, layout)
        if values is None:
            values = np.array([parse_row(line, layout) for line in block])
        blocks.append(values)
    return np.concatenate(blocks)


def _parse_plain_block(block: list[NumberedLine], layout: Layout) -> Coordinates | None:
    """The quick way. It gives None where `parse_row` must look closer."""
    texts = [text for _, text in block]
    try:
        values = np.loadtxt(texts, delimiter=layout.delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    if values.shape != (len(block), len(layout.names)):
        return None
    kept = values.take(layout.keep, axis=1)
    return kept if np.isfinite(kept).all() else None


def parse_row(line: NumberedLine, layout: Layout) -> list[float]:
    number = line[0]
    cells = split_cells(line, layout.delimiter)
    if len(cells) != len(layout.names):
        raise MalformedError(f"expected {len(layout.names)} values but found {len(cells)}", number)
    values = []
    for name, cell in zip(layout.names, cells, strict=True):
        value = to_number(cell)
        if value is None:
            raise MalformedError(f"column {name} {_why_no_number(cell)}", number)
        values.append(value)
    for column in layout.keep:
        if not math.isfinite(values[column]):
            raise MalformedError(
                f"column {layout.names[column]} holds {quoted(cells[column])}, "
                "which is not finite; remove the row or give it a value",
                number,
            )
    return [values[column] for column in layout.keep]


def _why_no_number(cell: str) -> str:
    if not cell:
        return "is empty; remove the row or give it a value"
    mend = "; write decimal points and no thousands separators" if "," in cell else ""
    return f"holds {quoted(cell)}, which is not a number{mend}"

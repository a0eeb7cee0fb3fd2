"""A table's numbers, and what its other cells were, whatever the table came from."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..common import Coordinates, MalformedError, quoted
from .cells import is_missing, to_number

# These search numbers that each stand between two line ends. In 1,234 the mark may part decimals
# or thousands. In 1,5 or 0,234 or 1.234,5 it can only part decimals.
_EITHER = r"[-+(]?[1-9]\d{0,2}[%s]\d{3}[-)]?\n"
_DOUBTFUL = {mark: re.compile(r"\n" + _EITHER % mark) for mark in ".,"}
_DECIMAL = {
    mark: re.compile(rf"\n(?!{_EITHER % mark})[^\n{mark}]*[{mark}][^\n.,]*\n") for mark in ".,"
}
# Among text, 0E8 is an airport and no number.
_CODE = re.compile(r"\d+E\d+")


@dataclass
class Tally:
    """What was seen in one column."""

    numbers: int = 0
    texts: int = 0
    #: How many of the numbers could be codes.
    codes: int = 0
    first_text: str = ""
    #: The marks that some cell shows to be decimal.
    decimal_marks: set[str] = field(default_factory=set)
    #: For each mark, the first row where it could part thousands.
    doubtful_rows: dict[str, int] = field(default_factory=dict)

    def parse(self, cells: Sequence[str], first_row: int = 0) -> Coordinates:
        """Count more cells, and give their values: NaN for what is no number."""
        joined = "\n".join(["", *cells, ""])
        values = _all_numbers(joined, len(cells))
        if values is None:
            values, joined = self._parse_each([cell.strip() for cell in cells])
        self.numbers += int(np.count_nonzero(~np.isnan(values)))
        for mark in filter(joined.__contains__, ".,"):
            if mark not in self.decimal_marks and _DECIMAL[mark].search(joined):
                self.decimal_marks.add(mark)
            if mark not in self.doubtful_rows and (found := _DOUBTFUL[mark].search(joined)):
                self.doubtful_rows[mark] = first_row + joined.count("\n", 0, found.start())
        return values

    def _parse_each(self, cells: list[str]) -> tuple[Coordinates, str]:
        known = {cell: to_number(cell) for cell in dict.fromkeys(cells)}
        texts = {cell for cell, value in known.items() if value is None and not is_missing(cell)}
        self.texts += sum(map(texts.__contains__, cells))
        self.first_text = self.first_text or next(filter(texts.__contains__, cells), "")
        numbers = [cell if known[cell] is not None else "" for cell in cells]
        self.codes += sum(1 for cell in numbers if "E" in cell and _CODE.fullmatch(cell))
        values = [math.nan if (value := known[cell]) is None else value for cell in cells]
        return np.array(values, np.float64), "\n".join(["", *numbers, ""])


def _all_numbers(joined: str, count: int) -> Coordinates | None:
    if joined.isascii() and not any(char in joined for char in "_ \t"):
        cells = joined[1:-1].replace(",", ".").split("\n")
        if len(cells) == count:
            with contextlib.suppress(ValueError):
                return np.fromiter(map(float, cells), np.float64, count)
    return None


@dataclass
class Table:
    """Rows and columns, before any is chosen.

    Attributes
    ----------
    values : (n, m)
        NaN where a cell holds no number.
    names
        None without a header.
    locate
        From a row and a column to the row's line, if it has one, and the cell's text.
    guessed
        The names are from a comment, or are mere numbers, so another table need not have them.
    index
        The columns that the source declares to be row labels.
    in_memory
        It is a DataFrame, to which the options of `read` do not apply.
    """

    values: Coordinates
    tallies: list[Tally]
    names: list[str] | None
    locate: Callable[[int, int], tuple[int | None, str]]
    guessed: bool = False
    index: frozenset[int] = frozenset()
    in_memory: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def name(self, column: int) -> str:
        return self.names[column] if self.names else ""

    def label(self, column: int) -> str:
        """A column as `columns=` would take it."""
        return quoted(self.name(column)) if self.name(column) else str(column)

    def title(self, column: int) -> str:
        return f"column {self.label(column)}" + " (counting from 0)" * (not self.name(column))

    def fault(self, row: int, column: int, cause: str) -> MalformedError:
        """An error at a cell. `cause` follows what the cell holds."""
        line, cell = self.locate(row, column)
        holds = f"holds {quoted(cell)}" if cell else "is empty"
        place = f" in row {row} (counting from 0)" if line is None else ""
        return MalformedError(f"{self.title(column)} {holds}{place}{cause}", line)

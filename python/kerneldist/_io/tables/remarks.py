"""What is said of the columns that were used and left out."""

import re
from collections.abc import Sequence

import numpy as np

from ..common import quoted
from .roles import counts_rows, is_index, is_numeric
from .table import Table

_QUANTITY = re.compile(
    r"[-+(]?[$€£¥<>] ?-?\d[\d.,]*\)?|[-+]?\d[\d.,]* ?[%$€£°]\w?|[-+]?\d+([.,]\d+ ?| )[^\W\d]{1,3}"
)
_TOTAL = re.compile(r"(grand )?totals?:?|sum|mean|average", re.I)
# Fewer rows than this count up by chance.
_COUNTING_ROWS = 10
_LISTED = 12


def warn_of_leaving_out(table: Table, column: int) -> None:
    """Plain text goes with a note. What may be a damaged column of numbers gets a warning."""
    tally = table.tallies[column]
    if tally.numbers > tally.codes:
        cause = (
            f"it has numbers in {tally.numbers} rows, but text such as {quoted(tally.first_text)} "
            f"in {tally.texts}"
        )
    elif _QUANTITY.fullmatch(tally.first_text):
        cause = f"cells such as {quoted(tally.first_text)} are not plain numbers"
    elif not tally.texts and (table.name(column) or table.locate(0, column)[1]):
        cause = "all its values are missing"
    else:
        return
    table.warnings.append(f"left out {table.title(column)}: {cause}")


def warn_of_counting(table: Table, axes: list[int]) -> None:
    for column in axes:
        if table.name(column).lower() in ("date", "datetime", "timestamp"):
            table.warnings.append(f"{table.title(column)} holds numbers, so it is a coordinate")
    first = axes[0]
    suspect = len(axes) > 1 and table.name(first).lower() in ("", "id")
    if suspect and len(table.values) >= _COUNTING_ROWS and counts_rows(table, first):
        table.warnings.append(
            f"{table.title(first)} only counts the rows, yet is taken as a coordinate; "
            "choose the columns to leave it out"
        )
    values = table.values[:, first]
    lone = len(table.tallies) == 1 and table.names is None
    if lone and values[0] == len(values) - 1 and (values != np.floor(values)).any():
        table.warnings.append(
            f"took the first value, {values[0]:.0f}, for a point, but it may count the others"
        )


def warn_of_totals(table: Table) -> None:
    if table.tallies[0].texts:
        line, label = table.locate(len(table.values) - 1, 0)
        if line is not None and _TOTAL.fullmatch(label):
            table.warnings.append(f"took line {line}, labelled {quoted(label)}, for a point")


def account(table: Table, axes: list[int], normals: list[int], weight: list[int]) -> str:
    def listed(columns: Sequence[int]) -> str:
        more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
        return ", ".join(map(table.label, columns[:_LISTED])) + more

    parts = [f"used column{'s' * (len(axes) > 1)} {listed(axes)}"]
    if table.names is None:
        parts[0] += " (counting from 0)"
    parts += [
        f"{role} from {listed(at)}"
        for role, at in (("normals", normals), ("weights", weight))
        if at
    ]
    left: dict[str, list[int]] = {}
    for column in sorted(set(range(len(table.tallies))).difference(axes, normals, weight)):
        if is_numeric(table, column):
            reason = " (row labels)" * is_index(table, column)
        else:
            reason = " (not numbers)" if table.tallies[column].texts else " (empty)"
        left.setdefault(reason, []).append(column)
    parts += [f"left out {listed(columns)}{reason}" for reason, columns in left.items()]
    return "; ".join(parts)

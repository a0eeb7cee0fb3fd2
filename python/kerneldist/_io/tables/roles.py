"""Whether a column holds numbers, or labels the rows."""

import re

import numpy as np

from .table import Table

INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?|__index_level_\d+__")


def counts_rows(table: Table, column: int) -> bool:
    values = table.values[:, column]
    if values[0] not in (0, 1) or values[-1] != values[0] + len(values) - 1:
        return False
    return bool((values == values[0] + np.arange(len(values))).all())


def is_index(table: Table, column: int) -> bool:
    if column in table.index:
        return True
    if table.names is None or len(table.names) == 1:
        return False
    if table.name(column).lower() in ("index", "level_0"):
        return counts_rows(table, column)
    return all(INDEX_NAME.fullmatch(table.name(at).lower()) for at in range(column, -1, -1))


def is_numeric(table: Table, column: int) -> bool:
    tally = table.tallies[column]
    return 0 < tally.numbers >= tally.texts

"""Measured responses, brought to one column for each cell."""

import logging
import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory
from olfnet.data.tables.headings import heads_cells, heads_repeats, is_note, statistics
from olfnet.data.tables.names import distinct_names, heading_key, listing, name_key
from olfnet.data.tables.reader import FilePath, is_text, numbers

_VALUE = re.compile(
    r"(mean)?((firing|spike)?(rate|frequency)|response|value|activity|spikes(/s)?|affinity"
    r"|(log(10)?)?ec50)(hz)?|hz"
)

logger = logging.getLogger("olfnet")


def column_per_cell(
    table: pd.DataFrame, path: FilePath, keep: Collection[str] = ()
) -> pd.DataFrame:
    """Spread a long table out by cell, and leave out statistics unless they are to ``keep``.

    A table is long if it has a column such as ``receptor`` and one such as ``rate``.
    """
    cells = [name for name in table if heads_cells(name) and is_text(table[name])]
    value = _value_column(table, cells[0], path) if cells else None
    if extra := [name for name in statistics(list(table)) if name != value and name not in keep]:
        logger.warning(f"{path}: left out the statistics under {listing(extra)}")
        table = table.drop(columns=extra)
    return _spread(table.drop(columns=cells[1:]), cells[0], value, path) if value else table


def _value_column(table: pd.DataFrame, cell: str, path: FilePath) -> str | None:
    found = [name for name in table if _VALUE.fullmatch(heading_key(name))]
    if len(found) > 1:
        raise InputError(f"{path} has several columns of responses, {listing(found)}; keep one")
    if not found and table[cell].duplicated().any():  # else it is the mean of a receptor's row
        found = [name for name in table if heading_key(name) == "mean"]
    return found[0] if found else None


def _spread(table: pd.DataFrame, cell: str, value: str, path: FilePath) -> pd.DataFrame:
    """Lines that agree in every other column, remarks apart, become one row."""
    if len(blank := table.index[table[cell] == ""]):
        raise InputError(f"{path}, line {blank[0]} has no name in the column {cell!r}")
    keys = [n for n in table if n not in (cell, value) and (heads_repeats(n) or not is_note(n))]
    if not keys:
        raise InputError(f"{path} has no column that says which odor each {value!r} is for")
    row = distinct_rows(table[keys])
    column, cells = distinct_names(table[cell].to_list())
    if (twice := pd.MultiIndex.from_arrays([row, column]).duplicated()).any():
        line = table.index[twice.argmax()]
        raise InputError(
            f"{path}, line {line} repeats {table[cell][line]!r} for the same {listing(keys)}; "
            "tell repeats apart with a column 'trial'"
        )
    about = table[keys].iloc[np.unique(row, return_index=True)[1]]
    check_memory(f"the responses of {path}", 16 * len(about) * len(cells))
    spread = np.full((len(about), len(cells)), np.nan)
    spread[row, column] = numbers(table[[value]], path, allow_missing=True)[value]
    return pd.concat([about, pd.DataFrame(spread, about.index, list(cells))], axis=1)


def distinct_rows(table: pd.DataFrame) -> np.ndarray:
    """Each row's position among the distinct ones, with words compared as names."""
    keys = [table[name].map(name_key) if is_text(table[name]) else table[name] for name in table]
    return np.asarray(table.groupby(keys, sort=False, dropna=False).ngroup())

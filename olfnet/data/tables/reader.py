"""The one reader behind every table that olfnet takes."""

import csv
import io
import logging
from collections.abc import Callable, Collection
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.core.checks import check_count
from olfnet.core.errors import InputError
from olfnet.data.tables.headings import heads_names, is_note
from olfnet.data.tables.layout import Layout, find_layout, is_sideways, turned
from olfnet.data.tables.names import (
    check_unique,
    clean_names,
    counted,
    listing,
    name_key,
    repeated_names,
)
from olfnet.data.tables.numerals import MISSING, decimal_mark, is_number, parse_number
from olfnet.data.tables.sheet import CELL, read_sheet

FilePath = str | PathLike[str]
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_COMMON_MISSING = sorted({*MISSING, *map(str.upper, MISSING), "NaN", "None"})

logger = logging.getLogger("olfnet")


def read_table(
    path: FilePath,
    *,
    row_names: bool | None = None,
    transpose: bool = False,
    text: Collection[str] = (),
    header: int | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file: names as index and columns, float64 inside.

    A missing value is NaN. A column of words stays text; a word among numbers is refused, as is
    anything that could be read in two ways. The settings are needed only when a message asks.

    Args:
        row_names: Whether the first column names the rows. By default it does if it holds words,
            or has no heading or one such as ``sample``. Otherwise rows are named "1", "2", ...
        transpose: Swap rows and columns; a line in a message is then a column of the file.
        text: Columns to keep as text even if they look like numbers.
        header: The line, counted from 1, that holds the names of the columns.
        sheet: The name of a workbook's sheet.
        separator: ``comma``, ``semicolon``, ``tab``, ``pipe``, ``space`` or one character.
        decimal: ``point`` or ``comma``.
        encoding: A code page such as ``cp1250``, for a file that is not Unicode.
    """
    keys = {name_key(name) for name in text}
    columns = read_columns(
        path,
        text=lambda heading: name_key(heading) in keys,
        row_names=row_names,
        transpose=transpose,
        header=header,
        sheet=sheet,
        separator=separator,
        decimal=decimal,
        encoding=encoding,
    )
    table = name_rows(columns, path, row_names)
    if repeats := repeated_names(list(table.index)):
        logger.warning(f"{path} has several rows named {listing(repeats)}")
    return table


def read_columns(
    path: FilePath,
    *,
    text: Callable[[str], bool] = lambda heading: False,
    across: Collection[str] = (),
    row_names: bool | None = None,
    transpose: bool = False,
    header: int | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """As :func:`read_table`, with the names still a column and the file's lines as the index.

    ``text`` picks the columns to keep as text by their headings. The table is transposed if the
    names expected ``across`` its top are only down its side.
    """
    path = Path(path).expanduser()
    if header is not None:
        check_count("header", header)
    if decimal is not None and decimal not in _MARKS:
        raise InputError(f"decimal must be point or comma, got {decimal!r}")
    cells = read_sheet(path, encoding, separator, sheet)
    if transpose or is_sideways(cells, across):
        cells, header = turned(path, cells, header), None
    layout = find_layout(path, cells, header)
    headings = layout.headings
    check_unique([heading for heading in headings if heading], "column", path)
    as_text = {i for i, heading in enumerate(headings) if not heading or text(heading)}
    if row_names or (row_names is None and heads_names(headings[0])):
        as_text.add(0)
    if row_names is None and as_text >= {0} and _is_counter(layout):
        as_text.add(1)
    mark = _MARKS[decimal] if decimal else decimal_mark(layout.rows)
    if mark is None and cells.separator == ";" and any("." in row for row in layout.rows):
        logger.warning(f"{path}: a point is read as the decimal sign; if not, set decimal=comma")
    table = _parse(path, layout, as_text, mark, loose_first=row_names is None)
    unnamed = [i for i, heading in enumerate(headings) if not heading and i]
    for position in unnamed:
        if len(filled := table.index[table[position] != ""]):
            raise InputError(
                f"{path}: column {position + 1} has no name, but line {filled[0]} uses it"
            )
    if row_names is None and _is_counter(layout):
        unnamed.append(0)
    table = table.drop(columns=unnamed) if unnamed else table
    table.columns = [headings[i] for i in table.columns]
    if layout.units:
        table.attrs["units"] = layout.units
    return table


def _is_counter(layout: Layout) -> bool:
    """Whether the first column has the row numbers that R and pandas write before the names."""
    first, second, *_ = [*layout.headings, ""]
    if name_key(first) not in ("", "unnamed:0", "...1") or not second or not heads_names(second):
        return False
    return all(row.partition(CELL)[0].strip().isdigit() for row in layout.rows)


def _parse(
    path: Path, layout: Layout, as_text: set[int], mark: str | None, loose_first: bool
) -> pd.DataFrame:
    """Let pandas parse the plain numbers, and go cell by cell through the other columns only."""
    content = "\n".join(layout.rows).encode(errors="replace")
    style: dict[str, Any] = {
        "sep": CELL,
        "header": None,
        "quoting": csv.QUOTE_NONE,
        "skip_blank_lines": False,
        "low_memory": False,
    }
    others = [i for i in range(len(layout.headings)) if i not in as_text]
    parts = []
    if others:
        plain = pd.read_csv(
            io.BytesIO(content),
            usecols=others if as_text else None,
            decimal=mark or ".",
            na_values=_COMMON_MISSING,
            keep_default_na=False,
            **style,
        )
        plain = plain.loc[:, [dtype.kind in "iuf" for dtype in plain.dtypes]]
        values = plain.to_numpy(np.float64)
        finite = ~np.isinf(values).any(0)
        values = values if finite.all() else values[:, finite]
        parts.append(pd.DataFrame(values, columns=plain.columns[finite], copy=False))
    if rest := sorted(set(range(len(layout.headings))) - set(parts[0] if parts else ())):
        words = pd.read_csv(
            io.BytesIO(content), usecols=rest, dtype=object, na_filter=False, **style
        )
        columns: dict[int, Any] = {}
        for i in rest:
            codes, distinct = pd.factorize(words[i].to_numpy())
            cells = np.array(clean_names(distinct), dtype=object)
            loose = loose_first and i == 0
            parsed = None if i in as_text else _spelled(path, layout, i, cells, codes, mark, loose)
            columns[i] = (cells if parsed is None else parsed)[codes]
        parts.append(pd.DataFrame(columns))
    table = pd.concat(parts, axis=1).sort_index(axis=1) if len(parts) > 1 else parts[0]
    return table.set_axis(pd.Index(layout.lines, name="line"))


def _spelled(
    path: Path,
    layout: Layout,
    column: int,
    cells: np.ndarray,
    codes: np.ndarray,
    mark: str | None,
    may_be_names: bool,
) -> np.ndarray | None:
    """The values of a column's distinct ``cells``, or None if it is a column of words."""
    parsed = [parse_number(cell, mark or ".") for cell in cells]
    values = np.array(parsed, dtype=np.float64)
    wrong = np.array([value is None for value in parsed]) | np.isinf(values)
    numeric = np.array([is_number(cell) for cell in cells])
    n_words = (wrong & ~numeric)[codes].sum()
    if n_words > (0 if may_be_names else numeric[codes].sum()):
        return None
    cause = "is not a finite number; correct it, or leave the cell empty"
    if wrong.any() and numeric[wrong.argmax()] and np.isnan(values[wrong.argmax()]):
        cause = f"has another decimal sign than {mark or '.'!r}; use one throughout"
    if not wrong.any() and mark is None:
        wrong = numeric & np.array(["," in cell for cell in cells])
        cause = "could have a decimal comma or thousands; set decimal=comma or decimal=point"
    if wrong.any():
        row = int(wrong[codes].argmax())
        place = f"{path}, line {layout.lines[row]}, column {layout.headings[column]!r}"
        raise InputError(f"{place}: {cells[codes[row]][:60]!r} {cause}")
    return values


def is_text(column: pd.Series) -> bool:
    """Whether a column that was read holds words."""
    return bool(column.dtype.kind != "f")


def name_rows(columns: pd.DataFrame, path: FilePath, row_names: bool | None = None) -> pd.DataFrame:
    """Make the index of the column of names, if :func:`read_columns` gave one."""
    words = [name for name, dtype in columns.dtypes.items() if dtype.kind != "f"]
    others = [name for name in words if not is_note(name)]
    if row_names is not False and words[:1] == [columns.columns[0]]:
        chosen = words[0]
    elif row_names is None and len(others) == 1 and heads_names(others[0]):
        chosen = others[0]
    else:
        return columns.set_axis([str(row + 1) for row in range(len(columns))])
    names = columns[chosen]
    if len(blank := names.index[names == ""]):
        raise InputError(f"{path}, line {blank[0]} has no name in the column {chosen!r}")
    return columns.drop(columns=chosen).set_axis(pd.Index(names.to_list(), name=chosen or None))


def without_notes(table: pd.DataFrame, path: FilePath, keep: Collection[str] = ()) -> pd.DataFrame:
    """Leave out columns of words, with a notice; those like "3 Hz" stay, to be refused."""
    words = [name for name, dtype in table.dtypes.items() if dtype.kind != "f" and name not in keep]
    notes = [n for n in words if is_note(n) or not table[n].str.match(r"\W*\d").any()]
    if notes:
        logger.warning(f"{path}: left out the text under {listing(notes)}")
    return table.drop(columns=notes) if notes else table


def numbers(table: pd.DataFrame, path: FilePath, *, allow_missing: bool = False) -> pd.DataFrame:
    """Return a table that was read, after refusing any word in it, and any missing value."""
    if table.shape[1] == 0:
        raise InputError(f"{path} has no column of numbers; if it should, set separator=")
    row = "line" if table.index.name == "line" else "row"
    for name, dtype in table.dtypes.items():
        if dtype.kind != "f":
            words = (
                (at, cell) for at, cell in table[name].items() if parse_number(cell, ".") is None
            )
            at, cell = next(words, (table.index[0], table[name].iloc[0]))
            raise InputError(
                f"{path}, {row} {at!r}, column {name!r}: {cell[:60]!r} is not a number"
            )
    if not allow_missing and (gaps := np.isnan(table.to_numpy())).any():
        raise InputError(
            f"{path} lacks {counted(gaps.sum(), 'value')}; the first is {place(table, gaps)}"
        )
    return table


def place(table: pd.DataFrame, marked: np.ndarray) -> str:
    """Where the first marked cell is, for a message."""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    at = f"on line {table.index[row]}" if table.index.name == "line" else f"at {table.index[row]!r}"
    return f"{at}, column {table.columns[column]!r}"


def as_tensor(values: pd.DataFrame | pd.Series | np.ndarray) -> Tensor:
    """Numbers that were read, on the CPU in the default dtype."""
    return torch.tensor(
        np.asarray(values), dtype=torch.get_default_dtype(), device="cpu"
    ).contiguous()

"""A table as names and numbers, with no further meaning."""

from collections.abc import Collection
from typing import Any, Literal

import pandas as pd

from olfnet.data.measurements.vocabulary import heads_identifiers, heads_names, heads_repeats
from olfnet.data.tables.headings import heads_remarks
from olfnet.data.tables.names import listing, name_key, repeated_names
from olfnet.data.tables.reader import FilePath, open_table
from olfnet.data.tables.table import Chosen, Table, as_list


def read_table(
    path: FilePath,
    *,
    row_names: bool | None = None,
    transpose: bool = False,
    text: Chosen | Collection[str] = (),
    header: int | None = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    name: Chosen = None,
    ignore: Chosen = None,
    skip: Chosen = None,
    unheaded: Literal["first", "last"] | None = None,
    ragged: bool = False,
    fill: Chosen = None,
    na: Chosen = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file: names as index and columns, float64 inside.

    A missing value is NaN. A column of words stays text, as do identifiers that a number would
    change (``007``, 18 digits). A word among numbers is refused, as is anything that could be read
    in two ways. The settings are needed only when a message asks. They take a column by its
    heading, or by its position from 1.

    Args:
        row_names: Whether the first column names the rows. By default it does if it holds words,
            or has no heading or one such as ``sample``. Otherwise rows are named "1", "2", ...
        transpose: Swap rows and columns.
        text: Columns to keep as they are written, even if they look like numbers.
        header: The line, counted from 1, that holds the names of the columns; 0 numbers them.
        sheet: The name of a workbook's sheet.
        separator: ``comma``, ``semicolon``, ``tab``, ``pipe``, ``space`` or one character.
        decimal: ``point`` or ``comma``.
        encoding: A code page such as ``cp1250``, for a file that is not Unicode.
        name: The column that names the rows.
        ignore: Columns to leave out.
        skip: Lines to leave out.
        unheaded: Which column lacks its heading, if the header is one cell short.
        ragged: Whether a line may end early, leaving off empty cells.
        fill: Columns in which an empty cell repeats the one above.
        na: Further spellings of a missing value.
    """
    reading: dict[str, Any] = {"header": header, "sheet": sheet, "separator": separator}
    reading |= {"decimal": decimal, "encoding": encoding, "transpose": transpose, "skip": skip}
    reading |= {"unheaded": unheaded, "ragged": ragged, "fill": fill, "na": na}
    table = open_table(path, heads_names, **reading)
    wanted = table.entries(
        text if isinstance(text, str | int) else as_list(text if text is None else list(text))
    )
    if absent := [entry for entry in wanted if table.find(entry) is None]:
        table.note(f"text= names no column {listing(absent)}")
    table.keep_as_written(filter(None, map(table.find, wanted)))
    table.assign({"name": name, "ignored": ignore})
    names = name_rows(table, row_names)
    frame = _content(table).set_axis(names)
    if repeats := repeated_names(
        [] if not table.having("name") else table.text(*table.having("name"))
    ):
        table.note(f"has several rows named {listing(repeats)}")
    table.report(f"{len(frame):,} rows by {frame.shape[1]:,} columns", frame, if_plain=False)
    if table.layout.units:
        frame.attrs["units"] = dict(zip(table.layout.headings, table.layout.units, strict=False))
    return frame


def name_rows(table: Table, row_names: bool | None = None, *, may_repeat: bool = False) -> pd.Index:
    """Give one column the role of names, if any has them; else the rows are numbered."""
    table.check_headings(may_repeat=may_repeat)
    if row_names is None and counts_rows(table):
        table.give("row number", table.free[:1])
    chosen = table.one("name")
    if chosen is None and row_names is not False and table.free:
        first, *_ = free = table.free
        words = [label for label in free if table.has_words(label) and not _is_note(label)]
        if row_names or heads_names(first) or table.has_words(first) or first in table.verbatim:
            chosen = first
        elif len(words) == 1 and heads_names(words[0]):
            chosen = words[0]
    if chosen is None:
        return pd.Index(list(map(str, range(1, len(table.lines) + 1))))
    table.give("name", [chosen])
    return pd.Index(table.names(chosen, lenient=True), name=chosen or None)


def _is_note(heading: str) -> bool:
    return heads_repeats(heading) or heads_remarks(heading) or heads_identifiers(heading)


def counts_rows(table: Table) -> bool:
    """Whether the first column has the row numbers that R and pandas write before the names."""
    first, second, *_ = [*table.free, "", ""]
    if name_key(first) not in ("", "unnamed:0", "...1") or not second or not heads_names(second):
        return False
    return all(map(str.isdigit, table.text(first)))


def _content(table: Table) -> pd.DataFrame:
    """The free columns in their order, as numbers or as text."""
    labels = table.free
    table.give("identifier", [label for label in labels if _holds_identifiers(table, label)])
    table.give("text", [label for label in labels if not table.is_numeric(label) or not label])
    frame = table.numbers(table.give("number", labels))
    if frame.shape[1] == len(labels):
        return frame
    words: dict[str, Any] = {label: table.words(label) for label in table.having("text")}
    for label in table.having("identifier"):
        words[label] = [cell or None for cell in table.words(label)]
    return pd.concat([frame, pd.DataFrame(words, table.lines)], axis=1)[labels]


def _holds_identifiers(table: Table, label: str) -> bool:
    if table.kind(label) in ("identifiers", "words"):
        return table.kind(label) == "identifiers" and label not in table.verbatim
    if not (heads_identifiers(label) or heads_repeats(label) or heads_names(label)):
        return False
    is_padded = any(
        cell[:1] == "0" and cell.isdigit() and cell != "0" for cell in table.variety(label)
    )
    return is_padded or table.has_words(label)

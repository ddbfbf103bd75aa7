"""The one way from a file to a table: cells, then a layout, then typed columns."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from os import PathLike
from pathlib import Path
from typing import Any

from olfnet.core.checks import check_choice, check_count
from olfnet.core.errors import InputError
from olfnet.data.tables import headings
from olfnet.data.tables.alignment import Side
from olfnet.data.tables.cells import CELL
from olfnet.data.tables.columns import Columns
from olfnet.data.tables.layout import (
    Layout,
    Placing,
    find_layout,
    is_sideways,
    turned,
    without_lines,
)
from olfnet.data.tables.sheet import read_sheet
from olfnet.data.tables.table import Chosen, Table, as_list, is_reported

FilePath = str | PathLike[str]
_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_opened: ContextVar[list[Table] | None] = ContextVar("opened", default=None)


@contextmanager
def watching_tables() -> Iterator[list[Table]]:
    """Collect every table that is opened meanwhile, to show how far its reading came."""
    tables: list[Table] = []
    token = _opened.set(tables)
    try:
        yield tables
    finally:
        _opened.reset(token)


@contextmanager
def unreported() -> Iterator[None]:
    """Give no notice of the tables that are read meanwhile."""
    token = is_reported.set(False)
    try:
        yield
    finally:
        is_reported.reset(token)


def open_table(
    path: FilePath,
    heads_names: Callable[[str], bool] = headings.heads_names,
    across: Collection[str] = (),
    needs_header: bool = True,
    /,
    *,
    transpose: bool = False,
    header: int | None = None,
    skip: Chosen = None,
    unheaded: Side | None = None,
    ragged: bool = False,
    fill: Chosen = None,
    text: Chosen = None,
    na: Chosen = None,
    sheet: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Table:
    """Read a file as far as typed columns. The keywords are the user's settings.

    Args:
        heads_names: Whether a heading is one of names, in the caller's field.
        across: The table is transposed if these names are only down its side.
        needs_header: If false, bare numbers are read as columns ``1``, ``2``, ...
    """
    path = Path(path).expanduser()
    if header is not None:
        check_count("header", header, minimum=0)
    check_choice("unheaded", unheaded, (None, "first", "last"))
    if decimal is not None and decimal not in _MARKS:
        raise InputError(f"decimal must be point or comma, got {decimal!r}")
    if not all(line.isdecimal() for line in as_list(skip)):
        raise InputError(f"skip must be the numbers of lines, got {skip!r}")
    cells = read_sheet(path, encoding, separator, sheet)
    form = "a workbook" if cells.separator is None else f"text separated by {cells.separator!r}"
    if lines := set(map(int, as_list(skip))):
        cells = without_lines(path, cells, lines)
    if transpose or is_sideways(cells, across):
        cells, header = turned(path, cells, header), 0 if header == 0 else None
        form += ", transposed"
    layout = find_layout(
        path, cells, Placing(heads_names, header, unheaded, ragged, needs_header, across)
    )
    mark = _MARKS[decimal] if decimal else None
    table = Table(path, layout, Columns(layout, mark, as_list(na)), form)
    if filled := table.select(fill):
        layout = _filled_down(layout, [table.positions[label] for label in filled])
        table = Table(path, layout, Columns(layout, mark, as_list(na)), form)
    table.keep_as_written(table.select(text))
    if table.columns.mark is None and cells.separator == ";" and table.columns.has_points:
        table.note("a point is read as the decimal sign (if it is not, set decimal=comma)")
    return _watched(table)


@contextmanager
def second_file(
    setting: str, given: FilePath | Mapping[str, Any]
) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The path and settings of a file that a ``setting`` names; advice says where those go."""
    options = dict(given) if isinstance(given, Mapping) else {"path": given}
    if "path" not in options:
        raise InputError(f"{setting} needs a path beside its settings")
    try:
        yield Path(options.pop("path")), options
    except InputError as error:
        advice = re.sub(r"(?<![\w.'])([a-z_]+)=", r"\1: ", str(error))
        if advice == str(error):
            raise
        raise InputError(f'{advice} (within "{setting}={{path: FILE, ...}}")') from None


def turn(table: Table, names: str, labels: Sequence[str]) -> Table:
    """A table in which these columns are the rows, under the headings in the column ``names``."""
    columns = list(zip(*(row.split(CELL) for row in table.layout.rows), strict=True))
    rows = [CELL.join([table.headings[a], *columns[table.positions[a]]]) for a in labels]
    lines = [table.positions[label] + 1 for label in labels]
    layout = Layout(["", *table.names(names)], rows, lines, [], None, table.notes)
    typed = Columns(layout, table.columns.mark, table.columns.absent)
    return _watched(Table(table.path, layout, typed, f"{table.form}, transposed"))


def stack(table: Table, slots: Mapping[str, Sequence[str]], counter: str) -> Table:
    """A table with a row for each filled slot; ``slots`` has the columns under each new heading.

    The other columns keep their roles. A column ``counter``, with that role, numbers the rows.
    """
    moved = {label for labels in slots.values() for label in labels}
    kept = [label for label in table.headings if label not in moved]
    columns = [table.text(label) for label in kept]
    groups = [list(map(table.words, labels)) for labels in zip(*slots.values(), strict=True)]
    rows, lines = [], []
    for row, line in enumerate(table.lines):
        for group in (group for group in groups if group[0][row]):
            rows.append(CELL.join([*(cells[row] for cells in (*columns, *group)), str(row + 1)]))
            lines.append(line)
    if len(set(lines)) < len(table.lines):
        row = next(row for row, line in enumerate(table.lines) if line not in set(lines))
        raise InputError(f"{table.where(row)} has no {next(iter(slots))}")
    layout = Layout([*kept, *slots, counter], rows, lines, [], table.layout.header, table.notes)
    typed = Columns(layout, table.columns.mark, table.columns.absent)
    stacked = Table(table.path, layout, typed, table.form)
    stacked.roles, stacked.details = table.roles | {counter: counter}, table.details
    stacked.chosen = table.chosen
    table.roles |= {label: heading for heading, labels in slots.items() for label in labels}
    return _watched(stacked)


def _watched(table: Table) -> Table:
    if (tables := _opened.get()) is not None:
        tables.append(table)
    return table


def _filled_down(layout: Layout, positions: Sequence[int]) -> Layout:
    """Repeat a cell in the empty ones below it, as a merged cell is saved in CSV."""
    rows, above = [], dict.fromkeys(positions, "")
    for row in layout.rows:
        cells = row.split(CELL)
        for position in positions:
            cells[position] = above[position] = cells[position].strip() or above[position]
        rows.append(CELL.join(cells))
    return layout._replace(rows=rows)

"""Where in a sheet the table is: below titles, under one or two header rows, above notes."""

import logging
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from olfnet.core.errors import InputError
from olfnet.data.tables.headings import heads_names
from olfnet.data.tables.names import clean_names, counted, name_key, repeated_names
from olfnet.data.tables.numerals import is_missing, is_number
from olfnet.data.tables.sheet import CELL, Sheet

_N_HEAD = 60
_N_LOOKED_AT = 300
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?:?|[mµμunk]?(s|sec|v|m|hz|mol/l)|seconds?|min|(spikes|sp|1)/(s|sec)|a\.?u\.?"
    r"|pp[mb]|%|v/v|1/m|[dδ]f/f0?|counts?",
    re.IGNORECASE,
)
_TOTAL = re.compile(
    rf"\s*((?:grand )?totals?|sum|mean|average|median|sd|sem|std|stdev):?\s*{CELL}", re.IGNORECASE
)

logger = logging.getLogger("olfnet")


class Layout(NamedTuple):
    """A table's headings, and its rows and their lines; every row has a cell for each heading."""

    headings: list[str]
    rows: list[str]
    lines: list[int]
    units: dict[str, str]
    """What a row of units says beneath each heading."""


def is_sideways(sheet: Sheet, across: Collection[str]) -> bool:
    """Whether the names expected across the top of a table are found only down its side."""
    keys = {name_key(name) for name in across}
    head = [row.split(CELL, _N_LOOKED_AT)[:_N_LOOKED_AT] for row in sheet.rows[:_N_HEAD]]
    rows = [[name_key(cell) in keys for cell in clean_names(row)] for row in head if keys]
    top = next((i for i, row in enumerate(rows) if row[0]), None)
    return top is not None and top > 0 and not any(any(row[1:]) for row in rows[: top + 2])


def turned(path: Path, sheet: Sheet, header: int | None) -> Sheet:
    """The sheet with its columns as rows, less the titles and notes that fill one cell."""
    kept = [
        (line, row.split(CELL))
        for line, row in zip(sheet.lines, sheet.rows, strict=True)
        if line >= (header or 0) and CELL in row.rstrip(CELL)
    ]
    width = max((_extent(cells) for _, cells in kept), default=0)
    for position, (line, cells) in enumerate(kept):
        if len(cells) < width and sheet.separator:
            if position or len(cells) < width - 1:
                raise InputError(f"{path}, line {line} has {len(cells)} cells, and others {width}")
            cells.insert(0, "")
        cells[:] = (cells + [""] * width)[:width]
    rows = [CELL.join(column) for column in zip(*(cells for _, cells in kept), strict=True)]
    filled = [position for position, row in enumerate(rows) if row.strip(f"{CELL} ")]
    return Sheet([rows[i] for i in filled], [i + 1 for i in filled], sheet.separator)


def find_layout(path: Path, sheet: Sheet, header: int | None) -> Layout:
    """Cut the table out of a sheet; ``header`` is the line of its headings, if that is known."""
    if not sheet.rows:
        raise InputError(f"{path} is empty")
    margin = min(len(row) - len(row.lstrip(CELL)) for row in sheet.rows)
    rows = [row[margin:] for row in sheet.rows] if margin else sheet.rows
    if header is not None and header not in sheet.lines:
        raise InputError(f"header={header}, but {path} has nothing on that line")
    skipped = 0 if header is None else sheet.lines.index(header)
    rows, lines = rows[skipped:], sheet.lines[skipped:]
    head = _Head(path, rows[:_N_HEAD], lines)
    start = head.find_header() if header is None else 0
    end = head.end_of_header(start)
    headings = head.headings(start, end if header is None else 1)
    if header is not None and end > 1 and head.cells[1][0] and not head.is_units(1):
        end = 1
    if not headings[0] and end < len(head.cells) and head.names_the_index(end):
        headings[0], end = head.cells[end][0], end + 1
    below = next((head.cells[row] for row in range(start + 1, end) if head.is_units(row)), [])
    units = dict(zip(headings, below, strict=False))
    return _fit_rows(path, Layout(headings, rows[end:], lines[end:], units), sheet.separator)


class _Head:
    """The first rows of a sheet, as cells."""

    def __init__(self, path: Path, rows: list[str], lines: list[int]) -> None:
        self.path, self.rows, self.lines = path, rows, lines
        self.cells = [clean_names(row.split(CELL, _N_LOOKED_AT)[:_N_LOOKED_AT]) for row in rows]
        self.extents = [_extent(cells) for cells in self.cells]
        self.numbers = [{i for i, c in enumerate(cells) if is_number(c)} for cells in self.cells]
        numeric = [e for e, numbers in zip(self.extents, self.numbers, strict=True) if numbers]
        usual = numeric or self.extents
        self.width = max(usual[len(usual) // 2 :])

    def could_head(self, row: int) -> bool:
        cells = self.cells[row]
        if self.extents[row] < min(2, self.width) and not self._above_row_names(row):
            return False
        if self.numbers[row]:
            return heads_names(cells[0]) and not repeated_names([c for c in cells if c])
        return self.extents[row] == 1 or not all(map(is_missing, cells[1:]))

    def _above_row_names(self, row: int) -> bool:
        """A single heading over two columns, unless a full header follows."""
        full = any(e > 1 and not n for e, n in zip(self.extents, self.numbers, strict=True))
        return self.width == 2 and not full and any(self.numbers[row + 1 : row + 2])

    def text_over_numbers(self, row: int) -> bool:
        """Whether a row without numbers has words in a column that has numbers below."""
        below = set().union(*self.numbers[row + 1 :]) - ({0} if self.width > 1 else set())
        cells = [self.cells[row][i] for i in below if i < len(self.cells[row])]
        return not self.numbers[row] and not all(map(is_missing, cells))

    def is_units(self, row: int) -> bool:
        cells = [cell for cell in self.cells[row] if not is_missing(cell)]
        named = self.cells[row][0] and len(cells) > 1 and heads_names(self.cells[row][0])
        return all(_UNIT.fullmatch(cell) for cell in cells[bool(named) :])

    def names_the_index(self, row: int) -> bool:
        return self.extents[row] == 1 < self.width and heads_names(self.cells[row][0])

    def find_header(self) -> int:
        candidates = [row for row in range(len(self.cells)) if self.could_head(row)]
        wide = [row for row in candidates if self.extents[row] >= self.width - 1] or candidates
        start = wide[0] if wide else len(self.cells)
        for row in wide[1:]:
            if self._supersedes(row, start):
                start = row
        if not wide or (self._has_data(0, start) and not self._is_plainly_header(start)):
            raise InputError(
                f"{self.path} has no header above its numbers; add a row of names, "
                "or give the line that holds them with header="
            )
        return start

    def _supersedes(self, row: int, start: int) -> bool:
        """Whether ``row`` is the header, and ``start`` only a title or a setting above it."""
        if not self.text_over_numbers(row) or self.is_units(row) or self._has_data(start, row):
            return False
        upper, lower = self.cells[start][0], self.cells[row][0]
        if row == start + 1 and repeated_names([cell for cell in self.cells[row] if cell]):
            return False  # the two are joined
        if self.width == 1 or self.extents[row] > self.extents[start] or upper.startswith("#"):
            return True
        is_apart = self.lines[row] - self.lines[row - 1] > self.lines[row + 1] - self.lines[row]
        return not heads_names(upper) and (is_apart or (bool(lower) and heads_names(lower)))

    def _is_plainly_header(self, row: int) -> bool:
        corner = self.cells[row][0]
        return bool(corner) and heads_names(corner) and self.text_over_numbers(row)

    def _has_data(self, start: int, stop: int) -> bool:
        full = [r for r in range(start, stop) if self.extents[r] >= self.width and self.numbers[r]]
        return len(full) > 2 or any(len(self.numbers[r]) > 1 or self.width == 1 for r in full)

    def _continues_header(self, start: int, row: int) -> bool:
        corner, first = self.cells[start][0], self.cells[row][0]
        if not first and not self.numbers[row] and set(self.cells[row]) <= {"", "-"}:
            return True  # a row of units, where nothing has one
        over_a_number = any(0 in numbers for numbers in self.numbers[row + 1 : row + 2])
        if over_a_number and _UNIT.fullmatch(first) and self.is_units(row):
            return True  # even if only the first column has a unit
        is_whole = corner or _distinct(self.cells[start][1 : self.width], self.width - 1)
        is_data = is_whole and heads_names(corner) and not heads_names(first)
        return self.text_over_numbers(row) and (self.is_units(row) or not is_data)

    def end_of_header(self, start: int) -> int:
        end = start + 1
        while end < len(self.cells) and self._continues_header(start, end):
            end += 1
        return end

    def headings(self, start: int, end: int) -> list[str]:
        """The names of the columns, from one header row or several."""
        rows = [start, *(row for row in range(start + 1, end) if not self.is_units(row))]
        cells = {row: clean_names(self.rows[row].split(CELL)) for row in rows}
        for names in cells.values():
            names[0] = re.sub(r"^#\s+", "", names[0])  # as numpy.savetxt writes a header
        if len(rows) == 1:
            return cells[start]
        width = max(map(_extent, cells.values()))
        whole = [row for row in rows if _distinct(cells[row][1:width], width - 1)]
        if len(whole) > 1:
            whole = [row for row in whole if cells[row][0]]
        # A last row that names itself and is passed over might be data with typing errors.
        if len(whole) == 1 and (whole[0] == rows[-1] or not cells[rows[-1]][0]):
            logger.info(f"{self.path}: of its header rows, line {self.lines[whole[0]]} gives names")
            corner = cells[whole[0]][0] or next((c[0] for c in cells.values() if c[0]), "")
            return [corner, *cells[whole[0]][1:]]
        if len(rows) == 2 and not any(_distinct(c[1:width], width - 1) for c in cells.values()):
            joined = _join(cells[rows[0]], cells[rows[1]], width)
            if _distinct(joined[1:], width - 1):
                return joined
        raise InputError(
            f"{self.path}: lines {self.lines[rows[0]]} and {self.lines[rows[-1]]} could both be "
            f"the header ({cells[rows[-1]][width - 1 :][:1]} is not a number); "
            "choose one with header=, and delete the other if it lies below"
        )


def _extent(cells: Sequence[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def _distinct(names: Sequence[str], count: int) -> bool:
    return len(names) == count and all(names) and not repeated_names(names)


def _join(upper: list[str], lower: list[str], width: int) -> list[str]:
    """Join groups, each written once or throughout, with the names beneath them."""
    joined, group = [lower[0] or upper[0]], ""
    padding = [""] * width
    for above, below in zip((upper + padding)[1:width], (lower + padding)[1:width], strict=True):
        group = above or group
        joined.append(f"{group} {below}".strip())
    return joined


def _fit_rows(path: Path, table: Layout, separator: str | None) -> Layout:
    headings, rows, lines, units = table
    width = _extent(headings)
    while len(rows) > 1 and width > 1 and (n_notes := _count_notes(rows, lines)):
        logger.info(f"{path}: left out the note on line {lines[-n_notes]}")
        rows, lines = rows[:-n_notes], lines[:-n_notes]
    kept = [i for i, row in enumerate(rows) if row[0] != "#" or CELL in row.rstrip(CELL)]
    if len(kept) < len(rows) and width > 1:
        rows, lines = [rows[i] for i in kept], [lines[i] for i in kept]
    while len(rows) > 1 and (total := _TOTAL.match(rows[-1])):
        logger.warning(f"{path}: left out the row {total[1]!r} on line {lines[-1]}")
        rows, lines = rows[:-1], lines[:-1]
    if not rows:
        raise InputError(f"{path} has a header, and no rows below it")
    headings = headings[:width]
    while width > 1 and not headings[0] and all(row.startswith(CELL) for row in rows):
        headings, width, rows = headings[1:], width - 1, [row[1:] for row in rows]  # a margin
    if separator and headings[0] and all(_extent(row.split(CELL)) == width + 1 for row in rows):
        headings, width = ["", *headings], width + 1  # R writes no heading above row names
        if separator == "," and all(re.fullmatch(rf"[-\d]+{CELL}\d+", row) for row in rows):
            raise InputError(
                f"{path} may hold one column with decimal commas; if so, set separator=semicolon"
            )
    for position, row in enumerate(rows):
        n_cells = row.count(CELL) + 1
        if n_cells == width:
            continue
        cells = row.split(CELL)
        if _extent(cells) > width or (n_cells < width and separator):
            cause = "a name that holds the separator needs quotes" if n_cells > width else ""
            found = counted(max(_extent(cells), min(n_cells, width)), "cell")
            raise InputError(
                f"{path}, line {lines[position]} has {found} "
                f"where the header has {width}; {cause or 'is the line cut short?'}"
            )
        rows[position] = CELL.join(cells[:width] + [""] * (width - n_cells))
    return Layout(headings, rows, lines, units)


def _count_notes(rows: list[str], lines: list[int]) -> int:
    """How many rows at the end have one cell each, and stand apart below an empty line."""
    for count in range(1, min(len(rows), _N_HEAD)):
        if CELL in rows[-count].rstrip(CELL):
            break
        if lines[-count] > lines[-count - 1] + 1 and not is_number(rows[-count].rstrip(CELL)):
            return count
    return 0

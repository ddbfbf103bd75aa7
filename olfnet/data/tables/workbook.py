"""The cells of an xlsx workbook, as the text that a CSV file would hold."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from olfnet.core.errors import InputError
from olfnet.data.tables.cells import CELL, Sheet, check_limit, collect
from olfnet.data.tables.names import listing, match_names
from olfnet.data.tables.numerals import is_number

_CELL_TAGS = (b"<c ", b"<c>", b"<c/", b"<si>", b":c ", b":c>", b":c/", b":si>")
_PERCENT = re.compile(r"(?<![\d\s])\s*%|^%|per ?cent|pct", re.IGNORECASE)
_MERGED = re.compile(rb"""mergeCell ref=["']([A-Z]+\d+:[A-Z]+\d+)""")


def read_workbook(path: Path, content: bytes, name: str | None) -> Sheet:
    """The sheet of that name, or else the only one with a table."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"reading {path} needs openpyxl: pip install 'olfnet[xlsx]'") from None
    try:
        _check_archive(path, content)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True, keep_links=False
            )
            return _read_cells(path, _choose_sheet(path, book, name))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(f"{path} is damaged, or an archive other than xlsx: {error}") from error


def _check_archive(path: Path, content: bytes) -> None:
    """Count bytes and cells before any XML is parsed; zipfile holds a part to its stated size."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        check_limit(path, sum(part.file_size for part in parts), "bytes unpacked")
        n_cells = 0
        for part in parts:
            with archive.open(part) as file:
                while block := file.read(2**22):
                    n_cells += sum(map(block.count, _CELL_TAGS))
                    check_limit(path, n_cells, "cells")


def _choose_sheet(path: Path, book: Any, name: str | None) -> Any:
    sheets = book.worksheets
    for sheet in sheets:
        sheet.reset_dimensions()  # writers often state them wrongly
    if name is not None:
        return sheets[match_names([str(name)], [s.title for s in sheets], "sheet", path)[0]]
    widths = {
        sheet: [
            sum(c is not None for c in row) for row in sheet.iter_rows(1, 100, values_only=True)
        ]
        for sheet in sheets
        if sheet.sheet_state == "visible"
    }
    tables = [sheet for sheet, rows in widths.items() if sum(width > 1 for width in rows) > 1]
    tables = tables or [sheet for sheet, rows in widths.items() if any(rows)] or sheets[:1]
    if len(tables) > 1:
        titles = listing(sheet.title for sheet in tables)
        raise InputError(f"{path} has tables on the sheets {titles}; choose one with sheet=")
    return tables[0]


def _spell(cell: object) -> str:
    text = "" if cell is None else str(cell).replace("\n", " ").replace("\r", " ")
    # A stored 1.234 must never pass for a thousand and more.
    return (
        text + "0"
        if isinstance(cell, float) and abs(cell) >= 1 and text[-4:-3] == "." and "e" not in text
        else text
    )


def _read_cells(path: Path, sheet: Any) -> Sheet:
    rows: list[list[str]] = []
    n_cells = n_letters = 0
    for row in sheet.iter_rows(values_only=True):
        n_cells += len(row)
        check_limit(path, len(rows) + 1, "rows in a sheet")
        check_limit(path, n_cells, "cells")
        rows.append(list(map(_spell, row)))
        n_letters += sum(map(len, rows[-1]))  # a workbook stores a text once, however often used
        check_limit(path, n_letters, "bytes unpacked")
    _show_percentages(sheet, rows)
    for top, left, bottom, right in _merged_ranges(sheet):
        if top >= len(rows) or left >= len(rows[top]) or not (text := rows[top][left]):
            continue
        # Downwards a merged cell counts for each row of data; in a header it counts once.
        for row in rows[top + 1 : bottom] if right == left + 1 else ():
            if any(map(is_number, row)) or (any(row) and not _has_numbers(rows)):
                row += [""] * (right - len(row))
                row[left] = text
                n_letters += len(text)
                check_limit(path, n_letters, "bytes unpacked")
    joined = [CELL.join(row).rstrip(CELL) for row in rows]
    return collect(path, joined, range(1, len(rows) + 1), None)


def _show_percentages(sheet: Any, rows: list[list[str]]) -> None:
    """Under a heading that says per cent, a cell that shows 1% counts as 1; it stores 0.01."""
    marked = {i for row in rows[:20] for i, cell in enumerate(row) if _PERCENT.search(cell)}
    for row, cells in zip(rows, sheet.iter_rows() if marked else (), strict=False):
        for i in marked & set(range(len(cells))):
            is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cells[i].number_format or "")
            if is_scaled and isinstance(cells[i].value, int | float):
                row[i] = _spell(float(f"{100 * cells[i].value:.15g}"))


def _has_numbers(rows: list[list[str]]) -> bool:
    return any(is_number(cell) for row in rows[:20] for cell in row[1:20])


def _merged_ranges(sheet: Any) -> list[tuple[int, int, int, int]]:
    """Top, left, bottom and right, as slices count; openpyxl skips them when it streams."""
    from openpyxl.utils import range_boundaries

    with sheet._get_source() as source:
        found = [range_boundaries(name.decode()) for name in _MERGED.findall(source.read())]
    return [(top - 1, left - 1, bottom, right) for left, top, right, bottom in found]

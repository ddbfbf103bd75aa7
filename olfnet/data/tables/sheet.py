"""From the bytes of a text file or a workbook to rows of cells, within stated limits."""

import codecs
import csv
import io
import logging
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from olfnet.core.errors import InputError
from olfnet.core.inputs import note_input
from olfnet.core.memory import check_memory
from olfnet.data.tables.names import listing, match_names
from olfnet.data.tables.numerals import is_number

MAX_BYTES = 10**9
MAX_CELLS = 50_000_000
MAX_COLUMNS = 200_000
CELL = "\x1f"

_SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"\x1f\x8b": "compressed with gzip",
    b"\x89HDF": "an HDF5 file",
    b"\x93NUMPY": "a NumPy file",
    b"MATLAB 5": "a MATLAB file",
    b"%PDF": "a PDF",
}
# Another script read as Western European gives long runs, or signs that names do not have.
_NOT_WESTERN = re.compile(
    "[^\0-\x7f]{3}|[^\0-\x7f\xa0°±²³µ·®À-ÏÑ-Üßà-ïñ-üœ\u2013\u2014\u2018\u2019\u201c\u201d]"
)
_CELL_TAGS = (b"<c ", b"<c>", b"<c/", b"<si>", b":c ", b":c>", b":c/", b":si>")
_CONTROL = re.compile("[\0-\x08\x0e-\x1f]")

logger = logging.getLogger("olfnet")


class Sheet(NamedTuple):
    """The rows that are not empty, each one string with ``CELL`` between its cells."""

    rows: list[str]
    lines: list[int]
    """The line of the file, counted from 1, on which each row starts."""
    separator: str | None
    """None for a workbook."""


def read_sheet(path: Path, encoding: str | None, separator: str | None, sheet: str | None) -> Sheet:
    """Split a file into cells. Its content tells its format; its extension is ignored."""
    try:
        _check_limit(path, path.stat().st_size, MAX_BYTES, "bytes")
        with path.open("rb") as file:
            content = file.read(path.stat().st_size + 1 if path.is_file() else MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from error
    _check_limit(path, len(content), MAX_BYTES, "bytes")
    check_memory(f"reading {path}", 10 * len(content))
    note_input(path, content)
    for start, kind in _OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"{path} is {kind}; save it as CSV, TSV or xlsx")
    if content.startswith(b"PK\x03\x04"):
        return _read_workbook(path, content, sheet)
    text = _decode(path, content, encoding)
    del content
    return _read_text(path, text, separator)


def _check_limit(path: Path, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise InputError(f"{path} is too large: it has over {limit:,} {unit}, which is the limit")


def _collect(path: Path, rows: Iterable[tuple[int, str]], separator: str | None) -> Sheet:
    sheet, width = Sheet([], [], separator), 0
    for line, row in rows:
        if row.strip(f"{CELL} \t\xa0"):
            sheet.rows.append(row)
            sheet.lines.append(line)
            width = max(width, row.count(CELL) + 1)
            _check_limit(path, width, MAX_COLUMNS, "columns")
            _check_limit(path, width * len(sheet.rows), MAX_CELLS, "cells")
    return sheet


def _decode(path: Path, content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    if marked is None and content.startswith(codecs.BOM_UTF8):
        marked = "utf-8"
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if marked is None and max(even, odd) > max(len(content[:2000]) / 4, 4 * min(even, odd)):
        marked = "utf-16-le" if odd > even else "utf-16-be"
    try:
        text = content.decode(marked or encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try cp1252 or shift_jis") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if marked or encoding:
            raise InputError(f"{path}, line {line} is not valid {marked or encoding}") from None
        text = (
            content.decode("latin-1") if b"\0" in content else _decode_legacy(path, content, line)
        )
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text or CELL in text or _CONTROL.search(text, 0, 10_000):
        raise InputError(f"{path} is not text; save it as CSV, TSV or xlsx")
    return text


def _decode_legacy(path: Path, content: bytes, line: int) -> str:
    for encoding in ("cp1252", "mac_roman"):
        text = content.decode(encoding, errors="replace")
        if not _NOT_WESTERN.search(text):
            example = re.search(r"\w{0,20}[^\0-\x7f]\w{0,20}", text)
            logger.warning(
                f"{path} is not UTF-8; read as {encoding}, which gives {example and example[0]!r}. "
                "If that is wrong, set encoding="
            )
            return text
    raise InputError(
        f"{path}, line {line} is not UTF-8; save it as UTF-8, or name its code page, "
        "as in encoding=cp1252 or encoding=shift_jis"
    )


def _read_text(path: Path, text: str, separator: str | None) -> Sheet:
    if "\r" in text:
        text = re.sub("\r+\n|\r", "\n", text) if "\r\r" in text else text.replace("\r\n", "\n")
        text = text.replace("\r", "\n")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = separator or hint[1], text[hint.end() :]
    if separator is None:
        separator = _find_separator(text)
    separator = _SEPARATORS.get(str(separator), str(separator))
    if len(separator) != 1 or separator in '"\n':
        raise InputError(f"separator must be {', '.join(_SEPARATORS)} or one character")
    n_cells = text.count("\n") + (0 if separator == " " else text.count(separator))
    _check_limit(path, n_cells, MAX_CELLS, "cells")
    return _collect(path, _split(path, text.split("\n"), separator), separator)


def _find_separator(text: str) -> str:
    """The one that uncovers most numbers; a decimal comma or a comma in a name uncovers none."""
    lines = [line[:2000] for line in text[:2_000_000].split("\n", 200)[:200] if line.strip()]

    def score(separator: str) -> tuple[int, bool]:
        rows = [next(csv.reader([line], delimiter=separator)) for line in lines]
        split = [row for row in rows if len(row) > 1]
        return sum(is_number(cell) for row in split for cell in row), 2 * len(split) > len(rows)

    scores = {separator: score(separator) for separator in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    # Spaces are in most names and titles, so they must also split every one of the last lines.
    aligned = {len(line.split()) for line in lines[len(lines) // 2 :]}
    if not scores[best][1] and min(aligned, default=0) > 1 and score(" ")[0] > scores[best][0]:
        return " "
    return best if any(scores[best]) else ","


def _split(path: Path, lines: list[str], separator: str) -> Iterator[tuple[int, str]]:
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if separator == " ":
            line = line.replace("\t", " ").strip()
        if '"' not in line or (line.startswith("#") and line.count('"') % 2):
            yield number, CELL.join(line.split() if separator == " " else line.split(separator))
            continue
        style: dict[str, Any] = {"delimiter": separator, "skipinitialspace": True}
        try:
            cells = next(csv.reader([line + "\n"], **style))
            if cells[-1].endswith("\n"):  # a quoted cell goes on in the next line
                cells = next(csv.reader(_continued(line, numbered), strict=True, **style))
        except csv.Error:
            raise InputError(f"{path}, line {number} opens a quote that is not closed") from None
        yield number, CELL.join(cells).replace("\n", " ")


def _continued(line: str, rest: Iterator[tuple[int, str]]) -> Iterator[str]:
    yield line + "\n"
    for _, following in rest:
        yield following + "\n"


def _read_workbook(path: Path, content: bytes, name: str | None) -> Sheet:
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
            return _collect(path, _workbook_rows(path, _choose_sheet(path, book, name)), None)
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part raises
        raise InputError(f"{path} is damaged, or an archive other than xlsx: {error}") from error


def _check_archive(path: Path, content: bytes) -> None:
    """Count bytes and cells before any XML is parsed; zipfile holds a part to its stated size."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        _check_limit(path, sum(part.file_size for part in parts), MAX_BYTES, "bytes unpacked")
        n_cells = 0
        for part in parts:
            with archive.open(part) as file:
                while block := file.read(2**22):
                    n_cells += sum(map(block.count, _CELL_TAGS))
                    _check_limit(path, n_cells, MAX_CELLS, "cells")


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
    text = "" if cell is None else str(cell)
    # A stored 1.234 must never pass for a thousand and more.
    return (
        text + "0"
        if isinstance(cell, float) and abs(cell) >= 1 and text[-4:-3] == "." and "e" not in text
        else text
    )


def _workbook_rows(path: Path, sheet: Any) -> Iterator[tuple[int, str]]:
    n_cells = n_letters = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        n_cells += len(row)
        _check_limit(path, number, 2**20, "rows in a sheet")
        _check_limit(path, n_cells, MAX_CELLS, "cells")
        cells = list(map(_spell, row))
        n_letters += sum(map(len, cells))  # a workbook stores a text once, however often it is used
        _check_limit(path, n_letters, MAX_BYTES, "bytes unpacked")
        yield number, CELL.join(cells).replace("\n", " ").replace("\r", " ").rstrip(CELL)

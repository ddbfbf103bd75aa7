"""A file's cells before anything is known about them, and how many there may be."""

from collections.abc import Sequence
from itertools import compress, repeat
from pathlib import Path
from typing import NamedTuple

from olfnet.core.errors import InputError

CELL = "\x1f"
LIMITS = {
    "bytes": 10**9,
    "bytes unpacked": 10**9,
    "cells": 50_000_000,
    "columns": 200_000,
    "rows in a sheet": 2**20,
}


class Sheet(NamedTuple):
    """The rows that are not empty, each one string with ``CELL`` between its cells."""

    rows: list[str]
    lines: Sequence[int]
    """The line of the file, counted from 1, on which each row starts."""
    separator: str | None
    """None for a workbook."""
    width: int | None = None
    """The number of cells, if every row below the first is known to have the same."""
    is_quoted: bool = False
    """Whether the last row starts with a quoted cell, as R writes the names of rows."""
    notes: tuple[str, ...] = ()


def check_limit(path: Path, size: int, unit: str) -> None:
    """Refuse a file that has more of a ``unit`` than :data:`LIMITS` allows."""
    if size > (limit := LIMITS[unit]):
        raise InputError(f"{path} is too large: it has over {limit:,} {unit}, which is the limit")


def collect(path: Path, rows: list[str], lines: Sequence[int], separator: str | None) -> Sheet:
    """A sheet of the rows that hold anything. No step loops over them in Python."""
    if rows and not rows[-1]:
        rows, lines = rows[:-1], lines[:-1]
    # An empty row sorts before "!", unless it starts with a no-break space.
    if rows and (min(rows) < "!" or max(rows) >= "\xa0"):
        filled = list(map(str.strip, rows, repeat(f"{CELL} \t\xa0")))
        if not all(filled):
            rows, lines = list(compress(rows, filled)), list(compress(lines, filled))
    below = set(map(str.count, rows[1:], repeat(CELL)))
    widest = max({*below, *(row.count(CELL) for row in rows[:1])}, default=0) + 1
    check_limit(path, widest, "columns")
    check_limit(path, widest * len(rows), "cells")
    return Sheet(rows, lines, separator, below.pop() + 1 if len(below) == 1 else None)


def extent(cells: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def column_of(rows: Sequence[str], position: int) -> list[str]:
    """One cell of each row; all must have it."""
    if position == 0:
        return [row.partition(CELL)[0] for row in rows]
    return [row.split(CELL, position + 1)[position] for row in rows]

"""What each column of a layout holds: numbers, words, identifiers, or a mixture that is a fault."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Literal

import numpy as np
import pandas as pd

from olfnet.data.tables.cells import CELL, column_of
from olfnet.data.tables.layout import Layout
from olfnet.data.tables.names import clean_names
from olfnet.data.tables.numerals import (
    MISSING,
    decimal_mark,
    is_missing,
    is_number,
    parse_number,
    without_spread,
)

Kind = Literal["numbers", "words", "identifiers", "mixed"]

_COMMON_MISSING = sorted({*MISSING, *map(str.upper, MISSING), "NaN", "None"})
_EXACT = 1e15  # whole numbers from here on lose digits in a spreadsheet, and soon in float64
_STARTS_AS_NUMBER = re.compile(
    r"\n[-+\u2212\u2013]?[.,]?\d[^a-df-z\n]{0,40}(?:\n|n ?=|s[de])", re.I
)
_N_SPLIT_WHOLE = 6


class Columns:
    """The typed columns of a layout, by position. Any column can also be had as it was written.

    Attributes:
        values: ``(row, column)`` in float64; NaN where a cell is missing or no number.
        faults: For each mixed column, the first row that is no number, and why.
        spreads: The columns in which a mean stood beside its spread.
        mark: The decimal sign, if it was given or some cell proves it.
    """

    def __init__(self, layout: Layout, mark: str | None, absent: Collection[str] = ()) -> None:
        self.rows, self.width, self.absent = layout.rows, len(layout.headings), set(absent)
        body = "\n".join(self.rows)
        self.mark = mark or decimal_mark(body)
        self.has_points = "." in body
        self.values = np.empty((len(self.rows), self.width), order="F")
        self.kinds: list[Kind] = ["numbers"] * self.width
        self.faults: dict[int, tuple[int, str]] = {}
        self.spreads: list[int] = []
        self._texts: dict[int, list[str]] = {}
        rest = self._parse_plain(body)
        if len(rest) > _N_SPLIT_WHOLE:
            cells = body.replace("\n", CELL).split(CELL)
            self._texts = {i: self._cleaned(cells[i :: self.width]) for i in rest}
        for position in rest:
            self._parse_spelled(position)

    def text(self, position: int) -> list[str]:
        """A column's cells as they were written, without padding and quotes."""
        if position not in self._texts:
            self._texts[position] = self._cleaned(column_of(self.rows, position))
        return self._texts[position]

    def _cleaned(self, cells: list[str]) -> list[str]:
        cells = clean_names(cells)
        return ["" if cell in self.absent else cell for cell in cells] if self.absent else cells

    def _parse_plain(self, body: str) -> list[int]:
        """Let pandas parse the columns of plain numbers, and return the others."""
        first = self.rows[0].split(CELL)
        likely = [i for i, cell in enumerate(first) if cell[-1:].isdigit() or is_missing(cell)]
        likely = [i for i in likely if not first[i][:1].isalpha() or is_missing(first[i])]
        done = []
        if likely:
            plain = pd.read_csv(
                io.BytesIO(body.encode(errors="replace")),
                sep=CELL,
                header=None,
                names=range(self.width),
                usecols=likely if len(likely) < self.width else None,
                decimal=self.mark or ".",
                na_values=[*_COMMON_MISSING, *self.absent],
                keep_default_na=False,
                quoting=csv.QUOTE_NONE,
                skip_blank_lines=False,
                low_memory=False,
            )
            is_plain = np.array([dtype.kind in "iuf" for dtype in plain.dtypes])
            values = (plain if is_plain.all() else plain.loc[:, is_plain]).to_numpy(np.float64)
            found = np.array(likely)[is_plain]
            self.values[:, found] = values
            largest = np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values))
            done = found[~(largest >= _EXACT)].tolist()
        return sorted(set(range(self.width)) - set(done))

    def _parse_spelled(self, position: int) -> None:
        """Go through a column's distinct cells, unless it is plainly one of words."""
        written = self.text(position)
        self.values[:, position] = np.nan
        joined = "\n".join(["", *written, ""])
        if not is_missing(written[0]) and not _STARTS_AS_NUMBER.search(joined):
            self.kinds[position] = "words"
            return
        counts = Counter(written)
        filled = [cell for cell in counts if not is_missing(cell)]
        if all(map(str.isdigit, filled)) and max(map(len, filled), default=0) > 15:
            self.kinds[position] = "identifiers"
            return
        means = {cell: without_spread(cell) for cell in counts}
        numeric = {cell for cell in filled if is_number(means[cell])}
        n_numbers = sum(counts[cell] for cell in numeric)
        if sum(counts[cell] for cell in filled) > 2 * n_numbers:
            self.kinds[position] = "words"
            return
        parsed = {cell: parse_number(means[cell], self.mark or ".") for cell in counts}
        self.values[:, position] = np.array([parsed[cell] for cell in written], np.float64)
        if any(means[cell] != cell for cell in numeric):
            self.spreads.append(position)
        for cell in filled:
            if cause := self._fault(means[cell], parsed[cell], cell in numeric):
                self.kinds[position] = "mixed"
                self.faults[position] = written.index(cell), cause
                return

    def _fault(self, cell: str, value: float | None, is_numeric: bool) -> str | None:
        if value is None and is_numeric:
            return f"has another decimal sign than {self.mark or '.'!r}; use one throughout"
        if value is None or np.isinf(value):
            return "is not a finite number"
        if self.mark is None and "," in cell:
            return "could have a decimal comma or thousands; set decimal=comma or decimal=point"
        return None

"""What each column of a layout holds: numbers, words, identifiers, or a mixture that is a fault."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Any, Literal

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
_N_SPLIT_WHOLE, _N_SAMPLED, _MOST_LONG, _WIDE = 6, 2000, 12, 100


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
        self._levels: dict[int, tuple[np.ndarray, list[str]]] = {}
        rest = self._parse_plain(body)
        if len(rest) - len(self._levels) > _N_SPLIT_WHOLE:
            cells = body.replace("\n", CELL).split(CELL)
            self._texts = {i: self._cleaned(cells[i :: self.width]) for i in rest}
        for position in rest:
            self._parse_spelled(position)

    def text(self, position: int) -> list[str]:
        """A column's cells as they were written, without padding and quotes."""
        if position in self._levels and position not in self._texts:
            codes, cells = self._levels[position]
            self._texts[position] = np.array(cells, object)[codes].tolist()
        elif position not in self._texts:
            self._texts[position] = self._cleaned(column_of(self.rows, position))
        return self._texts[position]

    def variety(self, position: int) -> list[str]:
        """Every cell of a column at least once, and no more often where that comes cheap."""
        return self._levels[position][1] if position in self._levels else self.text(position)

    def _repeating(self) -> list[int]:
        """The columns of a long table that have few different cells, judged by a sample."""
        if len(self.rows) < _N_SAMPLED or self.width > _MOST_LONG:
            return []
        sample = zip(*(row.split(CELL) for row in self.rows[:_N_SAMPLED]), strict=True)
        return [
            position
            for position, cells in enumerate(sample)
            if len(set(cells)) <= (20 if is_number(cells[0]) else _N_SAMPLED / 2)
        ]

    def _cleaned(self, cells: list[str]) -> list[str]:
        cells = clean_names(cells)
        return ["" if cell in self.absent else cell for cell in cells] if self.absent else cells

    def _parse_plain(self, body: str) -> list[int]:
        """Let pandas parse the columns of plain numbers, and return the others."""
        first = self.rows[0].split(CELL)
        likely = [i for i, cell in enumerate(first) if cell[-1:].isdigit() or is_missing(cell)]
        likely = [i for i in likely if not first[i][:1].isalpha() or is_missing(first[i])]
        repeating = self._repeating()
        likely = [i for i in likely if i not in repeating]
        found, values = self._as_one_column(likely) or self._by_column(body, likely, repeating)
        self.values[:, found] = values
        largest = np.fmax(np.fmax.reduce(values), -np.fmin.reduce(values))
        return sorted(set(range(self.width)) - set(found[~(largest >= _EXACT)].tolist()))

    def _as_one_column(self, likely: list[int]) -> tuple[np.ndarray, np.ndarray] | None:
        """A wide block of numbers at the right, without what pandas spends on each column."""
        n_left = self.width - len(likely)
        if len(likely) < _WIDE or likely[0] != n_left:
            return None
        block = "\n".join([*(row.split(CELL, n_left)[-1] for row in self.rows), ""])
        absent = [*_COMMON_MISSING, *self.absent]
        block = block.replace(CELL, "\n")
        try:
            cells = self._pandas(block, names=[0], na_values=absent, dtype=np.float64)[0]
        except ValueError:
            return None
        return np.array(likely), cells.to_numpy(np.float64).reshape(-1, len(likely))

    def _by_column(
        self, body: str, likely: list[int], repeating: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Those of the ``likely`` columns that are plain numbers, and their values."""
        if not (used := sorted(likely + repeating)):
            return np.zeros(0, int), self.values[:, :0]
        absent = [*_COMMON_MISSING, *self.absent]
        plain = self._pandas(
            body,
            names=range(self.width),
            low_memory=False,
            usecols=used if len(used) < self.width else None,
            dtype=dict.fromkeys(repeating, object) or None,
            na_values=dict.fromkeys(likely, absent) if repeating else absent,
        )
        for i in repeating:
            codes, cells = pd.factorize(plain.pop(i).to_numpy())
            self._levels[i] = codes, self._cleaned(cells.tolist())
        is_plain = np.array([dtype.kind in "iuf" for dtype in plain.dtypes], bool)
        values = (plain if is_plain.all() else plain.loc[:, is_plain]).to_numpy(np.float64)
        return np.array(likely, int)[is_plain], values

    def _pandas(self, text: str, **settings: Any) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text.encode(errors="replace")),
            sep=CELL,
            header=None,
            decimal=self.mark or ".",
            keep_default_na=False,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            **settings,
        )

    def _parse_spelled(self, position: int) -> None:
        """Go through a column's distinct cells, unless it is plainly one of words."""
        codes, written = self._levels.get(position) or (None, self.text(position))
        self.values[:, position] = np.nan
        joined = "\n".join(["", *written, ""])
        if not all(map(is_missing, written)) and not _STARTS_AS_NUMBER.search(joined):
            self.kinds[position] = "words"
            return
        counts = Counter(written if codes is None else ())
        for cell, count in () if codes is None else zip(written, np.bincount(codes), strict=True):
            counts[cell] += count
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
        values = np.array([parsed[cell] for cell in written], np.float64)
        self.values[:, position] = values if codes is None else values[codes]
        if any(means[cell] != cell for cell in numeric):
            self.spreads.append(position)
        causes = {cell: self._fault(means[cell], parsed[cell], cell in numeric) for cell in filled}
        if any(causes.values()):
            self.kinds[position] = "mixed"
            found = enumerate(map(causes.get, self.text(position)))
            self.faults[position] = next((row, cause) for row, cause in found if cause)

    def _fault(self, cell: str, value: float | None, is_numeric: bool) -> str | None:
        if value is None and is_numeric:
            return f"has another decimal sign than {self.mark or '.'!r}; use one throughout"
        if value is None or np.isinf(value):
            return "is not a finite number"
        if self.mark is None and "," in cell:
            return "could have a decimal comma or thousands; set decimal=comma or decimal=point"
        return None

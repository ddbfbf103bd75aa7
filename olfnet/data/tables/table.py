"""A table whose columns are given their roles: by the user, by what is certain, or by asking."""

import logging
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.core.errors import InputError
from olfnet.data.tables.columns import Columns, Kind
from olfnet.data.tables.layout import Layout
from olfnet.data.tables.names import (
    heading_key,
    listing,
    name_key,
    repeated_names,
    split_unit,
    with_nearest,
)
from olfnet.data.tables.numerals import (
    MISSING,
    is_missing,
    is_nameless,
    is_number,
    parse_number,
    without_spread,
)

Chosen = str | int | Sequence[str | int] | None
"""Columns as a user names them: by heading or by position from 1, alone or in a list."""

IGNORED, EMPTY = "ignored", "empty"
_LONGEST_MISSING, _MOST_SKIPPED = max(map(len, MISSING)), 10
_ROUNDED = re.compile(r"\d[.,]\d{1,14}[eE]\+?(1[1-9]|2\d)")
_PLAIN = re.compile(r"[A-Za-z_][A-Za-z0-9_.-]*|[1-9][0-9]*")

is_reported = ContextVar("is_reported", default=True)
logger = logging.getLogger("olfnet")


class Table:
    """Typed columns, each of which gets one role, and all that is to be said about reading them.

    A column goes by its label: its heading, or ``column 4`` if it has none or repeats another's.

    Attributes:
        roles: The role of each column that has one so far.
        details: The unit in which a column was read, or why it was left out.
        chosen: The columns whose role the user set.
        verbatim: The columns that the user wants as they are written.
        notes: What was left out or decided, for the one notice.
        result: What came of the table, once it is reported.
        shown: That result's content, for a preview.
    """

    def __init__(self, path: Path, layout: Layout, columns: Columns, form: str) -> None:
        self.path, self.layout, self.columns, self.form = path, layout, columns, form
        self.notes = layout.notes
        self.roles: dict[str, str] = {}
        self.details: dict[str, str] = {}
        self.chosen: set[str] = set()
        self.verbatim: set[str] = set()
        self.result, self.shown = "", pd.DataFrame()
        self.is_turned = form.endswith("transposed")
        self.headings: dict[str, str] = {}
        for position, heading in enumerate(layout.headings):
            is_own = (heading or not position) and heading not in self.headings
            self.headings[heading if is_own else f"column {position + 1}"] = heading
        self.positions = {label: position for position, label in enumerate(self.headings)}
        if len(self.positions) < len(layout.headings):
            raise InputError(f"{path} has a column without a name of its own; give it one")

    @cached_property
    def lines(self) -> pd.Index:
        """The line of the file that each row is on; if the table is turned, the column."""
        return pd.Index(self.layout.lines, name="column" if self.is_turned else "line")

    def where(self, row: int, label: str | None = None) -> str:
        """The file and the place of a row or a cell in it, for a message."""
        across = "" if label is None else f", {'row' if self.is_turned else 'column'} {label!r}"
        return f"{self.path}, {self.lines.name} {self.lines[row]}{across}"

    @property
    def free(self) -> list[str]:
        """The columns that have no role yet."""
        return [label for label in self.headings if label not in self.roles]

    def kind(self, label: str) -> Kind:
        """What a column holds."""
        return self.columns.kinds[self.positions[label]]

    def keep_as_written(self, labels: Iterable[str]) -> None:
        """Take these columns for text, whatever they look like."""
        for label in labels:
            self.columns.kinds[self.positions[label]] = "identifiers"
            self.verbatim.add(label)

    def is_numeric(self, label: str) -> bool:
        """Whether a column is meant as numbers, even if some cell is none."""
        return self.kind(label) in ("numbers", "mixed")

    def has_words(self, label: str) -> bool:
        """Whether any cell of a column is neither a number nor missing."""
        if self.kind(label) in ("numbers", "words"):
            return self.kind(label) == "words"
        cells = set(map(without_spread, self.variety(label)))
        return not all(is_missing(cell) or is_number(cell) for cell in cells)

    def could_label(self, label: str) -> bool:
        """Whether a column holds words or whole numbers, as names do and most measurements not."""
        values = self.columns.values[:, self.positions[label]]
        return self.kind(label) != "numbers" or not (np.abs(values) % 1 > 0).any()

    def stated_unit(self, label: str) -> str:
        """What a row of units or the brackets of its heading say about a column."""
        return split_unit(self.headings[label])[1] or self.unit_below(label)

    def unit_below(self, label: str) -> str:
        """What a row of units says about a column."""
        below = self.layout.units[self.positions[label] : self.positions[label] + 1]
        return "".join(below).strip("()[] ").rstrip("-")

    def text(self, label: str) -> list[str]:
        """A column's cells as they were written."""
        return self.columns.text(self.positions[label])

    def variety(self, label: str) -> list[str]:
        """Every cell of a column at least once; for a long table, far fewer than all."""
        return self.columns.variety(self.positions[label])

    def words(self, label: str) -> list[str]:
        """A column's cells, with an empty one for ``NA`` and the like."""
        cells = self.text(label)
        if label in self.verbatim:
            return cells
        absent = {cell for cell in set(self.variety(label)) if is_nameless(cell)} - {""}
        return ["" if cell in absent else cell for cell in cells] if absent else cells

    def names(self, label: str, *, lenient: bool = False) -> list[str]:
        """A column in which every row must have a name.

        If ``lenient``, one ``NA`` passes with a note: it cannot join rows that are unrelated.
        """
        written = self.text(label)
        self.check_digits(label)
        if min(map(len, self.variety(label))) > _LONGEST_MISSING:
            return written
        names = self.words(label)
        if "" not in names:
            return names
        if not any(written):
            raise InputError(f"{self.path}: the column {label!r} is empty, and should hold names")
        row, column = names.index(""), self.spell(label)
        if lenient and written[row] and names.count("") == 1:
            self.note(f"took {written[row]!r} on {self.lines.name} {self.lines[row]} for a name")
            return written
        remedy = "name it"
        if not self.is_turned and names.count("") <= _MOST_SKIPPED:
            lines = ",".join(str(self.lines[i]) for i, name in enumerate(names) if not name)
            remedy += f", or leave it out with skip={f'[{lines}]' if ',' in lines else lines}"
        if written[row]:
            remedy += f"; if {written[row]!r} is a name, set text={column}"
        elif row:
            remedy = f"set fill={column} if the name above holds on; else {remedy}"
        raise InputError(f"{self.where(row)} has no name in the column {label!r}; {remedy}")

    def check_digits(self, label: str) -> None:
        """Refuse identifiers that a spreadsheet has rounded, since several then look the same."""
        if label not in self.verbatim and _ROUNDED.fullmatch(cell := self.text(label)[0]):
            raise InputError(
                f"{self.where(0, label)}: the identifier {cell!r} has lost digits, as in a "
                "spreadsheet; export the column again as text"
            )

    def numbers(self, labels: Sequence[str]) -> pd.DataFrame:
        """Columns of numbers by line, NaN where a value is missing; a word is refused."""
        for label in labels:
            if self.kind(label) != "numbers":
                raise self._no_number(label)
        positions = [self.positions[label] for label in labels]
        if spreads := sorted(set(positions) & set(self.columns.spreads)):
            under = listing(self.layout.headings[position] for position in spreads)
            self.note(
                f"took the means, and left out the spreads or stars beside them, under {under}"
            )
        values = self.columns.values
        is_block = positions and positions == list(range(positions[0], positions[-1] + 1))
        values = values[:, positions[0] : positions[-1] + 1] if is_block else values[:, positions]
        return pd.DataFrame(values, self.lines, list(labels), copy=False)

    def _no_number(self, label: str) -> InputError:
        cells, column = self.text(label), self.spell(label)
        words = (i for i, cell in enumerate(cells) if parse_number(cell, ".") is None)
        row, cause = self.columns.faults.get(
            self.positions[label], (next(words, 0), "is not a number")
        )
        if ";" not in cause:
            cause += "; correct it (a unit belongs in the heading), or set "
            if self.kind(label) == "mixed":
                cause += f"na={quoted(cells[row][:60])} if it means no value, "
                cause += f"text={column} if the column holds labels, or "
            cause += f"{self.ignoring(label)} to leave the column out"
        return InputError(f"{self.where(row, label)}: {cells[row][:60]!r} {cause}")

    def find(self, name: str | int) -> str | None:
        """The column with that heading, with or without its unit, or else at that position."""
        if isinstance(name, str) and name in self.positions:
            return name
        key, labels = name_key(str(name)), list(self.headings)
        for key_of in (name_key, heading_key):
            if len(found := [label for label in labels if key_of(label) == key]) == 1:
                return found[0]
        is_position = key.isdecimal() and 0 < int(key) <= len(labels)
        return labels[int(key) - 1] if is_position else None

    def entries(self, chosen: Chosen) -> list[str]:
        """The names in a setting; ``a,b`` and ``[a,b]`` are two, unless a heading reads so."""
        if isinstance(chosen, str) and self.find(chosen) is not None:
            return [chosen]
        return as_list(chosen)

    def select(self, chosen: Chosen) -> list[str]:
        """The columns that a setting names."""
        found = {name: self.find(name) for name in self.entries(chosen)}
        if unknown := [name for name, label in found.items() if label is None]:
            known = list(self.headings)
            raise InputError(f"{self.path}: unknown column {with_nearest(unknown, known)}")
        return list(dict.fromkeys(label for label in found.values() if label is not None))

    def spell(self, *labels: str) -> str:
        """Columns as the value of a setting, in a form that any shell passes on unchanged."""
        spelled = []
        for label in labels:
            forms = (label, label.replace(" ", "_"), split_unit(label)[0].replace(" ", "_"))
            plain = (form for form in forms if _PLAIN.fullmatch(form) and self.find(form) == label)
            position = str(self.positions[label] + 1)
            spelled.append(next(plain, position if self.find(position) == label else quoted(label)))
        return spelled[0] if len(spelled) == 1 else f"[{','.join(spelled)}]"

    def assign(self, chosen: Mapping[str, Chosen]) -> None:
        """Give the roles that the user set, each under its name."""
        for role, names in chosen.items():
            for label in self.select(names):
                if self.roles.setdefault(label, role) != role:
                    both = f"{self.roles[label]} and {role}"
                    raise InputError(f"{self.path}: the column {label!r} is set as {both}")
                self.chosen.add(label)

    def give(self, role: str, labels: Iterable[str]) -> list[str]:
        """Give a role to those of these columns that have none."""
        labels = [label for label in labels if label not in self.roles]
        self.roles.update(dict.fromkeys(labels, role))
        return labels

    def leave_out(self, reason: str, labels: Iterable[str]) -> None:
        """Ignore those of these columns that have no role, and keep the reason for the notice."""
        self.details.update(dict.fromkeys(self.give(IGNORED, labels), reason))

    def preferred(self, usual: Sequence[str]) -> str | None:
        """The free column whose heading comes earliest among the ``usual`` ones."""
        found = {heading_key(self.headings[label]): label for label in reversed(self.free)}
        return next((found[key] for key in map(name_key, usual) if key in found), None)

    def having(self, *roles: str) -> list[str]:
        """The columns that have one of these roles."""
        return [label for label in self.headings if self.roles.get(label) in roles]

    def ignoring(self, *labels: str) -> str:
        """The setting that leaves out these columns, beside those that the user has named."""
        before = [label for label in self.having(IGNORED) if label in self.chosen]
        return f"ignore={self.spell(*before, *labels)}"

    def one(self, role: str, fits: Callable[[str], bool] = lambda label: False) -> str | None:
        """The column with a role, or else the only free one that ``fits``; of several, it asks."""
        found = self.having(role) or [label for label in self.free if fits(label)]
        if len(found) > 1:
            raise InputError(
                f"{self.path}: which of the columns {listing(found)} is the {role}? "
                f"Choose one, as in {role}={self.spell(found[0])}"
            )
        self.give(role, found)
        return found[0] if found else None

    def extend_headings(self) -> None:
        """Let a heading hold for the columns of numbers after it that have none, as if merged."""
        heading = ""
        for label in self.headings:
            is_used = self.is_numeric(label) and not all(map(is_missing, self.text(label)))
            heading = self.headings[label] = self.headings[label] or (heading if is_used else "")

    def check_headings(self, *, may_repeat: bool = False, remedy: str = "") -> None:
        """Leave out what stands beside the table without a heading, and refuse one within it."""
        last = max((self.positions[a] for a, b in self.headings.items() if b), default=0)
        unheaded = [label for label in self.free if label and not self.headings[label]]
        used = [label for label in unheaded if not all(map(is_missing, self.text(label)))]
        n_headed = sum(self.is_numeric(label) for label, text in self.headings.items() if text)
        is_much = sum(map(self.is_numeric, used)) >= max(n_headed, 1)
        if wrong := [label for label in used if is_much or self.positions[label] < last]:
            row = next(i for i, cell in enumerate(self.text(wrong[0])) if not is_missing(cell))
            raise InputError(
                f"{self.path}: {wrong[0]} has no name, but line {self.lines[row]} uses it; "
                f"leave it out with {self.ignoring(*wrong)}{remedy}, or give it a heading"
            )
        self.leave_out("no heading", used)
        self.give(EMPTY, unheaded)
        kept = [self.headings[label] for label in self.headings if self.roles.get(label) != IGNORED]
        if not may_repeat and (repeats := repeated_names([name for name in kept if name])):
            same = [a for a, b in self.headings.items() if name_key(b) == name_key(repeats[0])]
            raise InputError(
                f"{self.path} repeats the column {listing(repeats)}; rename it{remedy}, "
                f"or leave one out, as with {self.ignoring(same[-1])}"
            )

    def note(self, text: str) -> None:
        """Add something that the user should check to the notice."""
        if text not in self.notes:
            self.notes.append(text)

    def report(self, result: str, shown: pd.DataFrame, *, if_plain: bool = True) -> None:
        """Say in one notice how the table was read; a warning if anything was left out or decided.

        Without ``if_plain``, a table about which there is nothing to check gets no notice.
        """
        self.result, self.shown = result, shown
        if not is_reported.get():
            return
        by_role = defaultdict(list)
        for label, role in self.roles.items():
            if role != EMPTY and label:
                detail = self.details.get(label)
                by_role[f"{role} ({detail})" if detail else role].append(label)
        left_out = set(self.having(IGNORED)) - self.chosen
        parts = [f"{self.path}: {result}", *(f"{r}: {listing(c)}" for r, c in by_role.items())]
        if self.notes or left_out:
            logger.warning("; ".join([*parts, *self.notes]))
        elif if_plain:
            logger.info("; ".join(parts))


def as_list(chosen: Chosen) -> list[str]:
    """The entries of a setting that takes one or several, from Python or a command line."""
    if not isinstance(chosen, str):
        several = chosen if isinstance(chosen, Iterable) else [] if chosen is None else [chosen]
        return [str(entry) for entry in several]
    inner = chosen[1:-1] if chosen[:1] + chosen[-1:] == "[]" else chosen
    entries = re.findall(r"""\s*(?:'([^']*)'|"([^"]*)"|([^,]+))""", inner)
    return ["".join(entry).strip() for entry in entries]


def is_much(n_lost: int, n_all: int) -> bool:
    """Whether so much of a file's content may be dropped or clipped only if the user asks."""
    return n_lost > max(1, n_all / 4)


def quoted(text: str) -> str:
    """Text as the value of a setting, quoted for both the shell and Hydra where it needs that."""
    return text if _PLAIN.fullmatch(text) else f"\"'{text}'\""


def place(table: pd.DataFrame, marked: np.ndarray) -> str:
    """Where the first marked cell is, for a message."""
    row, column = np.unravel_index(marked.argmax(), marked.shape)
    at = f"on line {table.index[row]}" if table.index.name == "line" else f"at {table.index[row]!r}"
    if table.index.name == "column":
        return f"in column {table.index[row]}, row {table.columns[column]!r}"
    return f"{at}, column {table.columns[column]!r}"


def as_tensor(values: pd.DataFrame | pd.Series | np.ndarray) -> Tensor:
    """Numbers that were read, on the CPU in the default dtype."""
    dtype = torch.get_default_dtype()
    return torch.tensor(np.asarray(values), dtype=dtype, device="cpu").contiguous()

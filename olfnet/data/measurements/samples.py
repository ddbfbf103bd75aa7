"""A user's samples: mixtures in wide or long form, or recorded rates, with or without labels."""

import logging
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from olfnet.core.checks import check_choice
from olfnet.core.errors import InputError
from olfnet.data.measurements.responses import column_per_cell
from olfnet.data.measurements.sample_forms import BACKGROUND_HEADINGS, Parts, from_long, from_wide
from olfnet.data.tables.headings import heads_cells, heads_names, heads_repeats, is_note
from olfnet.data.tables.names import (
    counted,
    find_column,
    heading_key,
    listing,
    match_names,
    name_key,
    preferred_column,
)
from olfnet.data.tables.numerals import is_missing
from olfnet.data.tables.reader import (
    FilePath,
    as_tensor,
    is_text,
    place,
    read_columns,
    without_notes,
)

_LABEL = ("label", "labels", "class", "valence", "category")
_GROUP = ("group",)
_ODORANT = ("odorant", "odourant", "compound", "chemical", "component")
_ODOR = ("odor", "odour")
_STIMULUS = (*_ODOR, "mixture", "blend", *_ODORANT, "stimulus")
_AMOUNT = ("concentration", "conc", "dilution")
_COUNTER = re.compile(r"(row|index)?(id|no\.?|number|#)?")

logger = logging.getLogger("olfnet")


class Samples(NamedTuple):
    """What a file of samples holds, in its order."""

    names: list[str]
    inputs: Tensor
    """Odors ``(sample, odorant)``, backgrounds included; or rates ``(sample, receptor)``."""
    columns: tuple[str, ...]
    """Names of the last axis of ``inputs``."""
    background: Tensor | None
    labels: list[str] | None
    """An unlabelled sample has an empty one."""
    groups: list[str] | None


class _Roles(NamedTuple):
    """The headings of the columns that have a meaning of their own."""

    name: str | None
    label: str | None
    group: str | None
    amount: str | None
    odorant: str | None
    """Only the long form has one."""


def read_samples(
    path: FilePath,
    known: Sequence[str] | None,
    *,
    recorded: bool = False,
    label: str | None = None,
    group: str | None = None,
    ignore: Sequence[str] | str = (),
    missing: Literal["refuse", "zero", "drop"] = "refuse",
    **options: Any,
) -> Samples:
    """Read mixtures of the ``known`` odorants, or rates ``recorded`` from the ``known`` receptors.

    The wide form has a row for each sample, a column for each odorant that occurs, and columns
    such as ``background ethanol``. The long form has a row for each odorant of a sample, with
    columns ``odorant``, ``concentration`` and ``background``. Either way the file's
    concentrations come on top of its background. Rates have a column for each receptor, or the
    columns ``receptor`` and ``rate``.

    Args:
        known: The names, in the order wanted. For rates, None takes the file's columns.
        label: The column of labels; by default ``label``, ``class``, ``valence`` or ``category``.
        group: The column that marks repeats; by default ``group``, else one such as ``odor``.
        ignore: Columns to leave out.
        missing: Whether an empty cell is refused, counts as ``zero``, or makes its sample ``drop``.
        options: Settings of :func:`read_table`.
    """
    check_choice("missing", missing, ("refuse", "zero", "drop"))
    ignore = ignore.split(",") if isinstance(ignore, str) else [str(name) for name in ignore]
    taken = {name_key(name) for name in known or ()}
    named = {name_key(str(name)) for name in (*ignore, label, group) if name is not None}
    usual = {*_LABEL, *_GROUP, *_ODORANT}

    def holds_words(heading: str) -> bool:
        likely = heading_key(heading) in usual or is_note(heading) or heads_names(heading)
        likely = likely or heads_cells(heading)
        return name_key(heading) in named or (likely and name_key(heading) not in taken)

    across = [*known, *_AMOUNT, *_LABEL] if known else []
    table = read_columns(path, text=holds_words, across=across, **options)
    headings = list(table.columns)
    table = table.drop(columns=[headings[i] for i in match_names(ignore, headings, "column", path)])
    if recorded:
        keep = [name for name in table if name_key(name) in taken or name_key(name) in named]
        table = column_per_cell(table, path, keep)
    free = [name for name in table if name_key(name) not in taken]
    roles = _find_roles(table, free, label, group, recorded, path)
    about = _about(table, roles, path)
    naming = [name for name in free if is_text(table[name]) and heads_names(name)]
    repeats = table[[name for name in free if heads_repeats(name) or name == roles.group]]
    unused = {roles.name, roles.label, roles.group, *naming, roles.amount if recorded else None}
    table = table.drop(columns=[name for name in free if name in unused and name != roles.odorant])
    needed = {*taken, *map(name_key, (*BACKGROUND_HEADINGS, roles.odorant or ""))}
    table = without_notes(table, path, keep={name for name in table if name_key(name) in needed})
    if table.shape[1] == 0:
        hint = "" if recorded else "; a list of odorants needs a column 'concentration'"
        raise InputError(f"{path} has no column of numbers beside {listing(headings)}{hint}")
    columns = tuple(table.columns if known is None else known)
    if roles.odorant and roles.amount:
        parts = from_long(table, about, columns, roles.odorant, roles.amount, repeats, path)
    else:
        parts = from_wide(table, about, columns, recorded, path)
    return _finish(parts, columns, missing, path)


def _find_roles(
    table: pd.DataFrame,
    free: list[str],
    label: str | None,
    group: str | None,
    recorded: bool,
    path: FilePath,
) -> _Roles:
    label = find_column(free, _LABEL, label, "label", path)
    group = find_column(free, _GROUP, group, "group", path)
    free = [name for name in free if name not in (label, group)]
    amount = find_column(free, _AMOUNT, None, "ignore", path)
    odorant = None
    if amount and not recorded:
        odorant = find_column(free, _ODORANT, None, "ignore", path)
        odorant = odorant or preferred_column(free, (*_ODOR, "stimulus"))
    words = [name for name in free if is_text(table[name]) and name != odorant]
    names = [name for name in words if heads_names(name)]
    if odorant:  # here the name decides which lines make one mixture
        names.sort(key=_unlike_a_sample)
    name = next(iter(names or [name for name in words if name == table.columns[0]]), None)
    odor = preferred_column(words, _STIMULUS)
    return _Roles(name, label, group or (None if odor == name else odor), amount, odorant)


def _unlike_a_sample(heading: str) -> tuple[bool, bool]:
    key = heading_key(heading)
    return not key.startswith("sample"), heads_repeats(heading) or bool(_COUNTER.fullmatch(key))


def _about(table: pd.DataFrame, roles: _Roles, path: FilePath) -> pd.DataFrame:
    """The name of each line, and its label and group if the file has them."""
    found = {"name": roles.name, "label": roles.label, "group": roles.group}
    about = pd.DataFrame(
        {role: table[n] for role, n in found.items() if n is not None}, table.index
    )
    if roles.name is None:
        about["name"] = [str(row + 1) for row in range(len(table))]
    if len(blank := about.index[about["name"] == ""]):
        raise InputError(f"{path}, line {blank[0]} has no name in the column {roles.name!r}")
    for role in about.columns.drop("name"):
        about[role] = about[role].map(_category)
    return about


def _category(cell: str) -> str:
    """Empty for NA and the like, though "none" and "-" are fair labels; 1.0 is 1."""
    if is_missing(cell) and cell.casefold() not in ("none", "-"):
        return ""
    return re.sub(r"^(-?\d+)\.0$", r"\1", cell)


def _finish(parts: Parts, columns: tuple[str, ...], missing: str, path: FilePath) -> Samples:
    about, values, background = parts
    layers = [values] if background is None else [values, background]
    gaps = np.logical_or.reduce([np.isnan(layer) for layer in layers])
    kept = ~gaps.any(1) | (missing == "zero")
    if gaps.any():
        first = place(
            pd.DataFrame(index=about["name"].to_list(), columns=columns, dtype=bool), gaps
        )
        count = sum(int(np.isnan(layer).sum()) for layer in layers)
        found = f"{path} lacks {counted(count, 'value')}, first {first}"
        if missing == "refuse" or not kept.any():
            raise InputError(f"{found}; set missing=zero if empty means none, or missing=drop")
        logger.warning(f"{found}; missing={missing} affects {counted(gaps.any(1).sum(), 'sample')}")
    tensors = [as_tensor(np.nan_to_num(layer[kept])) for layer in layers]
    words = {role: about[role][kept].to_list() for role in about}
    behind = None if background is None else tensors[1]
    inputs = tensors[0] if behind is None else tensors[0] + behind
    return Samples(words["name"], inputs, columns, behind, words.get("label"), words.get("group"))

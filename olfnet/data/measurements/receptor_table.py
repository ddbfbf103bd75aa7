"""The parts of a table of receptor responses: its axes, spontaneous rates, dilutions and gaps."""

import logging
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from olfnet.core.checks import check_choice
from olfnet.core.errors import InputError
from olfnet.data.measurements.responses import column_per_cell
from olfnet.data.tables.headings import heads_cells, heads_names, heads_odorants, is_note
from olfnet.data.tables.names import check_unique, heading_key, listing, name_key
from olfnet.data.tables.reader import (
    FilePath,
    is_text,
    name_rows,
    numbers,
    place,
    read_columns,
    without_notes,
)

_SPONTANEOUS = re.compile(r"spont(aneous|\.)?(firing)?(rates?|activity)?|sfr|baseline")
_DILUTION = re.compile(r"(log(10)?)?(dilution|concentration|conc\.?)")
_ODORANT = re.compile(r"(odou?r(ant)?|compound|chemical|ligand|stimulus)s?(name|\d+|[a-z])?")
_RECEPTOR = re.compile(
    r"(receptor|orn|glomerul(us|i)|sensor)s?(name|\d+|[a-z])?|or|\d+[a-f]"
    r"|([a-z]{0,4}or|ir|gr|olfr|r)-?\d[\w.-]*|(ab|at|ac|pb)\d+[a-d]|[dv][aclmp]\d[a-z]?"
)

logger = logging.getLogger("olfnet")


def read_receptor_table(path: FilePath, rows: str | None, options: dict[str, Any]) -> pd.DataFrame:
    """The table as ``(odorant, receptor)``."""
    check_choice("rows", rows, (None, "odorants", "receptors"))
    columns = read_columns(path, text=lambda name: is_note(name) or heads_names(name), **options)
    columns = _names_first(column_per_cell(columns, path))
    table = name_rows(columns, path)
    if table.shape == columns.shape:
        raise InputError(
            f"{path} has no column of names; put one first, headed odorant or receptor"
        )
    table = numbers(without_notes(table, path), path, allow_missing=True)
    corner = table.index.name or ""
    if rows is None:
        # Names count for more than the corner, which may head either axis.
        lean = _odorant_like(table.index) - _odorant_like(table.columns)
        lean = lean if abs(lean) > 0.25 else _odorant_like([corner])
        if not lean:
            raise InputError(
                f"{path}: are the rows ({listing(table.index[:3])}) odorants or receptors? "
                "Set rows=odorants or rows=receptors"
            )
        rows = "odorants" if lean > 0 else "receptors"
    if rows == "receptors":
        check_unique(list(table.index), "receptor", path)
    return table if rows == "odorants" else table.T


def _names_first(table: pd.DataFrame) -> pd.DataFrame:
    """Put the column that best names the rows first, and drop row numbers."""
    words = [name for name in table if is_text(table[name])]

    def rank(name: str) -> tuple[bool, bool]:
        has_letters = not table[name].str.isdigit().all()
        is_axis = not name or heads_odorants(name) or heads_cells(name)
        return has_letters and is_axis, has_letters and heads_names(name) and not is_note(name)

    if not (named := [name for name in words if heads_names(name) or heads_odorants(name)]):
        return table
    # Under a heading of the user's own, the first column gives way only to one such as "odorant".
    first = table.columns[0]
    best = max(named, key=rank)
    if first in words and first not in named and not is_note(first) and not rank(best)[0]:
        best = first
    counters = [name for name in named if table[name].str.isdigit().all()]
    return table[[best, *(name for name in table if name != best and name not in counters)]]


def _odorant_like(names: Iterable[str]) -> float:
    """From 1 for the names along an axis of odorants, to -1 for those of receptors."""
    keys = [heading_key(name) for name in names]
    if any(map(_SPONTANEOUS.fullmatch, keys)):
        return 1.0
    if any(map(_DILUTION.fullmatch, keys)):
        return -1.0
    votes = [bool(_ODORANT.fullmatch(key)) - bool(_RECEPTOR.fullmatch(key)) for key in keys]
    return sum(votes) / len(votes)


def take_spontaneous(table: pd.DataFrame, path: FilePath) -> tuple[pd.DataFrame, pd.Series | None]:
    """The table without its row of spontaneous rates, and that row."""
    found = [name for name in table.index if _SPONTANEOUS.fullmatch(heading_key(name))]
    if len(found) > 1:
        raise InputError(f"{path} has several rows of spontaneous rates: {listing(found)}")
    return (table.drop(index=found), table.loc[found[0]]) if found else (table, None)


def take_dilutions(table: pd.DataFrame, path: FilePath) -> np.ndarray | None:
    """Remove the column of dilutions from the table, and return them as fractions."""
    found = [name for name in table if _DILUTION.fullmatch(heading_key(name))]
    if len(found) > 1:
        raise InputError(f"{path} has several columns of dilutions: {listing(found)}")
    if not found:
        return None
    values: np.ndarray = table.pop(found[0]).to_numpy()
    if (unknown := np.isnan(values)).any():
        logger.warning(f"{path}: left out {listing(table.index[unknown])}, which lack a dilution")
    if "log" in name_key(found[0]) or ((values < 0).any() and not (values > 0).any()):
        return 10.0**values
    if (values <= 0).any() or ((values > 1).any() and heading_key(found[0]) == "dilution"):
        raise InputError(
            f"{path}: {found[0]!r} must hold fractions (0.01 for 1:100) or their log10 (-2); "
            "head it 'concentration' for other units, or 'log concentration'"
        )
    return values


def apply_missing(
    table: pd.DataFrame, policy: str, path: FilePath
) -> tuple[np.ndarray, np.ndarray]:
    """Which rows and columns stay."""
    check_choice("missing", policy, ("refuse", "no_response", "drop_odorants", "drop_receptors"))
    gaps = np.isnan(table.to_numpy())
    rows = ~(gaps.any(1) & (policy == "drop_odorants"))
    columns = ~(gaps.any(0) & (policy == "drop_receptors"))
    if gaps.any():
        found = f"{path} lacks {gaps.sum():,} of {gaps.size:,} values, first {place(table, gaps)}"
        if policy == "refuse":
            raise InputError(f"{found}; set missing=no_response, drop_odorants or drop_receptors")
        dropped = listing([*table.index[~rows], *table.columns[~columns]])
        logger.warning(f"{found}; missing={policy}{' leaves out ' if dropped else ''}{dropped}")
    if gaps[rows][:, columns].all():
        raise InputError(f"{path} leaves no measurement of a receptor and an odorant")
    return rows, columns

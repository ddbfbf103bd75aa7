"""The wide and the long form of a table of samples, brought to one row for each sample."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory
from olfnet.data.measurements.responses import distinct_rows
from olfnet.data.tables.names import (
    distinct_names,
    find_column,
    find_names,
    listing,
    match_names,
    name_key,
    with_nearest,
)
from olfnet.data.tables.reader import FilePath, is_text, numbers, place

BACKGROUND_HEADINGS = ("background", "background concentration", "is background")
_BACKGROUND = re.compile(r"(?:background|bg)[\s:_.]+(.+)", re.IGNORECASE)
_FLAGS = {"yes": True, "true": True, "y": True, "no": False, "false": False, "n": False, "": False}


class Parts(NamedTuple):
    """A row for each sample: ``about`` it (name, label, group), and its numbers."""

    about: pd.DataFrame
    values: np.ndarray
    background: np.ndarray | None


def _amounts(table: pd.DataFrame, what: str, path: FilePath) -> np.ndarray:
    values: np.ndarray = numbers(table, path, allow_missing=True).to_numpy()
    for wrong, cause in ((values < 0, "negative"), (values > 1e30, "above 1e30")):
        if wrong.any():
            need = "absolute rates" if what == "rate" else "concentrations, not their logarithms"
            raise InputError(f"{path}: the {what} {place(table, wrong)} is {cause}; give {need}")
    return values


def from_wide(
    table: pd.DataFrame, about: pd.DataFrame, known: Sequence[str], recorded: bool, path: FilePath
) -> Parts:
    """From a column for each odorant, or for each receptor if ``recorded``."""
    check_memory(f"the samples of {path}", 24 * len(table) * len(known))
    kind, what = ("receptor", "rate") if recorded else ("odorant", "concentration")
    found = dict(zip(table.columns, find_names(table.columns, known), strict=True))
    marked = {name: _BACKGROUND.fullmatch(name) for name in table if found[name] is None}
    behind = {name: match[1] for name, match in marked.items() if match and not recorded}
    if unknown := [name for name in marked if name not in behind]:
        raise InputError(
            f"{path}: unknown {kind} {with_nearest(unknown, known)}; "
            "leave out a column that is no input with ignore="
        )
    front = [name for name in table if name not in behind]
    if recorded and (absent := sorted(set(range(len(known))) - set(found.values()))):
        raise InputError(f"{path} has no column for {listing(known[i] for i in absent)}")

    def spread(columns: list[str], names: list[str]) -> np.ndarray:
        full = np.zeros((len(table), len(known)))
        full[:, match_names(names, known, kind, path)] = _amounts(table[columns], what, path)
        return full

    background = spread(list(behind), list(behind.values())) if behind else None
    return Parts(about, spread(front, front), background)


def from_long(
    table: pd.DataFrame,
    about: pd.DataFrame,
    known: Sequence[str],
    odorant: str,
    amount: str,
    repeats: pd.DataFrame,
    path: FilePath,
) -> Parts:
    """From a row for each odorant of a sample; ``repeats`` tell apart samples of one name."""
    behind = find_column(list(table.columns), BACKGROUND_HEADINGS, None, "ignore", path)
    if others := [name for name in table if name not in (odorant, amount, behind)]:
        raise InputError(f"{path}: unknown column {listing(others)}; leave it out with ignore=")
    if len(blank := table.index[table[odorant] == ""]):
        raise InputError(f"{path}, line {blank[0]} names no odorant")
    which, present = distinct_names(table[odorant].to_list())
    column = np.array(match_names(present, known, "odorant", path))[which]
    layers = [_amounts(table[[amount]], "concentration", path)[:, 0]]
    is_behind = np.zeros(len(table), bool)
    if behind and is_text(table[behind]):
        flags = table[behind].map(lambda cell: _FLAGS.get(cell.casefold()))
        if flags.isna().any():
            line = flags.index[flags.isna()][0]
            raise InputError(f"{path}, line {line}: {behind!r} must be yes, no or a concentration")
        is_behind = flags.to_numpy(bool)
        layers = [np.where(is_behind, 0, layers[0]), np.where(is_behind, layers[0], 0)]
    elif behind:
        layers.append(_amounts(table[[behind]], "background", path)[:, 0])
        if set(layers[1]) - {0} == {1} and "concentration" not in name_key(behind):
            raise InputError(
                f"{path}: is 1 under {behind!r} a yes or a concentration? Write yes and no, "
                "or head the column 'background concentration'"
            )
    for keys in (about[["name"]], repeats.assign(_name=about["name"])):
        sample = distinct_rows(keys)
        if not (twice := pd.MultiIndex.from_arrays([sample, column, is_behind]).duplicated()).any():
            break
    else:
        row = int(twice.argmax())
        raise InputError(
            f"{path}, line {table.index[row]} repeats {known[column[row]]!r} in the sample "
            f"{about['name'].iloc[row]!r}; give each sample its own name, or add a column 'trial'"
        )
    n_samples = int(sample.max()) + 1
    check_memory(f"the samples of {path}", 24 * n_samples * len(known))
    full = np.zeros((len(layers), n_samples, len(known)))
    for target, layer in zip(full, layers, strict=True):
        np.add.at(target, (sample, column), layer)
    return Parts(_per_sample(about, sample, path), full[0], full[1] if behind else None)


def _per_sample(about: pd.DataFrame, sample: np.ndarray, path: FilePath) -> pd.DataFrame:
    """One row for each sample, whose label and group may stand on any or all of its lines."""
    filled = about.mask(about == "")
    for role in about.columns.drop("name"):
        keys = filled[role].map(name_key, na_action="ignore")
        if (mixed := keys.groupby(sample).transform("nunique") > 1).any():
            raise InputError(
                f"{path}: the sample {about['name'][mixed].iloc[0]!r} has several {role}s"
            )
    return filled.astype(object).groupby(sample).first().fillna("")

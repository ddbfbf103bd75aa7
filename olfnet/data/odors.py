"""A user's samples: mixtures in wide or long form, or recorded rates, with or without labels."""

import logging
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from torch import Tensor

from olfnet.data.layout import heads_names
from olfnet.data.names import (
    check_choice,
    counted,
    distinct_names,
    find_column,
    find_names,
    heading_key,
    listing,
    match_names,
    name_key,
    with_nearest,
)
from olfnet.data.numerals import is_missing
from olfnet.data.table import (
    FilePath,
    as_tensor,
    is_note,
    is_text,
    numbers,
    place,
    read_columns,
    without_notes,
)
from olfnet.errors import InputError
from olfnet.memory import check_memory

_LABEL = ("label", "labels", "class", "valence", "category")
_GROUP = ("group",)
_ODOR = ("odor", "odour")
_ODORANT = ("odorant", "odourant", "compound", "chemical", "component")
_AMOUNT = ("concentration", "conc", "dilution")
_BEHIND = ("background", "background concentration", "is background")
_BEHIND_KEYS = {name_key(name) for name in _BEHIND}
_BACKGROUND = re.compile(r"(?:background|bg)[\s:_.]+(.+)", re.IGNORECASE)
_FLAGS = {"yes": True, "true": True, "y": True, "no": False, "false": False, "n": False, "": False}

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


class _Parts(NamedTuple):
    """A row for each sample: ``about`` it (name, label, group), and its numbers."""

    about: pd.DataFrame
    values: np.ndarray
    background: np.ndarray | None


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
    concentrations come on top of its background.

    Args:
        known: The names, in the order wanted. For rates, None takes the file's columns.
        label: The column of labels; by default ``label``, ``class``, ``valence`` or ``category``.
        group: The column that marks repeats; by default ``group``.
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
        return name_key(heading) in named or (likely and name_key(heading) not in taken)

    across = [*known, *_AMOUNT] if known else []
    table = read_columns(path, text=holds_words, across=across, **options)
    headings = list(table.columns)
    ignored = [headings[i] for i in match_names(ignore, headings, "column", path)]
    free = [name for name in headings if name not in ignored and name_key(name) not in taken]
    roles = {
        "label": find_column(free, _LABEL, label, "label", path),
        "group": find_column(free, _GROUP, group, "group", path),
    }
    free = [name for name in free if name not in roles.values()]
    amount = find_column(free, _AMOUNT, None, "ignore", path)
    odor = find_column(free, _ODOR, None, "ignore", path)
    odorant = None if recorded else find_column(free, _ODORANT, None, "ignore", path) or odor
    odorant = odorant if amount else None
    names = [n for n in free if is_text(table[n]) and n != odorant]
    roles["name"] = next((n for n in names if heads_names(n) or n == headings[0]), None)
    if odor not in (odorant, roles["name"]):
        roles["group"] = roles["group"] or odor
    about = pd.DataFrame(
        {role: table[name] for role, name in roles.items() if name is not None}, table.index
    )
    unused = {*ignored, *roles.values(), *([amount, odor] if recorded else [])}
    unused |= {name for name in names if heads_names(name)}
    table = table.drop(columns=[name for name in headings if name in unused])
    needed = [
        n for n in table if n == odorant or name_key(n) in taken or name_key(n) in _BEHIND_KEYS
    ]
    table = without_notes(table, path, keep=needed)
    if "name" not in about:
        about["name"] = [str(row + 1) for row in range(len(table))]
    if len(blank := about.index[about["name"] == ""]):
        raise InputError(f"{path}, line {blank[0]} has no name in the column {roles['name']!r}")
    if table.shape[1] == 0:
        raise InputError(f"{path} has no column of numbers beside {listing(headings)}")
    columns = tuple(table.columns if known is None else known)
    check_memory(f"the samples of {path}", 24 * about["name"].nunique() * len(columns))
    if odorant and amount:
        parts = _long(table, about, columns, odorant, amount, path)
    else:
        parts = _wide(table, about, columns, recorded, path)
    return _finish(parts, columns, missing, path)


def _amounts(table: pd.DataFrame, what: str, path: FilePath) -> np.ndarray:
    values: np.ndarray = numbers(table, path, allow_missing=True).to_numpy()
    for wrong, cause in ((values < 0, "negative"), (values > 1e30, "above 1e30")):
        if wrong.any():
            need = "absolute rates" if what == "rate" else "concentrations, not their logarithms"
            raise InputError(f"{path}: the {what} {place(table, wrong)} is {cause}; give {need}")
    return values


def _wide(
    table: pd.DataFrame, about: pd.DataFrame, known: Sequence[str], recorded: bool, path: FilePath
) -> _Parts:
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
    return _Parts(about, spread(front, front), background)


def _long(
    table: pd.DataFrame,
    about: pd.DataFrame,
    known: Sequence[str],
    odorant: str,
    amount: str,
    path: FilePath,
) -> _Parts:
    behind = find_column(list(table.columns), _BEHIND, None, "ignore", path)
    if others := [name for name in table if name not in (odorant, amount, behind)]:
        raise InputError(f"{path}: unknown column {listing(others)}; leave it out with ignore=")
    sample, names = distinct_names(about["name"].to_list())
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
    twice = pd.MultiIndex.from_arrays([sample, column, is_behind]).duplicated()
    if twice.any():
        row = int(twice.argmax())
        raise InputError(
            f"{path}, line {table.index[row]} repeats {known[column[row]]!r} in the sample "
            f"{names[sample[row]]!r}; give each sample its own name"
        )
    full = np.zeros((len(layers), len(names), len(known)))
    for target, layer in zip(full, layers, strict=True):
        np.add.at(target, (np.array(sample), column), layer)
    return _Parts(_per_sample(about, sample, path), full[0], full[1] if behind else None)


def _per_sample(about: pd.DataFrame, sample: list[int], path: FilePath) -> pd.DataFrame:
    """One row for each sample, whose label and group may stand on any or all of its lines."""
    filled = about.mask(about == "")
    for role in about.columns.drop("name"):
        keys = filled[role].map(name_key, na_action="ignore")
        if (mixed := keys.groupby(np.array(sample)).transform("nunique") > 1).any():
            raise InputError(
                f"{path}: the sample {about['name'][mixed].iloc[0]!r} has several {role}s"
            )
    return filled.astype(object).groupby(np.array(sample)).first().fillna("")


def _finish(parts: _Parts, columns: tuple[str, ...], missing: str, path: FilePath) -> Samples:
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
    for role in set(words) - {"name"}:
        # "none" and "-" are fair labels; NA and the like are not.
        words[role] = [
            w if w.casefold() in ("none", "-") or not is_missing(w) else "" for w in words[role]
        ]
    behind = None if background is None else tensors[1]
    inputs = tensors[0] if behind is None else tensors[0] + behind
    return Samples(words["name"], inputs, columns, behind, words.get("label"), words.get("group"))

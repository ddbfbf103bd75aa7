"""Recorded time series, put on an even grid."""

import logging
import re
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.core.checks import check_choice, check_range
from olfnet.core.errors import InputError
from olfnet.core.memory import check_memory
from olfnet.data.tables.headings import is_note
from olfnet.data.tables.names import counted, listing, match_names
from olfnet.data.tables.reader import (
    FilePath,
    as_tensor,
    numbers,
    place,
    read_columns,
    without_notes,
)

_SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), 1e-3),
    **dict.fromkeys(("us", "\u03bcs", "microseconds"), 1e-6),
    **dict.fromkeys(("min", "minute", "minutes"), 60.0),
}
_TIME = re.compile(r"(?:timestamps?|times?|t(?![a-z])|(?=(?:milli)?seconds$))[\W_]*(.*?)[\W_]*")

logger = logging.getLogger("olfnet")


class Trace(NamedTuple):
    """Signals sampled every ``dt`` seconds."""

    time: Tensor
    """Seconds ``(time,)`` on the file's clock, in float64."""
    values: Tensor
    """``(time, signal)``."""
    names: tuple[str, ...]
    dt: float


def read_trace(
    path: FilePath,
    dt: float | None = None,
    *,
    signals: Sequence[str] | str | None = None,
    time: str | None = None,
    time_unit: str | None = None,
    max_gap: float | None = None,
    negative: Literal["refuse", "clip", "shift", "keep"] = "refuse",
    **options: Any,
) -> Trace:
    """Read a time column and one or more signals, and resample them evenly.

    Values are interpolated linearly. Where ``dt`` is over 1.5 of the file's steps they are
    averaged over each step instead, so that fast fluctuations do not alias.

    Args:
        dt: The step in seconds; by default the file's median step.
        signals: The columns to read; by default all that hold numbers.
        time: The time column; by default the one headed ``time``, ``t`` or the like.
        time_unit: ``s``, ``ms``, ``us`` or ``min``; by default what the header says, else ``s``.
        max_gap: The longest stretch without a value to bridge, in seconds; by default 5 steps.
        negative: What to do about values below zero, as a detector's baseline gives: ``clip``
            them, ``shift`` that signal up so that its lowest value is zero, or ``keep`` them.
        options: Settings of :func:`read_table`.
    """
    check_choice("negative", negative, ("refuse", "clip", "shift", "keep"))
    table = read_columns(path, text=is_note, row_names=False, **options)
    units = table.attrs.get("units", {})
    clock = _time_column(list(table.columns), time, path)
    stamps = _stamps(table[[clock]], path) * _unit(clock, time_unit, units.get(clock), path)
    table = table.drop(columns=clock)
    if signals is None:
        table = without_notes(table, path)
    else:
        wanted = [signals] if isinstance(signals, str) else list(signals)
        table = table.iloc[:, match_names(wanted, list(table.columns), "signal", path)]
    recorded = _above_zero(numbers(table, path, allow_missing=True), negative, path)
    step = float(f"{np.median(np.diff(stamps)):.9g}")
    dt, max_gap = step if dt is None else dt, 5 * step if max_gap is None else max_gap
    check_range("dt", dt, 0, ends="()")
    check_range("max_gap", max_gap, 0, ends="()")
    elapsed = stamps - stamps[0]
    for name, values in zip(table.columns, recorded.T, strict=True):
        _check_gaps(elapsed, values, max_gap, table.index, f"{path}: {name!r}")
    check_memory(f"{path} at dt={dt:g}", 32 * (1 + table.shape[1]) * elapsed[-1] / dt)
    grid = dt * np.arange(int(elapsed[-1] / dt + 1e-3) + 1)
    window = dt if dt > 1.5 * step else None
    resampled = np.stack([_resample(elapsed, values, grid, window) for values in recorded.T], -1)
    return Trace(torch.from_numpy(stamps[0] + grid), as_tensor(resampled), tuple(table.columns), dt)


def _time_column(columns: list[str], chosen: str | None, path: FilePath) -> str:
    if chosen is not None:
        return columns[match_names([chosen], columns, "column", path)[0]]
    found = [name for name in columns if _TIME.fullmatch(name.casefold())]
    if len(found) != 1:
        raise InputError(f"{path}: which of {listing(found or columns)} is the time? Set time=")
    return found[0]


def _unit(heading: str, chosen: str | None, below: str | None, path: FilePath) -> float:
    stated = _TIME.fullmatch(heading.casefold())
    last_word = re.findall(r"[^\W_]+|^", heading.casefold())[-1]
    written = stated[1] if stated else last_word if last_word in _SECONDS else ""
    unit = chosen or written or (below or "").strip("()[]- ") or "s"
    unit = unit.casefold().removeprefix("in ")
    if unit not in _SECONDS:
        raise InputError(f"{path}: unknown unit of time {unit!r}; set time_unit=s, ms, us or min")
    return _SECONDS[unit]


def _stamps(column: pd.DataFrame, path: FilePath) -> np.ndarray:
    stamps: np.ndarray = numbers(column, path).to_numpy()[:, 0]
    if len(stamps) < 2:
        raise InputError(f"{path} has one sample; a trace needs at least two")
    if (stalls := np.diff(stamps) <= 0).any():
        row = int(stalls.argmax()) + 1
        how = (
            "repeats" if stamps[row] == stamps[row - 1] else f"goes back from {stamps[row - 1]} to"
        )
        raise InputError(
            f"{path}, line {column.index[row]}: time {how} {stamps[row]}; it must rise, "
            "so keep one trial to a file and enough digits in its time stamps"
        )
    return stamps


def _above_zero(table: pd.DataFrame, policy: str, path: FilePath) -> np.ndarray:
    values: np.ndarray = table.to_numpy()
    below = values < 0
    if policy == "keep" or not below.any():
        return values
    found = (
        f"{path} has {counted(below.sum(), 'value')} below zero, the first {place(table, below)}"
    )
    if policy == "refuse":
        raise InputError(f"{found}; for a detector's baseline, set negative=clip or negative=shift")
    logger.info(f"{found}; applied negative={policy}")
    return values.clip(min=0) if policy == "clip" else values - np.fmin.reduce(values).clip(max=0)


def _check_gaps(
    time: np.ndarray, values: np.ndarray, max_gap: float, lines: pd.Index, what: str
) -> None:
    known = ~np.isnan(values)
    if not known.any():
        raise InputError(f"{what} has no values")
    rows = np.concatenate([[0], known.nonzero()[0], [len(time) - 1]])
    gaps = np.diff(time[rows])
    if gaps.max() > max_gap * (1 + 1e-6):
        raise InputError(
            f"{what} has no value for {gaps.max():g} s after line {lines[rows[gaps.argmax()]]}; "
            "to bridge that with a straight line, raise max_gap="
        )
    if not known.all():
        logger.warning(f"{what} lacks {counted((~known).sum(), 'value')}; interpolated")


def _resample(
    time: np.ndarray, values: np.ndarray, grid: np.ndarray, window: float | None
) -> np.ndarray:
    known = ~np.isnan(values)
    if window is None:
        return np.asarray(np.interp(grid, time[known], values[known]))
    edges = np.append(grid - window / 2, grid[-1] + window / 2).clip(0, time[-1])
    knots = np.union1d(time, edges)
    height = np.interp(knots, time[known], values[known])
    areas = np.append(np.diff(knots) * (height[1:] + height[:-1]) / 2, 0)
    return np.asarray(np.add.reduceat(areas, knots.searchsorted(edges))[:-1] / np.diff(edges))

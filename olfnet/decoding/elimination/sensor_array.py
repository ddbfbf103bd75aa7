"""Estimation by elimination on the named tables of a sensor array."""

import logging
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.core.checks import check_range
from olfnet.core.errors import InputError
from olfnet.data.tables.names import check_unique, find_names, listing, match_names
from olfnet.data.tables.reader import numbers, place, read_table
from olfnet.decoding.elimination.estimation import estimate_by_elimination
from olfnet.decoding.elimination.presence import check_responses, eliminate

logger = logging.getLogger("olfnet")


class SensorArray(NamedTuple):
    """Sensitivities ``(receptor, odorant)`` and responses ``(sample, receptor)``, with names."""

    sensitivity: Tensor
    response: Tensor
    samples: list[str]
    receptors: list[str]
    odorants: list[str]


def read_sensor_array(
    sensitivity: Path,
    responses: Path,
    reading: Mapping[str, Mapping[str, Any]],
    empty_is_zero: bool = False,
) -> SensorArray:
    """Read both tables, whichever way round, and join them by the receptors' names.

    ``reading`` holds settings of ``read_table`` under ``sensitivity`` and ``responses``.
    """
    matrix = _read(sensitivity, reading["sensitivity"])
    readings = _read(responses, reading["responses"])
    if (gaps := np.isnan(matrix.to_numpy())).any() and not empty_is_zero:
        raise InputError(
            f"{sensitivity} has no value {place(matrix, gaps)}; "
            "if an empty cell means no binding, set empty_is_zero=true"
        )
    matrix, readings = _oriented(matrix.fillna(0), readings, sensitivity, responses)
    receptors, odorants = list(matrix.index), list(matrix.columns)
    check_unique(receptors, "receptor", sensitivity)
    check_unique(odorants, "odorant", sensitivity)
    rows = match_names(list(readings.columns), receptors, "receptor", responses)
    if lacking := sorted(set(range(len(receptors))) - set(rows)):
        raise InputError(
            f"{responses} lacks the receptor {listing(receptors[row] for row in lacking)} for "
            f"every sample; add it, or remove it from {sensitivity}"
        )
    return SensorArray(
        torch.tensor(np.ascontiguousarray(matrix.to_numpy()), device="cpu"),
        torch.tensor(np.ascontiguousarray(readings.to_numpy()[:, np.argsort(rows)]), device="cpu"),
        list(readings.index),
        receptors,
        odorants,
    )


def _read(path: Path, settings: Mapping[str, Any]) -> pd.DataFrame:
    table = read_table(path, **settings)
    remarks = [name for name, dtype in table.dtypes.items() if dtype.kind != "f"]
    if 0 < len(remarks) < table.shape[1]:
        logger.warning(f"{path}: leaving out the column of text {listing(remarks)}")
        table = table.drop(columns=remarks)
    return numbers(table, path, allow_missing=True)


def _oriented(
    matrix: pd.DataFrame, readings: pd.DataFrame, sensitivity: Path, responses: Path
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Turn the tables so that the names they share are the rows of one and columns of the other."""
    # Rows that were numbered for want of names would match any other numbered rows.
    numbered = list(readings.index) == [str(row + 1) for row in range(len(readings))]
    for turned in (readings,) if numbered else (readings, readings.T):
        in_rows, in_columns = (
            sum(at is not None for at in find_names(turned.columns, list(names)))
            for names in matrix.axes
        )
        if in_rows != in_columns:
            return (matrix if in_rows > in_columns else matrix.T), turned
        if in_rows:
            raise InputError(
                f"the receptors of {responses} name both rows and columns of {sensitivity}; "
                "give the odorants names of their own"
            )
    raise InputError(
        f"no receptor is named in both tables: {responses} has the columns "
        f"{listing(readings.columns)}; {sensitivity} has the rows {listing(matrix.index)} "
        f"and the columns {listing(matrix.columns)}"
    )


def presence_table(array: SensorArray, threshold: float, tolerance: float) -> pd.DataFrame:
    """A row ``sample, odorant`` for each odorant that elimination leaves."""
    check_responses(array.response, 0.0, array.samples, array.receptors)
    alive = eliminate(array.sensitivity, array.response, threshold=threshold, tolerance=tolerance)
    _warn_of_odorants(array, ~(array.sensitivity > 0).any(0), "excites", "always listed")
    sample, odorant = alive.nonzero().unbind(1)
    unknown = array.response.new_full(sample.shape, math.nan)
    return _rows(array, sample, odorant, unknown, alive.new_ones(len(alive))).iloc[:, :2]


def concentration_table(
    array: SensorArray,
    d: float,
    threshold: float,
    tolerance: float,
    max_residual: float,
    min_concentration: float,
) -> pd.DataFrame:
    """A row ``sample, odorant, concentration`` for each odorant found, and NaN for each left open.

    A sample with neither gets one row with no odorant: 0 if it is clean air, NaN if unsolved.
    """
    check_range("min_concentration", min_concentration, 0)
    check_responses(array.response, d, array.samples, array.receptors)
    noise = {"threshold": threshold, "tolerance": tolerance}
    estimate = estimate_by_elimination(
        array.sensitivity, array.response, d, max_residual=max_residual, **noise
    )
    kept = ~(estimate.sparse.values() < min_concentration)
    found = estimate.sparse.indices()[:, kept].T
    left_open = (~estimate.detectable).repeat(len(array.samples), 1)
    unsolved = ~estimate.solved
    left_open[unsolved] = eliminate(array.sensitivity, array.response[unsolved], **noise)
    unknown = left_open.nonzero()
    values = [estimate.sparse.values()[kept], array.response.new_full((len(unknown),), math.nan)]

    _warn_of_odorants(array, ~estimate.detectable, "binds", "NaN in every sample")
    for failed, cause in (
        (
            estimate.residual.isnan(),
            "the active receptors do not determine the odorants that are left; "
            "if silent receptors read above 0, set threshold=",
        ),
        (
            estimate.residual > max_residual,
            f"no mixture fits within max_residual={max_residual:g}; "
            "an odorant may be missing from the table, or d, threshold or tolerance may be off",
        ),
    ):
        if names := [array.samples[at] for at in failed.nonzero()[:, 0].tolist()]:
            logger.warning(f"not solved: {listing(names)}: {cause}")
    sample, odorant = torch.cat([found, unknown]).unbind(1)
    return _rows(array, sample, odorant, torch.cat(values), estimate.solved)


def _warn_of_odorants(array: SensorArray, marked: Tensor, verb: str, result: str) -> None:
    if names := [array.odorants[at] for at in marked.nonzero()[:, 0].tolist()]:
        logger.warning(f"an odorant that {verb} no receptor is {result}: {listing(names)}")


def _rows(
    array: SensorArray, sample: Tensor, odorant: Tensor, value: Tensor, solved: Tensor
) -> pd.DataFrame:
    """Name the entries, in the tables' order, with a row for each sample that has none."""
    bare = (sample.bincount(minlength=len(solved)) == 0).nonzero()[:, 0]
    sample = torch.cat([sample, bare])
    odorant = torch.cat([odorant, torch.full_like(bare, len(array.odorants))])
    value = torch.cat([value, value.new_zeros(len(bare)).where(solved[bare], math.nan)])
    order = (sample * (len(array.odorants) + 1) + odorant).argsort()
    return pd.DataFrame(
        {
            "sample": np.array(array.samples, dtype=object)[sample[order].numpy()],
            "odorant": np.array([*array.odorants, ""], dtype=object)[odorant[order].numpy()],
            "concentration": [
                "NaN" if math.isnan(x) else f"{x:.6g}" for x in value[order].tolist()
            ],
        }
    )

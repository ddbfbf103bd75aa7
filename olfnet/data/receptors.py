"""Repertoires from measurements: firing rates, affinities or EC50s."""

import logging
import math
import re
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.checks import check_range
from olfnet.circuit.repertoire import Repertoire
from olfnet.data.aliases import HALLEM_GLOMERULI
from olfnet.data.dose_response import ACTIVITY_RANGE, DoseResponse, fit_dose_response
from olfnet.data.names import (
    check_choice,
    check_unique,
    counted,
    distinct_names,
    heading_key,
    listing,
    match_names,
    name_key,
)
from olfnet.data.published import HALLEM_DILUTION, load_hallem, load_si
from olfnet.data.table import (
    FilePath,
    as_tensor,
    is_note,
    name_rows,
    numbers,
    place,
    read_columns,
    without_notes,
)
from olfnet.errors import InputError

_SPONTANEOUS = re.compile(r"spont(aneous|\.)?(firing)?(rates?|activity)?|sfr|baseline")
_DILUTION = re.compile(r"(log(10)?)?(dilution|concentration|conc\.?)")
_ODORANT = re.compile(r"(odou?r(ant)?|compound|chemical|ligand|stimulus)s?(name|\d+|[a-z])?")
_RECEPTOR = re.compile(
    r"(receptor|orn|glomerul(us|i)|sensor)s?(name|\d+|[a-z])?|or|\d+[a-f]"
    r"|([a-z]{0,4}or|ir|gr|olfr|r)-?\d[\w.-]*|(ab|at|ac|pb)\d+[a-d]|[dv][aclmp]\d[a-z]?"
)
_ADAPTED, _RESTING = 0.1, 0.01

logger = logging.getLogger("olfnet")


def hallem2006_repertoire() -> Repertoire:
    """The 24 receptors and 110 odorants of Hallem & Carlson 2006; concentrations are dilutions.

    ORNs built from it fire at the measured rates in clean air and at a dilution of 1e-2.
    """
    above, spontaneous = load_hallem()
    rates = as_tensor((above + spontaneous).clip(lower=0))
    odorant = torch.arange(len(rates), device="cpu")
    dilution = rates.new_full(odorant.shape, HALLEM_DILUTION)
    fit = fit_dose_response(rates, odorant, dilution, as_tensor(spontaneous), exponent=1.0)
    names = tuple(above.index), tuple(above.columns)
    return Repertoire(fit.k_active, fit.k_inactive, *names, _settings(fit), HALLEM_GLOMERULI)


def si2019_repertoire() -> Repertoire:
    """The 21 larval ORNs and 34 odorants of Si et al. 2019; concentrations are dilutions.

    An unadapted ORN is halfway from rest to saturation at its EC50. The table has no resting
    activity, so olfnet takes 1%.
    """
    return _from_log_ec50(load_si())


def table_repertoire(
    path: FilePath,
    kind: Literal["rates", "affinity", "log_ec50"] = "rates",
    *,
    rows: Literal["odorants", "receptors"] | None = None,
    missing: Literal["refuse", "no_response", "drop_odorants", "drop_receptors"] | None = None,
    rates: Literal["absolute", "above_spontaneous"] | None = None,
    spontaneous: float | FilePath | None = None,
    dilution: float = HALLEM_DILUTION,
    exponent: float | None = None,
    max_rate: float = 300.0,
    **options: Any,
) -> Repertoire:
    """A repertoire from a table of odorants by receptors.

    Args:
        kind: Firing rates in Hz, affinities in 1/concentration, or log10 of the EC50.
        rows: What the rows are, if their names do not tell.
        missing: What an empty cell means. By default it is refused, but no response in a table
            of EC50s.
        rates: How rates are counted, if the table does not tell.
        spontaneous: If the table has no row ``spontaneous``: one rate for all receptors, or
            another table with that row.
        dilution: At which rates were measured, if the table has no column ``dilution``.
        exponent: On dilution; by default fitted if an odorant has several, and otherwise 1.
        options: Settings of :func:`read_table`.
    """
    check_choice("kind", kind, ("rates", "affinity", "log_ec50"))
    check_choice("rates", rates, (None, "absolute", "above_spontaneous"))
    table = _read(path, rows, options)
    table, resting = _take_spontaneous(table, path)
    dilutions = _take_dilutions(table, path)
    if kind != "rates" and (resting is not None or dilutions is not None):
        raise InputError(f"{path} has spontaneous rates or dilutions, which need kind=rates")
    if dilutions is None:
        check_unique(list(table.index), "odorant", path)
        check_range("dilution", dilution, 0, ends="()")
    else:
        table, dilutions = table[~np.isnan(dilutions)], dilutions[~np.isnan(dilutions)]
    default = "no_response" if kind == "log_ec50" else "refuse"
    kept_rows, kept_columns = _apply_missing(table, missing or default, path)
    table = table.iloc[kept_rows, kept_columns]
    if kind == "log_ec50":
        _refuse(table, table.abs() > 20, "is too far from zero for log10 of an EC50", path)
        return _from_log_ec50(table)
    if kind == "affinity":
        _refuse(table, table < 0, "is negative, which no affinity is; check kind=", path)
        active = as_tensor(table.fillna(0)).T
        return Repertoire(active, torch.zeros_like(active), tuple(table.index), tuple(table))
    resting = _resting_rates(table, resting, spontaneous, path)
    table = _absolute(table, resting, rates, max_rate, path)
    odorant, odorants = distinct_names(list(table.index))
    doses = np.full(len(table), dilution) if dilutions is None else dilutions[kept_rows]
    if exponent is None and len(set(zip(odorant, doses, strict=True))) == len(odorants):
        exponent = 1.0
    fit = fit_dose_response(
        as_tensor(table),
        torch.tensor(odorant, device="cpu"),
        torch.tensor(doses, dtype=torch.float64, device="cpu"),
        as_tensor(np.zeros(table.shape[1]) if resting is None else resting),
        exponent=exponent,
        max_rate=max_rate,
    )
    at = f"at dilution={dilution:g}" if dilutions is None else f"with exponent {fit.exponent:.3g}"
    logger.info(f"{path}: {len(odorants):,} odorants by {table.shape[1]:,} receptors, {at}")
    return Repertoire(fit.k_active, fit.k_inactive, odorants, tuple(table), _settings(fit))


def _settings(fit: DoseResponse) -> dict[str, Tensor | float]:
    # An a0 below the resting activity could never be reached.
    a0 = torch.sigmoid(-fit.eps_low).clamp_min(_ADAPTED)
    settings: dict[str, Tensor | float]
    settings = {"eps_low": fit.eps_low, "a0": a0, "threshold": 0.0, "max_rate": fit.max_rate}
    return settings if fit.exponent == 1 else {**settings, "dilution_exponent": fit.exponent}


def _from_log_ec50(table: pd.DataFrame) -> Repertoire:
    active = as_tensor((10.0**-table).fillna(0) / _RESTING).T
    settings = {"eps_low": math.log(1 / _RESTING - 1)}
    return Repertoire(active, torch.zeros_like(active), tuple(table.index), tuple(table), settings)


def _read(path: FilePath, rows: str | None, options: dict[str, Any]) -> pd.DataFrame:
    """The table as ``(odorant, receptor)``."""
    check_choice("rows", rows, (None, "odorants", "receptors"))
    columns = read_columns(path, text=is_note, **options)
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


def _odorant_like(names: Iterable[str]) -> float:
    """From 1 for the names along an axis of odorants, to -1 for those of receptors."""
    keys = [heading_key(name) for name in names]
    if any(map(_SPONTANEOUS.fullmatch, keys)):
        return 1.0
    if any(map(_DILUTION.fullmatch, keys)):
        return -1.0
    votes = [bool(_ODORANT.fullmatch(key)) - bool(_RECEPTOR.fullmatch(key)) for key in keys]
    return sum(votes) / len(votes)


def _take_spontaneous(table: pd.DataFrame, path: FilePath) -> tuple[pd.DataFrame, pd.Series | None]:
    found = [name for name in table.index if _SPONTANEOUS.fullmatch(heading_key(name))]
    if len(found) > 1:
        raise InputError(f"{path} has several rows of spontaneous rates: {listing(found)}")
    return (table.drop(index=found), table.loc[found[0]]) if found else (table, None)


def _take_dilutions(table: pd.DataFrame, path: FilePath) -> np.ndarray | None:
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


def _apply_missing(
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


def _refuse(table: pd.DataFrame, wrong: pd.DataFrame, cause: str, path: FilePath) -> None:
    if (marked := wrong.to_numpy()).any():
        raise InputError(f"{path}: the value {place(table, marked)} {cause}")


def _resting_rates(
    table: pd.DataFrame, own: pd.Series | None, setting: float | FilePath | None, path: FilePath
) -> pd.Series | None:
    if own is not None and setting is not None:
        raise InputError(f"{path} has its own spontaneous rates; drop spontaneous=")
    if isinstance(setting, int | float):
        check_range("spontaneous", setting, 0)
        return pd.Series(float(setting), table.columns)
    if setting is not None:
        path, own = setting, _take_spontaneous(_read(setting, None, {}), setting)[1]
        if own is None:
            raise InputError(f"{path} has no row or column named 'spontaneous'")
    if own is None:
        return None
    own = own.iloc[match_names(list(table), list(own.index), "receptor", path)]
    if not (own >= 0).all():
        raise InputError(
            f"{path}: no spontaneous rate of 0 or more for {listing(own.index[~(own >= 0)])}"
        )
    return own.set_axis(table.columns)


def _absolute(
    table: pd.DataFrame,
    resting: pd.Series | None,
    rates: str | None,
    max_rate: float,
    path: FilePath,
) -> pd.DataFrame:
    if resting is None:
        _refuse(table, table < 0, "is negative; add a row 'spontaneous', or set spontaneous=", path)
        logger.info(f"{path} has no spontaneous rates; they are taken as 0")
    elif rates is None and resting.any() and not (table < 0).any(axis=None):
        raise InputError(
            f"{path}: do its rates include the spontaneous ones? "
            "Set rates=absolute if so, and rates=above_spontaneous if not"
        )
    elif rates == "absolute":
        _refuse(table, table < 0, "is negative, which no absolute rate is; check rates=", path)
    else:
        table = table + resting
        logger.info(f"{path}: rates are read as above spontaneous")
    check_range("max_rate", max_rate, 0, ends="()")
    _refuse(table, table > 1.25 * max_rate, f"is far above max_rate={max_rate:g}; raise that", path)
    outside = (table < 0) | (table > ACTIVITY_RANGE[1] * max_rate)
    if n_clipped := int(outside.to_numpy().sum()):
        logger.warning(
            f"{path}: clipped {counted(n_clipped, 'rate')} to within 0 and max_rate={max_rate:g}"
        )
    return table.clip(lower=0)

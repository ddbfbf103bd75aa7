"""Repertoires from measurements: firing rates, affinities or EC50s."""

import logging
import math
from typing import Any, Literal

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from olfnet.circuit.repertoire.affinities import Repertoire
from olfnet.core.checks import check_choice, check_range
from olfnet.core.errors import InputError
from olfnet.data.measurements.aliases import HALLEM_GLOMERULI
from olfnet.data.measurements.dose_response import ACTIVITY_RANGE, DoseResponse, fit_dose_response
from olfnet.data.measurements.published import HALLEM_DILUTION, load_hallem, load_si
from olfnet.data.measurements.receptor_table import (
    apply_missing,
    read_receptor_table,
    take_dilutions,
    take_spontaneous,
)
from olfnet.data.tables.names import (
    check_unique,
    counted,
    distinct_names,
    listing,
    match_names,
)
from olfnet.data.tables.reader import FilePath, as_tensor, place

_ADAPTED, _RESTING = 0.1, 0.01
_FAINT_HZ = 10.0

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
    """A repertoire from a table of odorants by receptors, or with a row for each pair.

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
    table = read_receptor_table(path, rows, options)
    table, resting = take_spontaneous(table, path)
    dilutions = take_dilutions(table, path)
    if kind != "rates" and (resting is not None or dilutions is not None):
        raise InputError(f"{path} has spontaneous rates or dilutions, which need kind=rates")
    if dilutions is None:
        check_unique(list(table.index), "odorant", path)
        check_range("dilution", dilution, 0, ends="()")
    else:
        table, dilutions = table[~np.isnan(dilutions)], dilutions[~np.isnan(dilutions)]
    default = "no_response" if kind == "log_ec50" else "refuse"
    kept_rows, kept_columns = apply_missing(table, missing or default, path)
    table = table.iloc[kept_rows, kept_columns]
    if kind == "log_ec50":
        _refuse(table, table.abs() > 20, "is too far from zero for log10 of an EC50", path)
        if not (table <= 0).any(axis=None):
            logger.warning(f"{path}: all values are positive; if EC50s or pEC50s, give log10 EC50")
        return _from_log_ec50(table)
    if kind == "affinity":
        _refuse(table, table < 0, "is negative, which no affinity is; check kind=", path)
        _refuse(table, table > 1e30, "is above 1e30; use a larger unit of concentration", path)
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
        path, own = setting, take_spontaneous(read_receptor_table(setting, None, {}), setting)[1]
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
    if (highest := table.max(axis=None)) < _FAINT_HZ:
        logger.warning(f"{path}: the highest rate is {highest:g} Hz; if not in Hz, check kind=")
    outside = (table < 0) | (table > ACTIVITY_RANGE[1] * max_rate)
    if n_clipped := int(outside.to_numpy().sum()):
        logger.warning(
            f"{path}: clipped {counted(n_clipped, 'rate')} to within 0 and max_rate={max_rate:g}"
        )
    return table.clip(lower=0)

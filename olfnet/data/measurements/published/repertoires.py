"""Repertoires from the published tables; in all of them, concentrations are dilutions."""

import logging
from collections import defaultdict

from olfnet.circuit.repertoire.affinities import Repertoire
from olfnet.core.checks import check_count
from olfnet.core.errors import InputError
from olfnet.data.measurements.published.aliases import HALLEM_GLOMERULI, glomeruli_in
from olfnet.data.measurements.published.sets import (
    HALLEM_DILUTION,
    load_door,
    load_hallem,
    load_si,
    read_published,
)
from olfnet.data.measurements.receptors.rates import from_log_ec50, from_rates, rescaled

_MAX_RATE = 300.0

logger = logging.getLogger("olfnet")


def hallem2006_repertoire() -> Repertoire:
    """The 24 receptors and 110 odorants of Hallem & Carlson 2006; concentrations are dilutions.

    ORNs built from it fire at the measured rates in clean air and at a dilution of 1e-2.
    """
    above, spontaneous = load_hallem()
    rates = (above + spontaneous).clip(lower=0)
    return from_rates(
        rates, spontaneous, HALLEM_DILUTION, glomeruli=HALLEM_GLOMERULI, unit="fraction"
    )


def si2019_repertoire() -> Repertoire:
    """The 21 larval ORNs and 34 odorants of Si et al. 2019; concentrations are dilutions.

    An unadapted ORN is halfway from rest to saturation at its EC50. The table has no resting
    activity, so olfnet takes 1%.
    """
    return from_log_ec50(load_si(), "fraction")


def door_repertoire(*, min_odorants: int = 1, min_receptors: int = 1) -> Repertoire:
    """The units and odorants of DoOR 2.0 (Münch & Galizia 2016), with their glomeruli.

    **A pair that was never measured, as most were not, counts as no response**, and a unit without
    a spontaneous level rests at 0. DoOR merges studies and gives neither Hz nor dilutions: olfnet
    maps its scale from 0 to 1 onto 3 to 270 Hz, at a dilution of 1e-2.

    Args:
        min_odorants: Leave out the units that were measured with fewer odorants.
        min_receptors: Then leave out the odorants that were measured with fewer of the units.
    """
    check_count("min_odorants", min_odorants)
    check_count("min_receptors", min_receptors)
    values, resting = load_door()
    values = values.loc[:, values.count() >= min_odorants]
    values = values[values.count(axis=1) >= min_receptors]
    if values.empty:
        raise InputError("nothing of DoOR is left; lower min_odorants= or min_receptors=")
    logger.info(
        f"DoOR: {len(values)} odorants by {values.shape[1]} units; the "
        f"{values.isna().to_numpy().mean():.0%} of pairs never measured count as no response"
    )
    glomeruli: dict[str, tuple[str, ...]] = defaultdict(tuple)
    for unit, names in read_published("door_mappings.csv", "receptor", "glomerulus").to_numpy():
        if unit in values and (found := glomeruli_in(names)):
            glomeruli[unit] = tuple(dict.fromkeys((*glomeruli[unit], *found)))
    rates, resting, _ = rescaled(values, resting[values.columns].fillna(0), _MAX_RATE)
    return from_rates(rates, resting, HALLEM_DILUTION, 1.0, _MAX_RATE, dict(glomeruli), "fraction")

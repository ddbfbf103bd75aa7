"""Repertoires from measurements: firing rates, affinities or EC50s."""

import numpy as np
import pandas as pd
import torch

from olfnet.circuit.repertoire import Repertoire
from olfnet.data.published import load_si

MAX_RATE = 300.0
_RESTING = 0.01


def si2019_repertoire() -> Repertoire:
    """The 21 larval ORNs and 34 odorants of Si et al. 2019; concentrations are dilutions."""
    return _from_log_ec50(load_si())


def _from_log_ec50(table: pd.DataFrame) -> Repertoire:
    eps = float(np.log(1 / _RESTING - 1))
    affinity = (np.exp(eps) + 1) * np.nan_to_num(10.0 ** -table.to_numpy().T)
    active = torch.from_numpy(affinity).to(torch.get_default_dtype())
    names = tuple(table.index), tuple(table.columns)
    return Repertoire(active, torch.zeros_like(active), *names, {"eps_low": eps})

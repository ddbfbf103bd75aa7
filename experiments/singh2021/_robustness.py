"""Elimination on noisy responses, with and without the glomeruli of Singh et al. 2021."""

import itertools

import pandas as pd
import torch
from torch import Tensor

from experiments.singh2021._elimination import N_COMPONENTS, N_ODORANTS
from olfnet import progress, random_stream
from olfnet.circuit import (
    CompetitiveEncoder,
    DivisiveNormalization,
    GlomerularPooling,
    sparse_sensitivity,
)
from olfnet.data import binomial_mixtures
from olfnet.decoding import eliminate

N_COPIES = 25
CIRCUITS = {
    "one neuron": (1, False),
    "normalized": (1, True),
    "pooled": (N_COPIES, False),
    "pooled, normalized": (N_COPIES, True),
}


def noise_and_normalization(quick: bool, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Overlap of the survivors with the mixture against noise, and one odor's normalization.

    Each circuit picks its threshold and tolerance on some mixtures, and is scored on others.
    """
    generator = random_stream(seed, "robustness")
    n_odorants = N_ODORANTS // 10 if quick else N_ODORANTS
    sensitivity = sparse_sensitivity(n_odorants=n_odorants, generator=generator)
    n_tuning, n_test = (20, 40) if quick else (60, 400)
    odor = binomial_mixtures(n_tuning + n_test, n_odorants, N_COMPONENTS, generator)
    present, clean = odor.bool().to_dense(), CompetitiveEncoder(sensitivity)(odor)
    # As in Fig. S7: both constants of the denominator are 1, here for the average odor.
    normalization = DivisiveNormalization(1.0, 1.0, lateral=1 / float(clean.sum(1).mean()))

    def overlap(response: Tensor, truth: Tensor, threshold: float, tolerance: float) -> float:
        alive = eliminate(sensitivity, response, threshold=threshold, tolerance=tolerance)
        return float(((alive & truth).sum(1) / (alive | truth).sum(1)).nan_to_num(1).mean())

    rows = []
    for sd in progress((0.01, 0.1) if quick else (0.003, 0.01, 0.03, 0.1, 0.3, 1.0), "noise"):
        pooled = {n: GlomerularPooling(n, sd, generator=generator)(clean) for n in (1, N_COPIES)}
        for name, (n_copies, normalized) in CIRCUITS.items():
            response = normalization(pooled[n_copies]) if normalized else pooled[n_copies]
            tuning, test = response.split([n_tuning, n_test])
            levels = tuning.quantile(torch.linspace(0.4, 0.7, 4 if quick else 7)).tolist()
            settings = itertools.product(levels, (0.0, 0.1, 0.25))
            scores = {pair: overlap(tuning, present[:n_tuning], *pair) for pair in settings}
            threshold, tolerance = max(scores, key=scores.__getitem__)
            rows.append(
                (
                    sd,
                    name,
                    threshold,
                    tolerance,
                    overlap(test, present[n_tuning:], threshold, tolerance),
                )
            )
    noise = pd.DataFrame(rows, columns=["sd", "circuit", "threshold", "tolerance", "overlap"])
    response = clean[0].sort().values
    alone = DivisiveNormalization(1.0, 1.0, lateral=0.0)
    curves = [
        pd.DataFrame({"circuit": name, "response": response, "output": stage(response)})
        for name, stage in (("without lateral input", alone), ("with lateral input", normalization))
    ]
    return noise.assign(panel="noise"), pd.concat(curves).assign(panel="S7")

"""A linear readout trained to detect one odorant, as in Figs. 3d and 4c of Singh et al. 2021."""

from collections.abc import Callable

import torch
from torch import Tensor

from olfnet.data import detection_mixtures
from olfnet.training import fit_readout


def detection_accuracy(
    features: Callable[[Tensor], Tensor],
    n_odorants: int,
    n_components: int,
    n_samples: int,
    generator: torch.Generator,
) -> float:
    """Train on ``n_samples`` mixtures, half with odorant 0, and test on as many new ones."""
    labels = torch.arange(n_samples) % 2

    def draw() -> Tensor:
        return features(detection_mixtures(labels == 1, n_odorants, n_components, generator))

    readout = fit_readout(draw(), labels)
    return float((readout(draw()).argmax(-1) == labels).float().mean())

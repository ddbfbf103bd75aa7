"""Many noisy neurons of one receptor type, averaged in their glomerulus."""

import torch
from torch import Tensor

from olfnet.checks import check_count
from olfnet.circuit.noise import GaussianNoise


class GlomerularPooling(GaussianNoise):
    """The mean of ``n_copies`` draws of ``[response + sd z]+`` (Singh et al. 2021, Fig. 4a).

    Maps responses ``(..., receptor)`` to ``(..., glomerulus)`` in the circuit's ``noise``
    place; ``sd`` is in the responses' units. No neuron fires below zero, so a silent glomerulus
    settles at ``sd / sqrt(2 pi)``, and a silence threshold must lie above that. The paper gives
    no values; the defaults suit responses between 0 and 1.
    """

    def __init__(self, n_copies: int = 25, sd: float = 0.05, *, generator: torch.Generator) -> None:
        super().__init__(sd, generator=generator)
        check_count("n_copies", n_copies)
        self.n_copies = n_copies

    def forward(self, rates: Tensor) -> Tensor:
        """Pooled responses with fresh noise."""
        total = super().forward(rates)
        for _ in range(self.n_copies - 1):
            total = total + super().forward(rates)
        return total / self.n_copies

"""A normalization stage of one's own."""

import torch
from torch import Tensor, nn


class SubtractiveNormalization(nn.Module):
    """``PN = [r - strength mean(r)]+``, on rates ``(..., receptor)`` in Hz."""

    def __init__(self, n_inputs: int, strength: float = 0.5) -> None:
        super().__init__()
        self.strength = nn.Parameter(torch.full((n_inputs,), strength))

    def forward(self, rates: Tensor) -> Tensor:
        """PN rates."""
        return (rates - self.strength * rates.mean(-1, keepdim=True)).relu()

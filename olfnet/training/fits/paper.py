"""The published recipe."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import nn

from olfnet.core.checks import check_range
from olfnet.training.fits.examples import Examples


@dataclass(frozen=True)
class PaperFit:
    """1,000 full-batch Adam steps on the raw KC rates, as in Kadakia & Emonet's code."""

    learning_rate: float = 1e-3

    def __post_init__(self) -> None:
        check_range("learning_rate", self.learning_rate, 0, ends="()")

    def n_epochs(self, n_classes: int, trains_stages: bool) -> int:
        """The number of steps, unless ``trainer.max_epochs`` is set."""
        return 1000

    def start(
        self, readout: nn.Module, stages: Sequence[nn.Parameter], examples: Examples
    ) -> torch.optim.Optimizer:
        """The optimizer of the readout and of the trainable parameters of other ``stages``."""
        return torch.optim.Adam([*readout.parameters(), *stages], lr=self.learning_rate)

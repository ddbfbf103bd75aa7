"""Trial-to-trial noise on ORN rates, for any ORN layer."""

import torch
from torch import Tensor, nn

from olfnet.core.checks import check_count, check_nonnegative, check_range


class _Noise(nn.Module):
    """Draws on its generator's device, so that a seed gives the same noise on any other."""

    def __init__(self, generator: torch.Generator) -> None:
        super().__init__()
        self.generator = generator

    def get_extra_state(self) -> Tensor:
        return self.generator.get_state()

    def set_extra_state(self, state: Tensor) -> None:
        self.generator.set_state(state.cpu())


class GaussianNoise(_Noise):
    """``[rate + sd z]+`` with standard normal ``z``, on rates ``(..., receptor)`` in Hz.

    The default of 1 Hz is what Kadakia & Emonet 2019 add to estimate information.
    """

    def __init__(self, sd: float = 1.0, *, generator: torch.Generator) -> None:
        super().__init__(generator)
        check_range("sd", sd, 0)
        self.sd = sd

    def forward(self, rates: Tensor) -> Tensor:
        """Rates with fresh noise."""
        check_nonnegative("ORN rate", rates)
        draw = torch.randn(rates.shape, generator=self.generator, device=self.generator.device)
        return (rates + self.sd * draw.to(rates)).relu()


class PoissonNoise(_Noise):
    """``Poisson(rate window) / window``, on rates ``(..., receptor)`` in Hz.

    ``window`` is the counting time in seconds; Hallem & Carlson 2006 counted for 0.5 s.
    The gradient is that of the mean, which is the rate itself.
    """

    def __init__(self, window: float = 0.5, *, generator: torch.Generator) -> None:
        super().__init__(generator)
        check_range("window", window, 0, ends="()")
        self.window = window

    def forward(self, rates: Tensor) -> Tensor:
        """Rates estimated from fresh spike counts."""
        check_nonnegative("ORN rate", rates)
        mean = rates.detach()
        counts = torch.poisson(self.window * mean.to(self.generator.device), self.generator)
        return counts.to(rates) / self.window + (rates - mean)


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

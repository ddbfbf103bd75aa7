"""The linear classifier on top of the circuit."""

import torch
from torch import Tensor, nn

from olfnet.core.checks import check_count, check_last_axis
from olfnet.core.memory import check_memory


class SoftmaxReadout(nn.Module):
    """``logits = W r + b``, whose softmax gives the probability of each class.

    Maps KC rates ``(..., kc)`` in Hz to logits ``(..., class)``. As in Kadakia & Emonet 2019,
    weights start as ``N(0, 1 / n_inputs)``; without a generator they start at zero.
    """

    def __init__(
        self, n_inputs: int, n_classes: int, *, generator: torch.Generator | None = None
    ) -> None:
        super().__init__()
        check_count("n_inputs", n_inputs)
        check_count("n_classes", n_classes)
        check_memory(f"{n_classes:,} classes by {n_inputs:,} KCs", 4 * n_classes * n_inputs)
        weight = torch.zeros(n_classes, n_inputs, device="cpu")
        if generator is not None:
            weight.normal_(std=n_inputs**-0.5, generator=generator)
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(weight.new_zeros(n_classes))

    def forward(self, rates: Tensor) -> Tensor:
        """Logits."""
        check_last_axis("KC rates", rates, "KCs", self.weight.shape[1])
        return nn.functional.linear(rates, self.weight.to(rates.dtype), self.bias.to(rates.dtype))

    def probabilities(self, rates: Tensor) -> Tensor:
        """Class probabilities ``(..., class)``."""
        return self.forward(rates).softmax(-1)

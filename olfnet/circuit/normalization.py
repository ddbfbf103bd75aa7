"""Gain control in the glomeruli, from ORN rates to projection neuron (PN) rates."""

import math

import torch
from torch import Tensor, nn

from olfnet.circuit.parameters import LOG_RANGE, Constrained, Ranges, frozen
from olfnet.core.checks import check_last_axis, check_nonnegative, check_range


def _log_parameter(name: str, value: float) -> nn.Parameter:
    check_range(name, value, 0, ends="()")
    return frozen(torch.tensor(math.log(value), device="cpu"))


class FeedforwardNormalization(Constrained):
    r"""Saturation within each glomerulus, with no lateral input (Olsen et al. 2010).

    $$
    \text{PN} = \frac{r_\text{max}\, r^n}{r^n + r_\text{half}^n}
    $$

    Maps ORN rates ``(..., receptor)`` to PN rates ``(..., glomerulus)``, both in Hz, with one
    glomerulus for each receptor. The defaults are those of Kadakia & Emonet's code.
    """

    def __init__(
        self, max_rate: float = 170.0, half_rate: float = 10.0, exponent: float = 1.5
    ) -> None:
        super().__init__()
        check_range("exponent", exponent, 1)  # below 1, the slope at silence is infinite
        self.exponent = exponent
        self.log_max_rate = _log_parameter("max_rate", max_rate)
        self.log_half_rate = _log_parameter("half_rate", half_rate)

    def _ranges(self) -> Ranges:
        low, high = (2 * limit / self.exponent for limit in LOG_RANGE)  # it is raised to that
        return {"log_max_rate": LOG_RANGE, "log_half_rate": (low, high)}

    def _suppression(self, rates: Tensor) -> Tensor:
        return (self.exponent * self.log_half_rate.to(rates.dtype)).exp()

    def forward(self, rates: Tensor) -> Tensor:
        """PN rates."""
        check_last_axis("ORN rates", rates, "receptors")
        check_nonnegative("ORN rate", rates)
        excitation = rates**self.exponent
        share = excitation / (excitation + self._suppression(rates))
        return self.log_max_rate.to(rates.dtype).exp() * share


class DivisiveNormalization(FeedforwardNormalization):
    r"""Saturation and lateral inhibition by the summed input (Olsen et al. 2010).

    $$
    \text{PN} = \frac{r_\text{max}\, r^n}{r^n + r_\text{half}^n + (\text{lateral} \sum r)^n}
    $$

    Axes, units and the source of the defaults are those of :class:`FeedforwardNormalization`.
    """

    _may_be_infinite = ("log_lateral",)

    def __init__(
        self,
        max_rate: float = 170.0,
        half_rate: float = 10.0,
        exponent: float = 1.5,
        lateral: float = 0.05,
    ) -> None:
        super().__init__(max_rate, half_rate, exponent)
        check_range("lateral", lateral, 0)
        self.log_lateral = frozen(torch.tensor(float(lateral), device="cpu").log())

    def _ranges(self) -> Ranges:
        return super()._ranges() | {"log_lateral": (LOG_RANGE[0], LOG_RANGE[1] / self.exponent)}

    def _suppression(self, rates: Tensor) -> Tensor:
        inhibition = self.log_lateral.to(rates.dtype).exp() * rates.sum(-1, keepdim=True)
        return super()._suppression(rates) + inhibition**self.exponent


class NoNormalization(nn.Module):
    """``PN = r``: each PN repeats its ORN's rate."""

    def forward(self, rates: Tensor) -> Tensor:
        """The rates as they came."""
        return rates

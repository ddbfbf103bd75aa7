"""An exponent between the dilution in the vial and the concentration at the receptor."""

import torch
from torch import Tensor, nn

from olfnet.circuit.orn.state import ORNResponse, ORNState, simulate_stage
from olfnet.circuit.orn.time_stepping import Stepped
from olfnet.core.checks import check_nonnegative, check_range


class DilutedORN(Stepped):
    """Any ORN layer, at the concentrations ``s = dilution^dilution_exponent``.

    Maps dilutions ``(..., odorant)`` to that layer's rates ``(..., receptor)`` in Hz. Measured
    responses fall off more slowly with dilution than binding predicts, so the exponent that
    ``fit_dose_response`` finds is usually below 1. It applies to each odorant before they mix.
    """

    def __init__(self, orn: nn.Module, dilution_exponent: float) -> None:
        super().__init__()
        check_range("dilution_exponent", dilution_exponent, 0, ends="()")
        self.orn, self.dilution_exponent = orn, dilution_exponent

    def forward(self, odor: Tensor, background: Tensor | None = None) -> Tensor:
        """Steady rates."""
        adapted_to = None if background is None else self._concentration(background, "background")
        return self.orn(self._concentration(odor, "odor"), adapted_to)

    def simulate(self, odor: Tensor, dt: float, state: ORNState | None = None) -> ORNResponse:
        """The layer's response to dilutions ``(..., time, odorant)``."""
        return simulate_stage(self.orn, self._concentration(odor, "odor"), dt, state)

    def _concentration(self, dilution: Tensor, name: str) -> Tensor:
        check_nonnegative(f"{name} dilution", dilution)
        present = dilution != 0  # the slope at zero is infinite
        return torch.where(present, dilution.where(present, 1) ** self.dilution_exponent, 0)

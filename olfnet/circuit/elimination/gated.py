"""Gated, recurrently inhibited Kenyon cells (KCs), after Singh et al. 2021."""

import math

import torch
from torch import Tensor, nn

from olfnet.circuit.elimination.threshold import firing, threshold
from olfnet.circuit.expansion.drive import Drive
from olfnet.circuit.expansion.masks import as_numbers, exceeds, masked
from olfnet.circuit.parameters import LOG_RANGE, LOGIT_LIMIT, Constrained, Ranges, frozen
from olfnet.core.checks import check_count, check_last_axis, check_range, checking_values
from olfnet.core.errors import InputError


class GatedNetwork(Constrained):
    r"""The gate and the dynamics that every elimination network shares (Singh et al., Eq. 5).

    $$
    \begin{aligned}
    \text{gate} &= \text{active share} > \text{gate share} \\
    \frac{dr}{dt} &= -r + \text{gate}\, [\text{current} + P r]_+
    \end{aligned}
    $$

    Time is in units of the KCs' time constant, and rates ``(..., kc)`` are in those of the
    current. A subclass gives ``P`` and the steady state.
    """

    def __init__(self, gate_share: float) -> None:
        super().__init__()
        check_range("gate_share", gate_share, 0, 1, "[)")
        self.gate_share = gate_share

    def gate(self, drive: Drive) -> Tensor:
        """Which KCs may fire; bool ``(..., kc)``."""
        check_last_axis("current", drive.current, "KCs")
        if drive.active_share.shape != drive.current.shape:
            raise InputError(
                f"active_share has shape {tuple(drive.active_share.shape)}, "
                f"current {tuple(drive.current.shape)}"
            )
        return exceeds(drive.active_share, self.gate_share).bool()

    def recurrent_input(self, rates: Tensor) -> Tensor:
        """``P r``."""
        raise NotImplementedError

    def fastest_rate(self, gate: Tensor) -> float:
        """An upper bound on the eigenvalues of ``I - P`` among the KCs that may fire."""
        raise NotImplementedError

    def simulate(
        self, drive: Drive, dt: float, n_steps: int, initial: Tensor | None = None
    ) -> Tensor:
        """Rates ``(..., time, kc)`` at ``dt, 2 dt, ...`` under a steady drive.

        They start from ``initial``, or from silence. Each ``dt`` is cut into as many Euler
        steps as stability needs, so it sets only how finely the course is reported.
        """
        check_range("dt", dt, 0, ends="()")
        check_count("n_steps", n_steps)
        check_range("current", drive.current)
        gate = self.gate(drive)
        n_substeps = math.ceil(2 * dt * max(self.fastest_rate(gate), 1.0))
        rates = torch.zeros_like(drive.current) if initial is None else initial
        course = []
        for _ in range(n_steps):
            for _ in range(n_substeps):
                target = (drive.current + self.recurrent_input(rates)).relu() * gate
                rates = rates.lerp(target, dt / n_substeps)
            course.append(rates)
        return torch.stack(course, dim=-2)


class GatedElimination(GatedNetwork):
    r"""A gate, then uniform inhibition like that of the fly's one wide interneuron.

    Every KC inhibits every other by ``w = inhibition``. The steady state is unique, and is one
    threshold for each sample:

    $$
    r = \frac{[\text{gate} \cdot \text{current} - \theta]_+}{1 - w}, \quad \theta = w \sum r
    $$

    Maps a :class:`Drive` to KC rates ``(..., kc)`` in Hz. No paper joins this stage to the
    others; both defaults are fitted, for a sparse code at a small cost in accuracy.
    """

    _may_be_infinite = ("logit_inhibition",)

    def __init__(self, gate_share: float = 0.25, inhibition: float = 0.005) -> None:
        super().__init__(gate_share)
        check_range("inhibition", inhibition, 0, 1, "[)")
        # The odds w / (1 - w), as a logarithm: training then keeps the network stable.
        self.logit_inhibition = frozen(torch.tensor(float(inhibition), device="cpu").logit())

    def _ranges(self) -> Ranges:
        return {"logit_inhibition": (LOG_RANGE[0], LOGIT_LIMIT)}

    @property
    def inhibition(self) -> Tensor:
        """The weight ``w``."""
        return self.logit_inhibition.sigmoid()

    def recurrent_input(self, rates: Tensor) -> Tensor:
        """``P r``, without building ``P``."""
        weight = self.logit_inhibition.to(rates.dtype).sigmoid()
        return weight * (rates - rates.sum(-1, keepdim=True))

    def fastest_rate(self, gate: Tensor) -> float:
        """The rate at which the summed activity settles."""
        return 1 + float(self.inhibition.detach()) * gate.shape[-1]

    def forward(self, drive: Drive) -> Tensor:
        """The exact steady state."""
        gate = self.gate(drive)
        # Half precision can neither count the KCs nor sum their currents.
        dtype = torch.promote_types(drive.current.dtype, torch.float32)
        current = masked(as_numbers(gate, dtype), drive.current)
        odds = self.logit_inhibition.to(dtype).exp()
        # Given who fires, the threshold has a closed form, whose derivatives are the true ones.
        fires = firing(current, odds)
        current = masked(current, fires)
        theta = threshold(current.sum(-1, keepdim=True), fires.sum(-1, keepdim=True), odds)
        if checking_values() and not theta.isfinite().all():
            check_range("current", drive.current)
            raise InputError(f"the summed current times the inhibition overflows {dtype}")
        return current.sub_(theta).mul_(1 + odds).relu_().to(drive.current.dtype)


class NoElimination(nn.Module):
    """``r = [current]+``: each KC is a rectifier, as in Kadakia & Emonet 2019."""

    def forward(self, drive: Drive) -> Tensor:
        """KC rates ``(..., kc)`` in Hz."""
        return drive.current.relu()

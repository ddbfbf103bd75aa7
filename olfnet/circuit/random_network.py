"""The network of Singh et al. 2021 that knows nothing of the odorants or the receptors."""

import torch
from torch import Tensor

from olfnet.checks import check_count, check_range
from olfnet.circuit.elimination import GatedElimination
from olfnet.circuit.encoders import saturate
from olfnet.circuit.expansion import Drive, SparseExpansion
from olfnet.circuit.sensitivity import sparse_entries
from olfnet.memory import check_memory


class BernoulliExpansion(SparseExpansion):
    """Each synapse exists with chance ``inputs_per_kc / n_inputs``; weights are uniform on (0, 1].

    Axes and units are those of :class:`SparseExpansion`. The defaults are from Fig. 4c of Singh
    et al. 2021.
    """

    def __init__(
        self,
        n_inputs: int,
        n_kcs: int = 20_000,
        inputs_per_kc: float = 10.0,
        *,
        silence: float = 0.0,
        generator: torch.Generator,
    ) -> None:
        check_count("n_inputs", n_inputs)
        check_count("n_kcs", n_kcs)
        check_range("inputs_per_kc", inputs_per_kc, 0, n_inputs, "(]")
        check_memory(f"the wiring of n_kcs={n_kcs:,}", 16 * n_kcs * n_inputs)
        synapses, values = sparse_entries(
            n_kcs * n_inputs, inputs_per_kc / n_inputs, "uniform", generator
        )
        super().__init__(values.new_zeros(n_kcs, n_inputs).put_(synapses, values), silence=silence)


class SaturatingElimination(GatedElimination):
    """A gate on units whose input saturates (Singh et al. 2021, supplement C 4).

    ::

        r = gate x / (1 + d x),   x = [current]+

    Maps a :class:`Drive` to rates ``(..., kc)`` in ``[0, 1/d)``. The defaults are the paper's,
    whose simulation has no recurrence; ``inhibition`` adds that of :class:`GatedElimination`.
    """

    def __init__(self, gate_share: float = 0.5, d: float = 1.0, inhibition: float = 0.0) -> None:
        super().__init__(gate_share, inhibition)
        check_range("d", d, 0)
        self.d = d

    def _saturated(self, drive: Drive) -> Drive:
        return drive._replace(current=saturate(drive.current.relu(), self.d))

    def forward(self, drive: Drive) -> Tensor:
        """The exact steady state."""
        return super().forward(self._saturated(drive))

    def simulate(
        self, drive: Drive, dt: float, n_steps: int, initial: Tensor | None = None
    ) -> Tensor:
        """As :meth:`GatedNetwork.simulate`."""
        return super().simulate(self._saturated(drive), dt, n_steps, initial)

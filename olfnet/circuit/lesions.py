"""Silencing some of a stage's cells."""

import copy
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from olfnet.circuit.circuit import STAGES, Circuit, stage_position
from olfnet.circuit.expansion.drive import Drive
from olfnet.core.checks import check_count, check_range
from olfnet.core.errors import InputError
from olfnet.core.seeding import derived_seed

_PRIME = 2**31 - 1


class Silence(nn.Module):
    """Sets some cells of rates, or of a :class:`Drive`, ``(..., cell)`` to zero.

    Args:
        share: The share of the cells, drawn from ``seed``. With the same seed, a larger share
            holds the cells of a smaller one.
        cells: Their indices, instead of a share.
    """

    def __init__(
        self, share: float | None = None, *, cells: Sequence[int] | None = None, seed: int = 0
    ) -> None:
        super().__init__()
        if (share is None) == (cells is None):
            raise InputError("a lesion needs either a share of the cells or a list of cells")
        if share is not None:
            check_range("the lesion's share", share, 0, 1)
        if cells is not None and not isinstance(cells, Sequence | Tensor):
            raise InputError(f"the lesion's cells must be a list such as [0,3], got {cells!r}")
        self.share, self.seed = share, seed
        self._keys = [derived_seed(seed, f"lesion {turn}") % _PRIME for turn in range(4)]
        self.cells = cells.tolist() if isinstance(cells, Tensor) else cells
        for cell in self.cells or ():
            check_count("a cell of the lesion", cell, minimum=0)

    def silenced(self, n_cells: int) -> Tensor:
        """Which of so many cells it silences; bool ``(cell,)`` on the CPU."""
        if self.share is not None:
            # A hash, since vmap, compile and export would refuse or repeat a generator's draw.
            lots = torch.arange(n_cells, device="cpu")
            for key in self._keys:
                lots = ((lots + key) % _PRIME).square() % _PRIME
            return lots.argsort(stable=True).argsort() < round(self.share * n_cells)
        if (last := max(self.cells or [0])) >= n_cells:
            raise InputError(f"the lesion names cell {last}, but there are only 0 to {n_cells - 1}")
        cells = torch.tensor(self.cells, dtype=torch.long, device="cpu")
        return torch.isin(torch.arange(n_cells, device="cpu"), cells)

    def forward(self, signal: Any) -> Any:
        """The signal without those cells."""
        if isinstance(signal, Drive):
            return Drive(*map(self.forward, signal))
        return signal.masked_fill(self.silenced(signal.shape[-1]).to(signal.device), 0)


def lesion(
    circuit: Circuit,
    stage: str,
    share: float | None = None,
    *,
    cells: Sequence[int] | None = None,
    seed: int = 0,
) -> Circuit:
    """A copy of a circuit in which some cells of a stage give nothing; see :class:`Silence`.

    Args:
        stage: ``"orn"`` silences receptor types, after any noise, and ``"normalization"`` PNs.
            ``"expansion"`` takes all input from KCs, so that they no longer inhibit the others.
            ``"elimination"`` blocks only their output.
    """
    position, silence = stage_position(stage), Silence(share, cells=cells, seed=seed)
    if stage in ("noise", "readout"):
        raise InputError(f"{stage} has no cells to silence; choose one of the other stages")
    if circuit.recorded_at is not None and position < STAGES.index(circuit.recorded_at):
        raise InputError(f"the samples enter after {stage}, so a lesion there has no effect")
    lesioned = copy.deepcopy(circuit)
    if stage == "orn":  # which takes two arguments, and may be simulated
        stage, parts = "noise", [part for part in (lesioned.noise, silence) if part is not None]
    elif stage == circuit.recorded_at:
        stage, parts = "expansion", [silence, lesioned.expansion]
    else:
        parts = [getattr(lesioned, stage), silence]
    setattr(lesioned, stage, joined := nn.Sequential(*parts))
    joined.training = silence.training = circuit.training
    return lesioned

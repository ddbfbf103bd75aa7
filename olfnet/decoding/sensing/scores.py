"""Decoding scores as torchmetrics, which add up over batches and over processes.

Nothing else in the library imports this module, since torchmetrics is slow to import.
"""

from typing import Any

import torch
from torch import Tensor
from torchmetrics import Metric

from olfnet.core.errors import InputError
from olfnet.decoding.sensing.verdict import judge


class _Score(Metric):
    """A mean over odors or whiffs, with the tolerances of ``judge``."""

    full_state_update = False
    is_differentiable = False
    total: Tensor
    count: Tensor

    def __init__(
        self, intensity_tolerance: float = 0.25, identity_tolerance: float = 0.1, **settings: Any
    ) -> None:
        super().__init__(**settings)
        self._tolerances = {
            "intensity_tolerance": intensity_tolerance,
            "identity_tolerance": identity_tolerance,
        }
        for name in ("total", "count"):
            self.add_state(name, torch.zeros((), dtype=torch.long), dist_reduce_fx="sum")

    def _add(self, values: Tensor) -> None:
        self.total = self.total + values.sum()
        self.count = self.count + values.numel()

    def compute(self) -> Tensor:
        """The mean over all that was seen."""
        if self.count == 0:
            raise InputError(f"{type(self).__name__} has seen nothing to score")
        return self.total / self.count


class _OdorScore(_Score):
    _field: str

    def update(
        self,
        estimate: Tensor,
        truth: Tensor,
        intensity: Tensor | float,
        foreground: Tensor | None = None,
    ) -> None:
        """Add odors ``(..., odorant)``; the arguments are those of ``judge``."""
        verdict = judge(estimate, truth, intensity, foreground, **self._tolerances)
        self._add(getattr(verdict, self._field))


class IdentityErrors(_OdorScore):
    """Absent odorants that were reported, per odor."""

    higher_is_better = False
    _field = "identity_errors"


class IntensityErrors(_OdorScore):
    """Foreground odorants whose amount was off, per odor."""

    higher_is_better = False
    _field = "intensity_errors"


class OdorsDecoded(_OdorScore):
    """Share of odors with no error of either kind."""

    higher_is_better = True
    _field = "decoded"


class WhiffsDecoded(_Score):
    """Share of whiffs whose odor is decoded at some moment (Kadakia & Emonet 2019, Fig. 3E)."""

    higher_is_better = True

    def update(
        self,
        estimate: Tensor,
        truth: Tensor,
        intensity: Tensor | float,
        whiff: Tensor,
        foreground: Tensor | None = None,
    ) -> None:
        """Add traces ``(..., time, odorant)`` that share their whiffs.

        ``whiff`` ``(time,)`` numbers the whiff that each sample lies in, and is -1 in blanks,
        like ``find_whiffs(...).index``. A whiff without a sample is not counted.
        """
        decoded = judge(estimate, truth, intensity, foreground, **self._tolerances).decoded
        if not isinstance(whiff, Tensor) or whiff.dtype not in (torch.int32, torch.int64):
            raise InputError("whiff must be a tensor of whole numbers, with -1 in blanks")
        if whiff.ndim != 1 or whiff.shape != decoded.shape[-1:]:
            raise InputError(
                f"whiff must have one entry for each time of estimate {tuple(estimate.shape)}, "
                f"got {tuple(whiff.shape)}"
            )
        numbers, place = whiff.unique(return_inverse=True)
        hits = place.new_zeros(*decoded.shape[:-1], len(numbers))
        self._add(hits.index_add_(-1, place, decoded.long())[..., numbers >= 0] > 0)

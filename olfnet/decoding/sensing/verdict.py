"""Whether an estimate has the right odorants (identity) in the right amounts (intensity)."""

from typing import NamedTuple

import torch
from torch import Tensor

from olfnet.core.checks import check_last_axis, check_range
from olfnet.core.errors import InputError


class Verdict(NamedTuple):
    """For each odor ``(...)``, how many odorants of each kind were estimated wrongly.

    Attributes:
        identity_errors: Absent odorants that were reported.
        intensity_errors: Foreground odorants whose amount is off.
    """

    identity_errors: Tensor
    intensity_errors: Tensor

    @property
    def decoded(self) -> Tensor:
        """Which odors have no error of either kind."""
        return (self.identity_errors == 0) & (self.intensity_errors == 0)


def judge(
    estimate: Tensor,
    truth: Tensor,
    intensity: Tensor | float,
    foreground: Tensor | None = None,
    *,
    intensity_tolerance: float = 0.25,
    identity_tolerance: float = 0.1,
) -> Verdict:
    """Compare estimates ``(..., odorant)`` with the truth, as Kadakia & Emonet 2019 do.

    A foreground odorant must be within ``intensity_tolerance`` of its true value, and an absent
    one (0 in ``truth``) smaller than ``identity_tolerance * intensity``. Other odorants are
    background, and are not judged. An estimate of NaN is wrong.

    Args:
        intensity: The odors' scale of concentration: one value, or a tensor ``(...)``.
        foreground: True for the odorants asked for; by default all that are present.
    """
    check_last_axis("truth", truth, "odorants")
    check_last_axis("estimate", estimate, "odorants", truth.shape[-1])
    check_range("truth", truth)
    check_range("intensity", intensity, 0)
    check_range("intensity_tolerance", intensity_tolerance, 0)
    check_range("identity_tolerance", identity_tolerance, 0)
    foreground = truth != 0 if foreground is None else foreground
    if not isinstance(foreground, Tensor) or foreground.dtype != torch.bool:
        raise InputError("foreground must be a tensor of True and False")
    scale = torch.as_tensor(intensity, dtype=truth.dtype, device=truth.device)
    try:
        estimate, truth, foreground, scale = torch.broadcast_tensors(
            estimate, truth, foreground, scale[..., None]
        )
    except RuntimeError:
        raise InputError(
            f"estimate {tuple(estimate.shape)}, truth {tuple(truth.shape)}, foreground "
            f"{tuple(foreground.shape)} and intensity {tuple(scale.shape)} do not match"
        ) from None
    small = estimate.abs() <= identity_tolerance * scale
    close = (estimate - truth).abs() <= intensity_tolerance * truth.abs()
    absent = (truth == 0) & ~foreground
    return Verdict((absent & ~small).sum(-1), (foreground & ~close).sum(-1))

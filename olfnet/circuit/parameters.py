"""How stages hold their constants: as parameters that are frozen until asked to train."""

import torch
from torch import Tensor, nn

from olfnet.core.errors import InputError

PerReceptor = float | list[float] | Tensor


def frozen(value: Tensor) -> nn.Parameter:
    """A copy of ``value`` that is in ``state_dict``, and trains after ``requires_grad_()``."""
    return nn.Parameter(value.detach().clone(), requires_grad=False)


def per_receptor(name: str, value: PerReceptor, affinities: Tensor) -> Tensor:
    """One value, or one for each row of ``affinities``, as a tensor ``(receptor,)``."""
    n_receptors = len(affinities)
    try:
        values = torch.as_tensor(value, dtype=affinities.dtype, device=affinities.device)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number or a list of numbers, got {value!r}") from None
    if values.shape not in ((), (1,), (n_receptors,)):
        raise InputError(
            f"{name} needs one value or one for each of {n_receptors} receptors, "
            f"got shape {tuple(values.shape)}"
        )
    return values.expand(n_receptors)

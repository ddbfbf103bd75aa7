"""Masks of 0 and 1 in floating point, on which a CPU is several times as fast as on bool."""

import torch
from torch import Tensor

from olfnet.core.checks import is_traced


def exceeds(values: Tensor, level: Tensor | float) -> Tensor:
    """``values > level``, in the dtype of ``values``."""
    if is_traced():
        return (values > level).to(values.dtype)
    return torch.gt(values.detach(), level, out=torch.empty_like(values))


def as_numbers(mask: Tensor, dtype: torch.dtype) -> Tensor:
    """A new tensor with the entries of a bool ``mask``."""
    return (mask if is_traced() else mask.view(torch.uint8)).to(dtype)


def masked(scratch: Tensor, other: Tensor) -> Tensor:
    """``scratch * other``, written over ``scratch`` where no transform forbids that."""
    return scratch * other if is_traced() else scratch.mul_(other)

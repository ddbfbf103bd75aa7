"""How many independent directions a population's code spans, and how many cells take no part."""

import torch
from torch import Tensor

from olfnet.core.checks import check_last_axis, check_range
from olfnet.core.errors import InputError


def code_dimension(rates: Tensor) -> Tensor:
    r"""$(\operatorname{tr} C)^2 / \operatorname{tr} C^2$ of the covariance of ``(sample, cell)``.

    This is the dimension of Litwin-Kumar et al. 2017: n for n independent cells of equal
    variance, 1 for cells that move as one, and here 0 for cells that never change. It is always
    below the number of samples, and about ``1 / (1 / true + 1 / n_samples)``, so compare values
    from equally many. The cost is that of the smaller of ``C`` and the samples' Gram matrix.
    """
    _check(rates)
    centred = rates - rates[0]  # so that a constant rate leaves no rounding error
    centred = centred - centred.mean(0)
    centred = centred / centred.abs().amax().clamp_min(torch.finfo(rates.dtype).tiny)
    gram = centred @ centred.T if len(rates) < rates.shape[1] else centred.T @ centred
    gram = gram / gram.trace().clamp_min(1)
    return gram.trace() ** 2 / gram.square().sum().clamp_min(torch.finfo(rates.dtype).tiny)


def silent_share(rates: Tensor) -> Tensor:
    """The share of cells that are above zero in no sample of ``rates (sample, cell)``."""
    _check(rates)
    return (rates.amax(0) <= 0).to(rates.dtype).mean()


def _check(rates: Tensor) -> None:
    check_last_axis("rates", rates, "cells")
    if rates.ndim != 2 or not rates.numel():
        raise InputError(f"rates must be (sample, cell), got shape {tuple(rates.shape)}")
    check_range("rates", rates)

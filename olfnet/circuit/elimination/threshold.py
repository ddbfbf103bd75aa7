r"""Who fires under uniform inhibition: the root of $\theta = \text{odds} \sum [x - \theta]_+$."""

import torch
from torch import Tensor

from olfnet.circuit.expansion.masks import exceeds
from olfnet.core.checks import is_only_compiled, is_traced

# Entries solved together on a CPU: the passes of the search then stay in its cache.
_CACHE_BLOCK = 2**20
_MANY_KCS, _POLL = 5000, 16  # with more KCs, one in 16 gives a first guess


def threshold(total: Tensor, n_firing: Tensor, odds: Tensor) -> Tensor:
    """The root, given the summed current and the number of the KCs that fire."""
    return odds * total / (1 + odds * n_firing)


def firing(current: Tensor, odds: Tensor) -> Tensor:
    """1 where ``current (..., kc)`` lies above the root, else 0. Both searches are exact."""
    current, odds = current.detach(), odds.detach()
    if current.is_cpu and not is_traced():
        return _by_newton(current, odds)
    if current.is_cpu and is_only_compiled():
        return _opaque_newton(current, odds)
    return _by_sorting(current, odds)


def _by_sorting(current: Tensor, odds: Tensor) -> Tensor:
    """No guess of how many fire gives more than the root, so it is the largest of them all."""
    totals = current.sort(descending=True).values.cumsum(-1)
    counts = torch.arange(1, current.shape[-1] + 1, dtype=current.dtype, device=current.device)
    return exceeds(current, threshold(totals, counts, odds).amax(-1, keepdim=True).relu())


def _by_newton(current: Tensor, odds: Tensor) -> Tensor:
    rows = current.reshape(-1, current.shape[-1])
    masks = torch.empty_like(rows)
    n_rows = max(_CACHE_BLOCK // rows.shape[1], 1)
    for block, mask in zip(rows.split(n_rows), masks.split(n_rows), strict=True):
        _climb(block, odds, mask)
    return masks.view(current.shape)


def _climb(rows: Tensor, odds: Tensor, mask: Tensor) -> Tensor:
    """The root of each row; ``mask`` is left with who fires.

    The equation is convex and piecewise linear. One step of Newton's method therefore ends below
    the root, and a few more climb to it. It has arrived when no further KC falls silent, which a
    GPU would have to stop to be asked.
    """
    theta, previous = rows.new_zeros(len(rows), 1), None
    if rows.shape[1] > _MANY_KCS:  # from zero, more KCs would take more steps
        n_polled = rows.shape[1] // _POLL
        theta = _climb(rows[:, :n_polled], odds * _POLL, mask[:, :n_polled])
    while True:
        n_firing = torch.gt(rows, theta, out=mask).sum(-1, keepdim=True)
        if previous is not None and torch.equal(n_firing, previous):
            return theta
        step = threshold(mask.mul_(rows).sum(-1, keepdim=True), n_firing, odds)
        theta, previous = step if previous is None else step.maximum(theta), n_firing


# Sorting takes a CPU many times as long.
@torch.library.custom_op("olfnet::firing", mutates_args=())
def _opaque_newton(current: Tensor, odds: Tensor) -> Tensor:
    return _by_newton(current.contiguous(), odds)


@_opaque_newton.register_fake
def _shape_of_firing(current: Tensor, odds: Tensor) -> Tensor:
    return current.new_empty(current.shape)

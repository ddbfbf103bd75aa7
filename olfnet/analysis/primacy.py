"""Primacy coding: an odor as the set of the first few ORNs that respond to it."""

import math

import torch
from torch import Tensor

from olfnet.core.checks import check_count, check_last_axis, check_range
from olfnet.core.errors import InputError


def activation_times(
    rates: Tensor, dt: float, *, threshold: float = 15.0, baseline: float | None = None
) -> Tensor:
    """Seconds ``(..., receptor)`` until each ORN is active; infinite if it never is.

    Times are interpolated between samples, so that ORNs of one time step keep their order.

    Args:
        rates: ``(..., time, receptor)`` in Hz.
        threshold: The rise in Hz that makes an ORN active, read off Kadakia & Emonet 2019, Fig. 4.
        baseline: The rate that the rise is counted from; by default each ORN's first. An ORN
            that has adapted to a background fires above 15 Hz before the odor comes.
    """
    check_last_axis("rates", rates, "receptors")
    if rates.ndim < 2 or rates.shape[-2] == 0:
        raise InputError(f"rates must be (..., time, receptor), got {tuple(rates.shape)}")
    check_range("rates", rates)
    check_range("dt", dt, 0, ends="()")
    check_range("threshold", threshold, 0)
    if baseline is not None:
        check_range("baseline", baseline)
    over = rates - ((rates[..., :1, :] if baseline is None else baseline) + threshold)
    active, first = (over > 0).max(dim=-2, keepdim=True)
    after, before = over.gather(-2, first), over.gather(-2, (first - 1).clamp_min(0))
    steps = (first - after / (after - before)).where(first > 0, 0.0)
    return (dt * steps).where(active, math.inf).squeeze(-2)


def primacy_sets(times: Tensor, order: int) -> Tensor:
    """True ``(..., receptor)`` for the ``order`` earliest of the activation ``times``.

    A set is smaller where fewer ORNs respond, or where a tie spans its last place: to pick
    among equals by their position would make sets look alike that are not.
    """
    check_last_axis("times", times, "receptors")
    check_count("order", order)
    check_range("order", order, 1, times.shape[-1])
    if times.isnan().any():
        raise InputError("times holds NaN; give an ORN that never responds an infinite time")
    padded = torch.nn.functional.pad(times, (0, 1), value=math.inf)
    return times < padded.kthvalue(order + 1, dim=-1, keepdim=True).values


def primacy_consistency(times: Tensor, order: int) -> Tensor:
    """How alike the primacy sets are over the trials of ``times`` ``(..., trial, receptor)``.

    The nominal set is the ``order`` ORNs that are in a set most often, and the result ``(...)``
    is how often they are, on average (Kadakia & Emonet 2019, Fig. 4C): 1 if all sets are full
    and equal, and near ``order / n_receptors`` if they are random.
    """
    sets = primacy_sets(times, order)
    if sets.ndim < 2 or sets.shape[-2] == 0:
        raise InputError(f"times must be (..., trial, receptor), got {tuple(times.shape)}")
    return sets.to(times.dtype).mean(-2).topk(order, dim=-1).values.mean(-1)

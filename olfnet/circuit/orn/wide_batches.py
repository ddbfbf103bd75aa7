"""The ORN layer in time for wide batches that need no gradient.

The equations are those of ``FixedORN.simulate``, and tests hold the two together. Here a few
samples at a time pass through binding, adaptation and the filter while they are still in the
cache, and each result is written once, in place, with time as the slowest axis.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from olfnet.circuit.orn.adaptation import Feedback
from olfnet.circuit.orn.firing import filter_matrix
from olfnet.circuit.orn.state import ORNResponse, ORNState
from olfnet.circuit.orn.time_stepping import as_arrays

MIN_WIDTH = 512
"""With fewer trials times receptors than this, the calls cost more than the cache saves."""
_ONE_THREAD = 2**18  # multiplications up to which OpenBLAS starts no threads


def stream(
    odor: Tensor,
    state: ORNState,
    *,
    k_active: Tensor,
    k_inactive: Tensor,
    n_sites: int,
    feedback: Feedback | None,
    kernel: Tensor,
    min_rate: float,
) -> ORNResponse:
    """The response to ``odor`` ``(..., time, odorant)``; all arguments share its dtype."""
    batch, n_steps, n_past = odor.shape[:-2], odor.shape[-2], len(kernel) - 1
    shape = (math.prod(batch), len(k_active))
    block = min(max(2**17 // math.prod(shape), 8), 32, n_steps)
    trials = odor.reshape(-1, *odor.shape[-2:]).transpose(0, 1)
    activity, rate = _empty(odor, n_past + n_steps, *shape), _empty(odor, n_steps, *shape)
    activity[:n_past] = state.past.reshape(shape[0], n_past, -1).transpose(0, 1)
    start = state.free_energy.reshape(shape)
    if feedback is None:
        free_energy = start.clone().expand(n_steps + 1, -1, -1)
    else:
        free_energy = _empty(odor, n_steps + 1, *shape)
        free_energy[0] = start
        feedback = Feedback(*(constant.expand(shape).contiguous() for constant in feedback))
    binding = _Binding(k_active, k_inactive, n_sites, block, shape[0])
    adapter = None if feedback is None else _Adapter(feedback)
    xp, matrix, seen, fired = _tiled(filter_matrix(kernel, block), activity, rate)

    with np.errstate(all="ignore"):  # as in torch; the caller checks what comes out
        for first in range(0, n_steps, block):
            last = min(first + block, n_steps)
            energy, fresh = binding(trials[first:last]), activity[n_past + first : n_past + last]
            if adapter is None:
                torch.sigmoid(energy.sub_(start), out=fresh)
            else:
                adapter(energy, free_energy[first : last + 1], fresh)
            weights = matrix[: last - first, : n_past + last - first]
            xp.matmul(weights, seen[:, first : n_past + last], out=fired[:, first:last])
            torch.threshold_(rate[first:last], min_rate, 0.0)

    def by_trial(series: Tensor) -> Tensor:
        return series.transpose(0, 1).view(*batch, len(series), -1)

    end = free_energy[-1].view(*batch, -1).clone()
    after = ORNState(end, by_trial(activity[-n_past:]).clone(), state.dt)
    return ORNResponse(
        by_trial(activity[n_past:]), by_trial(free_energy[:-1]), by_trial(rate), after
    )


class _Binding:
    """``L(s)`` for a block ``(time, trial, odorant)``, into a buffer that the next call reuses."""

    def __init__(
        self, k_active: Tensor, k_inactive: Tensor, n_sites: int, block: int, n_trials: int
    ) -> None:
        if (k_inactive == k_inactive[0]).all():  # as in the default repertoire
            k_inactive = k_inactive[:1]
        self.n_sites = n_sites
        # A last odorant that is always at 1, with affinity 1, gives 1 + K s in one product.
        self.odor = k_active.new_ones(block, n_trials, k_active.shape[1] + 1)
        self.affinities = [torch.cat([k.T, k.new_ones(1, len(k))]) for k in (k_active, k_inactive)]
        self.sums = [k.new_empty(block, n_trials, k.shape[1]) for k in self.affinities]

    def __call__(self, odor: Tensor) -> Tensor:
        padded = self.odor[: len(odor)]
        padded[..., :-1] = odor
        active, inactive = (total[: len(odor)] for total in self.sums)
        for affinities, total in zip(self.affinities, (active, inactive), strict=True):
            torch.mm(padded.flatten(0, 1), affinities, out=total.flatten(0, 1))
        xp, (ratio,) = as_arrays(active.div_(inactive))
        xp.log(ratio, out=ratio)
        return active if self.n_sites == 1 else active.mul_(self.n_sites)


class _Adapter:
    """Euler steps through a block, filling in its activity and the free energy after its first."""

    def __init__(self, feedback: Feedback) -> None:
        self.feedback, self.is_weber = feedback, not feedback.beta.any()
        self.has_ceiling = bool(feedback.eps_high.isfinite().any())
        self.loss = feedback.speed * feedback.logit_a0.sigmoid()

    def __call__(self, energy: Tensor, free_energy: Tensor, activity: Tensor) -> None:
        speed, low, high = self.feedback[:3]
        losses = (
            [self.loss] * len(energy) if self.is_weber else speed * self.feedback.target(energy)
        )
        eps, *later = free_energy.unbind()
        for drive, loss, share, after in zip(energy, losses, activity, later, strict=True):
            torch.sigmoid(drive.sub_(eps), out=share)
            torch.addcmul(eps, share, speed, out=drive)
            eps = torch.clamp(drive.sub_(loss), low, high if self.has_ceiling else None, out=after)


def _tiled(matrix: Tensor, *series: Tensor) -> tuple[Any, ...]:
    """The library that filters fastest, and in it the matrix and series ``(tile, time, unit)``.

    NumPy's BLAS is the quicker on small tiles. On larger ones it starts threads of its own, which
    fight torch's for the cores and cost several times the whole work.
    """
    n_units = series[0][0].numel()
    widths = range(min(_ONE_THREAD // matrix.numel(), 256), 31, -1)
    width = next((size for size in widths if n_units % size == 0), None)
    if width is None or not matrix.is_cpu:
        return torch, matrix, *(part.view(1, len(part), -1) for part in series)
    tiles = (part.view(len(part), -1, width).transpose(0, 1) for part in series)
    return np, matrix.numpy(), *(part.numpy() for part in tiles)


def _empty(like: Tensor, *shape: int) -> Tensor:
    if like.device.type != "cpu":
        return like.new_empty(shape)
    # NumPy asks Linux for huge pages, which are several times cheaper to touch for the first time.
    return torch.from_numpy(np.empty(shape, like.new_empty(0).numpy().dtype))

"""From channel activity to a firing rate: causal gamma filters and a rectifier."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor, nn

from olfnet.core.checks import check_range
from olfnet.core.memory import check_memory

MIN_RATE = 5.0
"""Rates up to this many Hz are rectified to 0 (Kadakia & Emonet's code)."""


FIRING_SECONDS = 0.1


class Lobe(NamedTuple):
    """A filter's term ``weight Gamma(shape, scale)``, with ``scale`` in seconds."""

    weight: Tensor | float
    shape: int
    scale: Tensor | float


def count_lags(duration: float, dt: float) -> int:
    """How many earlier samples a filter of ``duration`` seconds sees."""
    check_range("dt", dt, 0, ends="()")
    check_memory(f"a filter of {duration:g} s at dt={dt:g} s", 4096 * duration / dt)
    return max(math.ceil(duration / dt - 1e-6), 1)


def gamma_kernel(shape: int, scale: Tensor, dt: float, duration: float) -> Tensor:
    """Weights ``(lag,)`` of the gamma density with this ``shape`` and ``scale`` in seconds.

    Each weight is the density's mass within ``dt / 2`` of its lag, and the last takes the tail
    beyond ``duration``. They sum to 1 at any ``dt``, so no step is too coarse for the filter.
    """
    n_past = count_lags(duration, dt)
    edges = (torch.arange(n_past, dtype=scale.dtype, device=scale.device) + 0.5) * dt / scale
    beyond = sum(edges**power / math.factorial(power) for power in range(shape)) * (-edges).exp()
    return -torch.diff(beyond, prepend=beyond.new_ones(1), append=beyond.new_zeros(1))


def log_scales(shape: int, duration: float) -> tuple[float, float]:
    """The range of a gamma filter's log scale, within which its mean lies before ``duration``."""
    return math.log(1e-4 * duration / shape), math.log(0.999 * duration / shape)


def firing_lobes(height: float = 1.0) -> list[Lobe]:
    """``h = (Gamma(2, 6 ms) - 0.5 Gamma(3, 8 ms)) / 0.63``, which ends at 100 ms, times ``height``.

    The values are those of Kadakia & Emonet's code. The response to a unit step peaks near 1
    and settles at 0.5 / 0.63.
    """
    return [Lobe(height / 0.63, 2, 0.006), Lobe(-0.5 * height / 0.63, 3, 0.008)]


def firing_kernel(dt: float, like: Tensor) -> Tensor:
    """The weights ``(lag,)`` of :func:`firing_lobes`; ``like`` gives the dtype and the device."""
    return lobed_kernel(firing_lobes(), dt, FIRING_SECONDS, like)


def lobed_kernel(lobes: Sequence[Lobe], dt: float, duration: float, like: Tensor) -> Tensor:
    """The weights ``(lag,)`` of a sum of lobes."""
    terms = [
        weight * gamma_kernel(shape, scale * like.new_ones(()), dt, duration)
        for weight, shape, scale in lobes
    ]
    return torch.stack(terms).sum(0).to(like.dtype)


def recursion(lobes: Sequence[Lobe], dt: float, n_past: int) -> list[tuple[float, ...]]:
    r"""The filter as sections ``(decay, a, b, cut)``, whose cost does not grow with its length.

    Summed by parts, a lobe gives ``weight (x[t] - sum_k S[k] c[t - k])`` over ``k < n_past``, where
    ``c[t] = x[t] - x[t - 1]`` and ``S[k]`` is the density's mass beyond lag ``k + 1/2``. That is
    a polynomial times ``decay^k``, and each of its terms ``w[j] C(k, j) decay^k`` is a section:

    $$
    z_j[t] = \text{decay}\, z_j[t - 1] + a\, c[t] + b\, z_{j-1}[t - 1]
    - \text{cut}\, c[t - n_\text{past}]
    $$

    No ``w[j]`` is negative, so nothing cancels within a lobe.
    """
    sections: list[tuple[float, ...]] = []
    for weight, shape, scale in lobes:
        step = dt / float(scale)
        decay, first = math.exp(-step), float(weight) * math.exp(-step / 2)
        w = [
            sum(step**p / math.factorial(p) * _difference(j, p) for p in range(j, shape))
            for j in range(shape)
        ]
        for j in range(shape):
            cut = first * w[j] * math.comb(n_past, j) * decay**n_past
            sources = (0.0, decay * w[j] / w[j - 1]) if j else (first * w[0], 0.0)
            sections.append((decay, *sources, cut))
    return sections


@functools.cache
def _difference(order: int, power: int) -> float:
    """A forward difference of ``(k + 1/2)^power`` at ``k = 0``, summed in whole numbers."""
    signed = (math.comb(order, k) * (-1) ** (order - k) for k in range(order + 1))
    return sum(factor * (2 * k + 1) ** power for k, factor in enumerate(signed)) / 2**power


def filter_matrix(kernel: Tensor, n_steps: int) -> Tensor:
    """The banded matrix that filters ``n_steps`` samples preceded by ``len(kernel) - 1``."""
    padded = nn.functional.pad(kernel.flip(0), (n_steps - 1, n_steps - 1))
    return padded.unfold(0, n_steps + len(kernel) - 1, 1).flip(0)


def causal_filter(signal: Tensor, kernel: Tensor, past: Tensor | None = None) -> Tensor:
    """``sum_k kernel[k] signal[t - k]`` on ``(..., time, channel)``.

    ``past`` holds at least the ``len(kernel) - 1`` samples before; without it the signal has
    always had its first value.
    """
    n_steps, n_past = signal.shape[-2], len(kernel) - 1
    if past is None:
        past = signal[..., :1, :].expand(*signal.shape[:-2], n_past, -1)
    block = min(n_steps, max(n_past, 32), 256)
    joined = torch.cat([past[..., past.shape[-2] - n_past :, :], signal], -2)
    windows = nn.functional.pad(joined, (0, 0, 0, -n_steps % block))
    windows = windows.unfold(-2, block + n_past, block)
    with torch.autocast(signal.device.type, enabled=False):
        filtered = filter_matrix(kernel, block) @ windows.mT
    return filtered.flatten(-3, -2)[..., :n_steps, :]


def recent(past: Tensor, signal: Tensor) -> Tensor:
    """What takes the place of ``past`` once ``signal`` has gone by; it shares no memory."""
    n_past = past.shape[-2]
    return torch.cat([past[..., signal.shape[-2] :, :], signal[..., -n_past:, :]], -2)

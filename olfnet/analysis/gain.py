"""Input-output curves, gain and lag, as Gorur-Shandilya et al. 2017 measure them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from olfnet.analysis.filters import LinearFilter, check_pair
from olfnet.core.checks import check_count, check_range
from olfnet.core.errors import InputError


@dataclass(frozen=True)
class InputOutputCurve:
    """The mean ``response`` ``(bin,)`` at each ``projected`` stimulus; call it to interpolate."""

    projected: Tensor
    response: Tensor

    def __call__(self, projected: Tensor) -> Tensor:
        """The piecewise linear curve, which stays level beyond its ends."""
        knots, values = self.projected.to(projected), self.response.to(projected)
        right = torch.searchsorted(knots, projected.contiguous()).clamp(1, len(knots) - 1)
        share = (projected - knots[right - 1]) / (knots[right] - knots[right - 1])
        return values[right - 1].lerp(values[right], share.clamp(0, 1))


@dataclass(frozen=True)
class LinearNonlinear:
    """A filter and the curve that follows it; call it on a stimulus ``(..., time)`` to predict.

    ``gain`` is the slope of the response against the projected stimulus.
    """

    filter: LinearFilter
    curve: InputOutputCurve
    gain: float

    def __call__(self, stimulus: Tensor) -> Tensor:
        """The predicted response."""
        return self.curve(self.filter.project(stimulus))


def linear_nonlinear(
    linear: LinearFilter, stimulus: Tensor, response: Tensor, n_bins: int = 50
) -> LinearNonlinear:
    """Complete a filter to a model, from the samples ``(..., time)`` that it sees in full."""
    check_pair(stimulus, response)
    projected = linear.project(stimulus)[..., linear.valid].flatten()
    response = response[..., linear.valid].flatten()
    curve = input_output_curve(projected, response, n_bins)
    return LinearNonlinear(linear, curve, float(response_gain(projected, response)))


def input_output_curve(projected: Tensor, response: Tensor, n_bins: int = 50) -> InputOutputCurve:
    """Average all samples in ``n_bins`` equally filled bins of the projected stimulus.

    Equal values share a bin, so a stimulus that rests at one level gives fewer.
    """
    check_pair(projected, response)
    check_count("n_bins", n_bins, minimum=2)
    projected, response = projected.detach().flatten(), response.detach().flatten()
    ordered = projected.sort().values
    ranks = torch.searchsorted(ordered, projected) + torch.searchsorted(
        ordered, projected, right=True
    )
    _, bins, counts = (ranks * n_bins // (2 * len(ranks))).unique(
        return_inverse=True, return_counts=True
    )
    inputs, outputs = (
        (bins.bincount(series.double()) / counts).to(series.dtype)
        for series in (projected, response)
    )
    return InputOutputCurve(inputs, outputs)


def response_gain(projected: Tensor, response: Tensor, central: float = 1.0) -> Tensor:
    """The slope ``(...)`` of ``response`` against ``projected``, both ``(..., time)``.

    For a curve that saturates, a ``central`` share below 1 keeps only the middle of the projected
    stimulus, and so gives the slope at the midpoint.
    """
    check_pair(projected, response)
    check_range("central", central, 0, 1, "(]")
    weights = torch.ones_like(projected)
    if central < 1:
        ordered = projected.detach().sort().values
        n_cut = int((1 - central) / 2 * ordered.shape[-1])
        low, high = ordered[..., n_cut, None], ordered[..., -1 - n_cut, None]
        weights = weights * (projected >= low) * (projected <= high)
    weights = weights / weights.sum(-1, keepdim=True)
    middle = projected.median(-1, keepdim=True).values
    x, y = (v - (weights * v).sum(-1, keepdim=True) for v in (projected - middle, response))
    variance = (weights * x * x).sum(-1)
    if not (variance > 0).all():
        raise InputError("the stimulus does not vary in one of the traces, so it has no gain")
    return (weights * x * y).sum(-1) / variance


def cross_correlation(
    stimulus: Tensor, response: Tensor, dt: float, max_lag: float = 0.5
) -> tuple[Tensor, Tensor]:
    """Lags in seconds, and the correlation ``(..., lag)`` with the stimulus that much earlier."""
    check_pair(stimulus, response)
    check_range("dt", dt, 0, ends="()")
    n_steps = stimulus.shape[-1]
    check_range("max_lag", max_lag, dt, n_steps * dt / 2)
    if any((series == series[..., :1]).all(-1).any() for series in (stimulus, response)):
        raise InputError("one of the traces does not vary, so it has no correlation")
    centred = [series - series.mean(-1, keepdim=True) for series in (stimulus, response)]
    first, second = (torch.fft.rfft(x / x.norm(dim=-1, keepdim=True), 2 * n_steps) for x in centred)
    steps = torch.arange(-round(max_lag / dt), round(max_lag / dt) + 1, device=stimulus.device)
    return steps.to(stimulus.dtype) * dt, torch.fft.irfft(first.conj() * second)[..., steps]


def response_lag(stimulus: Tensor, response: Tensor, dt: float, max_lag: float = 0.5) -> Tensor:
    """Seconds ``(...)`` at which the cross-correlation is largest in size, to less than a step.

    Its sign is ignored, so an LFP, which falls as the odor rises, needs no inverting.
    """
    lags, correlation = cross_correlation(stimulus, response, dt, max_lag)
    peak = correlation.abs().argmax(-1, keepdim=True)
    if ((peak == 0) | (peak == len(lags) - 1)).any():
        raise InputError(f"the cross-correlation has no peak within max_lag={max_lag:g} s")
    before, top, after = (correlation.gather(-1, peak + shift) for shift in (-1, 0, 1))
    return (lags[peak] + dt * (before - after) / (2 * (before - 2 * top + after)))[..., 0]


def weber_exponent(means: Tensor, gains: Tensor) -> Tensor:
    """The ``k`` ``(...)`` of ``gain ~ mean^k`` along the last axis; Weber's law is -1."""
    check_range("means", means, 0, ends="()")
    check_range("gains", gains, 0, ends="()")
    if means.ndim == 0 or means.shape[-1:] != gains.shape[-1:] or len(means.unique()) < 2:
        raise InputError("an exponent needs one gain for each of at least two different means")
    x, y = (v.log() - v.log().mean(-1, keepdim=True) for v in (means, gains))
    return (x * y).sum(-1) / (x * x).sum(-1)


def r_squared(predicted: Tensor, response: Tensor) -> float:
    """``1 - squared error / variance`` over all samples: a wrong offset or scale counts against."""
    check_range("predicted", predicted)
    check_range("response", response)
    if predicted.shape != response.shape:
        raise InputError(
            f"predicted has shape {tuple(predicted.shape)}, response {tuple(response.shape)}"
        )
    predicted, response = predicted.detach().double(), response.detach().double()
    if not (variance := (response - response.mean()).square().sum()) > 0:
        raise InputError("the response does not vary, so there is nothing to explain")
    return float(1 - (predicted - response).square().sum() / variance)

"""A readout in closed form, from the class means and the covariance within classes.

With ``C`` that covariance and ``m`` a class's mean, both of centred rates ``x``, there are two
forms::

    gaussian:  logit = t (x C^-1 m - m C^-1 m / 2) + ln(prior)
    cosine:    logit = t x C^-1 m / sqrt(m C^-1 m) + ln(prior)

The first is Fisher's linear discriminant. The second looks at the direction of ``x`` alone,
which suits odors whose strength varies. The form, the ridge on ``C`` and the scale ``t`` are
those with the least cross-entropy on a validation split.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from olfnet.data.tasks.splits import hold_out
from olfnet.training.fits.scatter import Scatter

_MOST_VALIDATION_SAMPLES = 500
_PAST_THE_BEST = 1.05  # a ridge whose loss is this far above the least ends the search
_NEVER = -1e4  # the logit of a class that has no training sample


class Discriminant(NamedTuple):
    """A readout for centred rates, and what further steps need."""

    weight: Tensor
    bias: Tensor
    precondition: Callable[[Tensor], Tensor]
    """Multiplies rows by the inverse of an upper bound on the rates' covariance."""


class _Settings(NamedTuple):
    ridge: float
    cosine: bool
    scale: float


def validation_split(groups: Tensor, share: float, generator: torch.Generator) -> Tensor:
    """Mark about ``share`` of the samples, keeping each group on one side."""
    return hold_out(groups, min(share, _MOST_VALIDATION_SAMPLES / len(groups)), generator)


def discriminant(
    rates: Tensor, labels: Tensor, n_classes: int, held_out: Tensor, ridges: Sequence[float]
) -> Discriminant:
    """Choose the settings on the ``held_out`` samples, then fit to all centred ``rates``."""
    held_out = held_out & torch.isin(labels, labels[~held_out])
    means, counts = _class_means(rates[~held_out], labels[~held_out], n_classes)
    deviations = means[labels].sub_(rates)
    scatter = Scatter(deviations[~held_out])
    settings = _choose(scatter, means, counts, rates[held_out], labels[held_out], ridges)
    # Deviations from the first means overstate the scatter a little, and spare forming it anew.
    scatter.add(deviations[held_out])
    means, counts = _class_means(rates, labels, n_classes)
    n_samples = len(labels)
    directions = n_samples * scatter.solver(n_samples * settings.ridge)(means)
    weight, bias = _readout(directions, means, settings.cosine)
    scatter.add(counts.sqrt()[:, None] * means)
    solve = scatter.solver(n_samples * settings.ridge)
    return Discriminant(
        settings.scale * weight,
        settings.scale * bias + _log_prior(counts),
        lambda rows: n_samples * solve(rows),
    )


def _class_means(rates: Tensor, labels: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
    counts = torch.bincount(labels, minlength=n_classes).to(rates.dtype)
    sums = rates.new_zeros(n_classes, rates.shape[1]).index_add_(0, labels, rates)
    return sums / counts.clamp_min(1)[:, None], counts


def _log_prior(counts: Tensor) -> Tensor:
    return (counts / counts.sum()).log().clamp_min(_NEVER)


def _readout(directions: Tensor, means: Tensor, cosine: bool) -> tuple[Tensor, Tensor]:
    distance = (directions * means).sum(-1).clamp_min(1e-12)
    if cosine:
        return directions / distance.sqrt()[:, None], torch.zeros_like(distance)
    return directions, -distance / 2


def _choose(
    scatter: Scatter,
    means: Tensor,
    counts: Tensor,
    rates: Tensor,
    labels: Tensor,
    ridges: Sequence[float],
) -> _Settings:
    # Only the classes in the split compete, which bounds the cost when there are thousands.
    present, targets = labels.unique(return_inverse=True)
    if len(present) < 2:  # too few samples to tell settings apart
        return _Settings(min(1.0, max(ridges)), cosine=False, scale=1.0)
    means, log_prior, n_samples = means[present], _log_prior(counts)[present], float(counts.sum())
    candidates = []
    for ridge in sorted(ridges):
        directions = n_samples * scatter.solver(n_samples * ridge)(means)
        for cosine in (False, True):
            scores = nn.functional.linear(rates, *_readout(directions, means, cosine))
            loss, scale = _calibrate(scores, log_prior, targets)
            candidates.append((loss, _Settings(ridge, cosine, scale)))
        if min(candidates[-2:])[0] > _PAST_THE_BEST * min(candidates)[0]:
            break
    return min(candidates)[1]


def _calibrate(scores: Tensor, log_prior: Tensor, targets: Tensor) -> tuple[float, float]:
    """The least cross-entropy over the scale of the scores, and that scale."""
    spread = float(scores.std(-1).mean()) or 1.0
    # A split without errors would otherwise ask for an infinite scale.
    smoothing = 1 / (len(targets) + 2)

    def loss(log_scale: float) -> float:
        logits = torch.add(log_prior, scores, alpha=math.exp(log_scale) / spread)
        return float(nn.functional.cross_entropy(logits, targets, label_smoothing=smoothing))

    best = minimize_scalar(loss, bounds=(-3.0, 5.0), method="bounded", options={"xatol": 0.05})
    return float(best.fun), math.exp(best.x) / spread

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
from collections.abc import Sequence
from typing import NamedTuple

import torch
from scipy.optimize import minimize_scalar
from torch import Tensor, nn

from olfnet.training.covariance import Covariance

_MOST_VALIDATION_SAMPLES = 500
_NEVER = -1e4  # the logit of a class that has no training sample


class Settings(NamedTuple):
    """What the validation split decides."""

    ridge: float
    cosine: bool
    scale: float


class _Classes:
    def __init__(self, rates: Tensor, labels: Tensor, n_classes: int) -> None:
        counts = torch.bincount(labels, minlength=n_classes).to(rates.dtype)
        sums = rates.new_zeros(n_classes, rates.shape[1]).index_add_(0, labels, rates)
        self.means = sums / counts.clamp_min(1)[:, None]
        self.log_prior = (counts / len(labels)).log().clamp_min(_NEVER)
        self.within = Covariance(self.means[labels].sub_(rates))


def _readout(directions: Tensor, means: Tensor, cosine: bool) -> tuple[Tensor, Tensor]:
    distance = (directions * means).sum(-1).clamp_min(1e-12)
    if cosine:
        return directions / distance.sqrt()[:, None], torch.zeros_like(distance)
    return directions, -distance / 2


def discriminant(
    rates: Tensor, labels: Tensor, n_classes: int, settings: Settings
) -> tuple[Tensor, Tensor]:
    """Weights ``(class, kc)`` and biases for centred rates ``(sample, kc)``."""
    classes = _Classes(rates, labels, n_classes)
    directions = classes.within.solver(settings.ridge)(classes.means)
    weight, bias = _readout(directions, classes.means, settings.cosine)
    return settings.scale * weight, settings.scale * bias + classes.log_prior


def validation_split(groups: Tensor, share: float, generator: torch.Generator) -> Tensor:
    """Mark about ``share`` of the samples, keeping each group on one side."""
    names, member = groups.cpu().unique(return_inverse=True)
    share = min(share, _MOST_VALIDATION_SAMPLES / len(groups))
    rank = torch.randperm(len(names), generator=generator, device="cpu")
    return (rank < min(math.ceil(share * len(names)), len(names) - 1))[member].to(groups.device)


def choose_settings(
    rates: Tensor, labels: Tensor, n_classes: int, held_out: Tensor, ridges: Sequence[float]
) -> Settings:
    """Fit to the samples that are not ``held_out``, and judge on those that are."""
    judged = held_out & torch.isin(labels, labels[~held_out])
    if len(labels[judged].unique()) < 2:
        # Too few samples to tell settings apart: the strongest ridge is the safe one.
        return Settings(max(ridges), cosine=False, scale=1.0)
    classes = _Classes(rates[~held_out], labels[~held_out], n_classes)
    # Only the classes in the split compete, which bounds the cost when there are thousands.
    present, targets = labels[judged].unique(return_inverse=True)
    means, log_prior, samples = classes.means[present], classes.log_prior[present], rates[judged]
    candidates = []
    for ridge in ridges:
        directions = classes.within.solver(ridge)(means)
        for cosine in (False, True):
            scores = nn.functional.linear(samples, *_readout(directions, means, cosine))
            loss, scale = _calibrate(scores, log_prior, targets)
            candidates.append((loss, Settings(ridge, cosine, scale)))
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

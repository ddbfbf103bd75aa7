"""How glomerular and how sparse a set of learned weights is (Wang et al. 2021)."""

import math

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from olfnet.core.checks import check_count, check_last_axis, check_range
from olfnet.core.errors import InputError

_N_BINS = 4096  # the mixture is fitted to a histogram, at a cost that no longer grows with the KCs
_MOST_STEPS = 5000


class ThresholdError(InputError):
    """The weights do not fall into a weak and a strong group, so no threshold parts them."""


def glo_score(weight: Tensor, n_copies: int = 1) -> float:
    r"""How far each PN listens to one type of ORN alone: 1 for glomeruli, 0 for an even mix.

    $$
    \text{GloScore} = \operatorname{mean}_\text{PN} \frac{w_1 - w_2}{w_1 + w_2}
    $$

    $w_1$ and $w_2$ are a PN's two largest weights by size, after averaging over the ``n_copies``
    of each type, which are laid out as in :func:`~olfnet.data.prototype_task`. ``weight`` is
    ``(pn, receptor)``. A PN without any input scores 0.
    """
    sizes = _sizes(weight, "pn, receptor")
    check_count("n_copies", n_copies)
    n_pns, n_orns = sizes.shape
    if n_orns % n_copies or n_orns < 2 * n_copies:
        raise InputError(f"{n_orns} ORNs are not n_copies={n_copies} each of two or more types")
    second, first = np.sort(sizes.reshape(n_pns, n_copies, -1).mean(1))[:, -2:].T
    return float(np.mean((first - second) / np.where(first > 0, first + second, 1)))


def inputs_per_kc(weight: Tensor, threshold: float | None = None) -> float:
    """K: the mean number of weights above ``threshold`` in size, over the KCs that have any.

    ``weight`` is ``(kc, pn)``. Give the threshold of a pruned expansion, or 0 for sparse wiring;
    by default it is :func:`synapse_threshold`. The fly has about 7.

    Raises:
        ThresholdError: No threshold was found, or no weight is above it.
    """
    threshold = synapse_threshold(weight) if threshold is None else threshold
    check_range("threshold", threshold, 0)
    counts = (_sizes(weight, "kc, pn") > threshold).sum(-1)
    if not counts.any():
        raise ThresholdError(f"no weight is above {threshold:g}")
    return float(counts[counts > 0].mean())


def synapse_threshold(weight: Tensor) -> float:
    """The size above which a weight ``(kc, pn)`` counts as a synapse.

    Two Gaussians are fitted to ``log(|w| + 1e-10)``, starting from means of -5 and 0. The
    threshold is where, between their means, the upper one first outweighs the lower.

    Raises:
        ThresholdError: The fit did not settle, or found a single peak, as it does before
            training. Any threshold would then be arbitrary.
    """
    counts, edges = np.histogram(np.log(_sizes(weight, "kc, pn") + 1e-10), _N_BINS)
    logs = (edges[1:] + edges[:-1]) / 2
    means, densities = _two_gaussians(logs, counts / counts.sum())
    between = (means[0] <= logs) & (logs <= means[1])
    lower, upper = densities[:, between]
    if not (between.any() and lower[0] > upper[0] and upper[-1] > lower[-1] and _has_dip(counts)):
        raise ThresholdError("the weights form one peak, not a weak and a strong group")
    return math.exp(logs[between][np.argmax(upper > lower)])


def _has_dip(counts: NDArray[np.intp]) -> bool:
    """Whether a bin lies four standard errors below one on either side.

    The fit alone cannot tell: it parts the logarithms of uniform weights, which are skewed.
    """
    for n_bins in (16, 32, 64):
        coarse = counts.reshape(n_bins, -1).sum(-1)
        rim = np.minimum(np.maximum.accumulate(coarse), np.maximum.accumulate(coarse[::-1])[::-1])
        if (rim - coarse > 4 * np.sqrt(rim + coarse)).any():
            return True
    return False


def _two_gaussians(
    values: NDArray[np.float64], shares: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """By expectation-maximization: the means, ascending, and each part's log density."""
    means, variances, sizes = np.array([-5.0, 0.0]), np.ones(2), np.full(2, 0.5)
    previous = -math.inf
    for _ in range(_MOST_STEPS):
        scale = np.log(sizes) - np.log(2 * np.pi * variances) / 2
        densities = (scale - (values[:, None] - means) ** 2 / (2 * variances)).T
        total = np.logaddexp(*densities)
        if (likelihood := total @ shares) - previous < 1e-8:
            order = means.argsort()
            return means[order], densities[order]
        previous, members = likelihood, np.exp(densities - total) * shares
        sizes = members.sum(-1) + 1e-300
        means = members @ values / sizes
        variances = (members * (values - means[:, None]) ** 2).sum(-1) / sizes + 1e-6
    raise ThresholdError("the fit of two Gaussians to the weights did not settle")


def _sizes(weight: Tensor, axes: str) -> NDArray[np.float64]:
    check_last_axis("weight", weight, "inputs")
    if weight.ndim != 2 or weight.numel() == 0:
        raise InputError(f"weight must be ({axes}), got shape {tuple(weight.shape)}")
    check_range("weight", weight)
    return weight.detach().cpu().double().abs().numpy()

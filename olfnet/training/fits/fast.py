"""The default fit: a discriminant in closed form, then a few Newton steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from olfnet.circuit import SoftmaxReadout
from olfnet.core.checks import check_last_axis, check_range
from olfnet.core.errors import InputError
from olfnet.core.seeding import random_stream
from olfnet.training.fits.discriminant import discriminant, validation_split
from olfnet.training.fits.examples import Examples, chunk_size


@dataclass(frozen=True)
class FastFit:
    """A linear discriminant in closed form, then preconditioned steps on the cross-entropy.

    Where other stages train too, the preconditioner would go stale, so Adam takes the steps.

    Attributes:
        ridges: Candidates for the ridge on the covariance, in units of the mean KC variance.
        validation_share: Share of the training samples (at most 500) that picks among them.
            The readout is then fitted to all training samples.
        learning_rate: Adam's; for the readout it is relative to the size of its weights.
        validate: Hold out ``validation_share`` of the training samples from all of that, and
            score each epoch on them. By default only if a callback monitors such a score.
    """

    ridges: Sequence[float] = (1e-3, 1e-2, 1e-1, 1.0, 10.0)
    validation_share: float = 0.2
    learning_rate: float = 1e-2
    validate: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.ridges, list | tuple) or not self.ridges:
            raise InputError(f"ridges must be a list of numbers, got {self.ridges!r}")
        for ridge in self.ridges:
            check_range("each of ridges", ridge, 0, ends="()")
        check_range("validation_share", self.validation_share, 0, 1, "()")
        check_range("learning_rate", self.learning_rate, 0, ends="()")

    def n_epochs(self, n_classes: int, trains_stages: bool) -> int:
        """The number of steps, unless ``trainer.max_epochs`` is set.

        With more classes a step costs more, and adds less to the discriminant.
        """
        return 50 if trains_stages else min(max(1000 // n_classes, 1), 20)

    @torch.no_grad()
    def start(
        self, readout: nn.Module, stages: Sequence[nn.Parameter], examples: Examples
    ) -> torch.optim.Optimizer:
        """Set the readout to the discriminant, and return the optimizer that goes on from it."""
        if not isinstance(readout, SoftmaxReadout):
            raise InputError(
                f"fit=fast needs a SoftmaxReadout, not a {type(readout).__name__}; use fit=paper"
            )
        rates, labels, n_classes = examples.rates(), examples.labels, len(readout.bias)
        mean = rates.mean(0)
        rates = rates - mean
        size = float(torch.linalg.vector_norm(rates, dim=1).square().mean() / rates.shape[1]) ** 0.5
        check_range("the spread of the KC rates", size)
        size = size or 1.0
        rates /= size
        groups = examples.groups
        if groups is None:
            groups = torch.arange(len(labels), device=labels.device)
        held_out = validation_split(
            groups, self.validation_share, random_stream(examples.seed, "validation")
        )
        weight, bias, precondition = discriminant(rates, labels, n_classes, held_out, self.ridges)
        readout.weight.copy_(weight / size)
        readout.bias.copy_(bias - readout.weight @ mean)
        if stages:
            relative = self.learning_rate * float(readout.weight.square().mean().sqrt())
            optimizer = torch.optim.Adam(stages, lr=self.learning_rate)
            optimizer.add_param_group({"params": readout.parameters(), "lr": relative})
            return optimizer
        return BoundedNewton(readout, mean, lambda rows: precondition(rows) / size**2)


class BoundedNewton(torch.optim.Optimizer):
    """Newton steps with a fixed upper bound in place of the Hessian (Böhning 1992).

    The Hessian of the softmax cross-entropy is at most half the covariance of the rates, so a
    step with that matrix needs no learning rate, and cannot raise the loss.
    """

    def __init__(
        self, readout: SoftmaxReadout, mean: Tensor, solve: Callable[[Tensor], Tensor]
    ) -> None:
        super().__init__([readout.weight, readout.bias], {})
        self._mean, self._solve = mean, solve

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Take one step along the gradient of the mean cross-entropy."""
        loss = None if closure is None else closure()
        weight, bias = self.param_groups[0]["params"]
        with torch.no_grad():
            change = 2 * self._solve(weight.grad - bias.grad[:, None] * self._mean)
            weight -= change
            bias -= 2 * bias.grad - change @ self._mean
        return loss


def fit_readout(
    rates: Tensor, labels: Tensor, *, groups: Tensor | None = None, seed: int = 0
) -> SoftmaxReadout:
    """Fit a readout to ``rates`` of shape ``(sample, kc)`` by :class:`FastFit`, without Lightning.

    ``labels`` count from 0. Samples with equal ``groups`` stay on one side of the validation
    split, which ``seed`` draws.
    """
    check_last_axis("rates", rates, "KCs")
    check_range("rates", rates)
    if rates.ndim != 2 or labels.shape != rates.shape[:1] or not len(labels):
        raise InputError(
            f"rates must be (sample, kc) with a label for each sample, "
            f"got shapes {tuple(rates.shape)} and {tuple(labels.shape)}"
        )
    if labels.is_floating_point() or labels.min() < 0:
        raise InputError("labels must be whole numbers that count from 0")
    rates, labels, fit = rates.detach(), labels.long(), FastFit()
    n_classes = max(int(labels.max()) + 1, 2)
    readout = SoftmaxReadout(rates.shape[1], n_classes).to(rates)
    optimizer = fit.start(readout, [], Examples(lambda: rates, labels, groups, seed))
    n_rows = chunk_size(rates.shape[1], n_classes)
    with torch.enable_grad():
        for _ in range(fit.n_epochs(n_classes, trains_stages=False)):
            for part, targets in zip(rates.split(n_rows), labels.split(n_rows), strict=True):
                loss = nn.functional.cross_entropy(readout(part), targets, reduction="sum")
                (loss / len(labels)).backward()
            optimizer.step()
            optimizer.zero_grad()
    return readout

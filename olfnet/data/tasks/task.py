"""A classification task: labelled samples, and how they divide into training and test."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor

from olfnet.core.checks import check_range
from olfnet.core.errors import InputError


class CrossValidation(NamedTuple):
    """A further evaluation, in which the circuit is fitted anew without each fold."""

    folds: Tensor
    """The fold ``(sample,)`` in which each sample is tested, counted from 0."""
    labels: Tensor | None = None
    """Labels to use instead of the task's, as for a shuffled baseline."""


@dataclass(frozen=True)
class Task:
    """Labelled samples on the CPU.

    Attributes:
        inputs: Odors ``(sample, odorant)``, backgrounds included; or with ``recorded_at``,
            rates ``(sample, receptor)``.
        labels: Index ``(sample,)`` into ``classes``.
        classes: Names of the classes.
        is_test: Bool ``(sample,)``; the other samples train the circuit that is kept. If none
            is set, the test metrics come from ``cross_validations["test"]``.
        background: What the ORNs have adapted to, ``(sample, odorant)``.
        concentration: One number ``(sample,)`` by which accuracy is broken down.
        groups: ``(sample,)``; a validation split keeps samples with equal values together.
        recorded_at: ``"orn"`` or ``"normalization"``, if ``inputs`` are that stage's output.
        receptors: Names of the columns of recorded ``inputs``, if not the repertoire's.
        cross_validations: Further evaluations, each reported as ``<name>_accuracy`` and so on.
    """

    inputs: Tensor
    labels: Tensor
    classes: tuple[str, ...]
    is_test: Tensor
    background: Tensor | None = None
    concentration: Tensor | None = None
    groups: Tensor | None = None
    recorded_at: str | None = None
    receptors: tuple[str, ...] = ()
    cross_validations: Mapping[str, CrossValidation] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.is_test.all():
            raise InputError("the task leaves no sample to train on")
        if not self.is_test.any() and "test" not in self.cross_validations:
            raise InputError("the task leaves no sample to test on")


def random_split(n_samples: int, test_share: float, generator: torch.Generator) -> Tensor:
    """Mark a random ``test_share`` of the samples; bool ``(sample,)``."""
    check_range("test_share", test_share, 0, 1, "()")
    order = torch.randperm(n_samples, generator=generator, device=generator.device)
    return order < round(test_share * n_samples)

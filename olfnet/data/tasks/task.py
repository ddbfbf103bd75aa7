"""A classification task: labelled samples, and how they divide into training and test."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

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
        may_train: Bool ``(sample,)``; a cross-validation trains on no other samples.
        may_test: Bool ``(sample,)``; a cross-validation tests on no other samples.
        scale: The unit, or the gain, offset and floor, by which a file became ``inputs``;
            ``olfnet.predict`` reads its own file by them.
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
    may_train: Tensor | None = None
    may_test: Tensor | None = None
    scale: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.is_test.all():
            raise InputError("the task leaves no sample to train on")
        if not self.is_test.any() and "test" not in self.cross_validations:
            raise InputError("the task leaves no sample to test on")

    def folds(self, name: str) -> Iterator["Task"]:
        """For each fold of a cross-validation, the task that has it as its test split."""
        folds, labels = self.cross_validations[name]
        whole = replace(self, labels=self.labels if labels is None else labels)
        every = torch.ones_like(self.is_test)
        trains, tests = (every if may is None else may for may in (self.may_train, self.may_test))
        for fold in folds[tests].unique():
            part = replace(whole, is_test=folds == fold, cross_validations={})
            if not (kept := tests.where(part.is_test, trains)).all():
                fields = vars(part).items()
                rows: dict[str, Any] = {k: v[kept] for k, v in fields if isinstance(v, Tensor)}
                part = replace(part, **rows)
            yield part


def random_split(n_samples: int, test_share: float, generator: torch.Generator) -> Tensor:
    """Mark a random ``test_share`` of the samples; bool ``(sample,)``."""
    check_range("test_share", test_share, 0, 1, "()")
    order = torch.randperm(n_samples, generator=generator, device=generator.device)
    return order < round(test_share * n_samples)

"""One view of every task: three splits, whose samples are asked for by their index."""

import math

import torch
from torch import Tensor

from olfnet.core.checks import check_range
from olfnet.core.errors import InputError
from olfnet.core.seeding import random_stream
from olfnet.core.shuffling import shuffled
from olfnet.data.tasks.stream import Batch, Split, StreamedTask
from olfnet.data.tasks.task import Task


def hold_out(groups: Tensor, share: float, generator: torch.Generator) -> Tensor:
    """Mark ``share`` of the groups, rounded up but never all; bool ``(sample,)``."""
    names, member = groups.cpu().unique(return_inverse=True)
    rank = torch.randperm(len(names), generator=generator, device="cpu")
    return (rank < min(math.ceil(share * len(names)), len(names) - 1))[member].to(groups.device)


class Splits:
    """The training, validation and test samples of a task.

    A :class:`Task` gives ``validation_share`` of its training samples for validation, or of their
    groups if it has any. A :class:`StreamedTask` has its own, which a share of 0 leaves unused.

    Attributes:
        sizes: The number of samples in each split.
        rows: For a :class:`Task`, which of its samples are in each split.
    """

    def __init__(self, task: Task | StreamedTask, validation_share: float, seed: int) -> None:
        check_range("validation_share", validation_share, 0, 1, "[)")
        self.task = task
        self.rows: dict[Split, Tensor] = {}
        self.sizes: dict[Split, int]
        if isinstance(task, StreamedTask):
            n_validation = task.n_validation if validation_share else 0
            self.sizes = {"train": task.n_train, "validation": n_validation, "test": task.n_test}
            return
        rest = (~task.is_test).nonzero()[:, 0]
        groups = rest if task.groups is None else task.groups[rest]
        held = hold_out(groups, validation_share, random_stream(seed, "validation split"))
        if validation_share and not held.any():
            raise InputError(
                "the training samples are all of one group, so none can be held out for "
                "validation; set validation_share to 0"
            )
        test = task.is_test.nonzero()[:, 0]
        self.rows = {"train": rest[~held], "validation": rest[held], "test": test}
        self.sizes = {split: len(rows) for split, rows in self.rows.items()}

    def samples(self, split: Split, indices: Tensor) -> Batch:
        """Those samples of a split, on the CPU."""
        task = self.task
        if isinstance(task, StreamedTask):
            return task.samples(split, indices)
        whole = Batch(task.inputs, task.labels, task.background, task.concentration)
        return take(whole, self.rows[split][indices])

    def some(self, split: Split, most: int) -> Batch:
        """All samples of a split, or a random ``most`` of them that are the same each time."""
        n_samples = self.sizes[split]
        indices = torch.arange(min(n_samples, most), device="cpu")
        return self.samples(split, shuffled(indices, n_samples, 0, "some").sort().values)


def take(batch: Batch, rows: Tensor | slice) -> Batch:
    """Some samples of a batch."""
    return Batch(*(None if part is None else part[rows] for part in batch))  # type: ignore[arg-type]

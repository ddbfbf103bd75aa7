"""The training samples, passed once through the frozen front of the circuit."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import torch
from lightning import LightningDataModule
from torch import Tensor

from olfnet.circuit import STAGES, Drive
from olfnet.core.seeding import seeded_globally
from olfnet.training.assembly import Assembly
from olfnet.training.fits import Examples


class Chunk(NamedTuple):
    """Some samples at some stage of the circuit."""

    signal: Any
    background: Tensor | None
    labels: Tensor


def task_chunks(assembly: Assembly, chosen: Tensor, device: torch.device) -> Iterator[Chunk]:
    """The ``chosen`` samples of the task, as they enter the circuit."""
    task = assembly.task
    for rows in chosen.nonzero()[:, 0].split(assembly.chunk_size):
        background = None if task.background is None else task.background[rows].to(device)
        yield Chunk(task.inputs[rows].to(device), background, task.labels[rows].to(device))


class OdorData(LightningDataModule):
    """Keeps the output of the last frozen stage, ``cached_at``, on the training device.

    The chunks of an epoch add up to one full-batch gradient. Each process takes its rows of
    every chunk, and no sample is repeated to even out their numbers.
    """

    def __init__(self, assembly: Assembly) -> None:
        super().__init__()
        self.assembly = assembly
        self.is_training = ~assembly.task.is_test
        self.n_samples = int(self.is_training.sum())
        self.n_chunks = -(-self.n_samples // assembly.chunk_size)
        parameters = assembly.circuit.named_parameters()
        first = min(STAGES.index(name.split(".")[0]) for name, p in parameters if p.requires_grad)
        self.cached_at = STAGES[first - 1] if first else None
        self.chunks: list[Chunk] = []

    def setup(self, stage: str) -> None:
        """Run the frozen stages. This precedes resuming, so their noise is drawn as before."""
        assert self.trainer is not None
        device = self.trainer.strategy.root_device
        circuit = self.assembly.circuit.to(device)
        self.chunks = list(task_chunks(self.assembly, self.is_training, device))
        if self.cached_at is not None:
            outputs = self._outputs(circuit.recorded_at, self.cached_at)
            self.chunks = [
                Chunk(output, None, chunk.labels)
                for output, chunk in zip(outputs, self.chunks, strict=True)
            ]

    def _outputs(self, after: str | None, until: str) -> list[Any]:
        with torch.no_grad(), seeded_globally(self.assembly.seed, "front"):
            return [
                self.assembly.circuit.propagate(signal, background, after=after, until=until)
                for signal, background, _ in self.chunks
            ]

    def examples(self) -> Examples:
        """All training samples, for the start of a fit."""

        def rates() -> Tensor:
            parts = self._outputs(self.cached_at, "elimination")
            return parts[0] if len(parts) == 1 else torch.cat(parts)

        labels, groups = torch.cat([c.labels for c in self.chunks]), self.assembly.task.groups
        if groups is not None:
            groups = groups[self.is_training].to(labels.device)
        return Examples(rates, labels, groups, self.assembly.seed)

    def train_dataloader(self) -> Iterable[Chunk]:
        """This process's share of every chunk."""
        assert self.trainer is not None
        rows = slice(self.trainer.global_rank, None, self.trainer.world_size)
        return _Epoch([_take(chunk, rows) for chunk in self.chunks])


class _Epoch:
    """Lightning would take a plain list for several loaders."""

    def __init__(self, chunks: list[Chunk]) -> None:
        self._chunks = chunks

    def __iter__(self) -> Iterator[Chunk]:
        return iter(self._chunks)

    def __len__(self) -> int:
        return len(self._chunks)


def _take(value: Any, rows: slice) -> Any:
    if isinstance(value, Chunk | Drive):
        return type(value)(*(_take(part, rows) for part in value))
    return None if value is None else value[rows]

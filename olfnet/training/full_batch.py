"""The training samples of a full-batch fit, passed once through the fixed front of the circuit."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.utils._pytree import tree_map_only

from olfnet.circuit import STAGES, Circuit
from olfnet.core.shuffling import shuffled
from olfnet.data.tasks.stream import Batch, StreamedTask
from olfnet.data.tasks.task import Task
from olfnet.training.batch_norm import batch_norms
from olfnet.training.datamodule import TaskData
from olfnet.training.randomness import is_repeatable

_N_PROBES = 4


class FullBatchData(TaskData):
    """Chunks that add up to one gradient for each epoch, kept on the training device.

    They are kept as the output of the last stage up to which nothing trains or is random.
    """

    def __init__(
        self, task: Task | StreamedTask, chunk_size: int, validation_share: float, seed: int
    ) -> None:
        super().__init__(task, chunk_size, validation_share=validation_share, seed=seed)
        self.chunks: list[Batch] = []
        self._is_mixed = False

    def setup(self, stage: str) -> None:
        """Any number of processes can share the chunks."""

    def training_batches(self, epoch: int, first: int = 0) -> Iterator[Batch]:
        """This process's share of every chunk."""
        return iter(self.chunks[first:])

    def indices(self) -> list[Tensor]:
        """The training samples of each chunk."""
        order = torch.arange(self.n_samples, device="cpu")
        if self._is_mixed:
            order = shuffled(order, self.n_samples, self.seed, "chunks")
        return list(order.split([self.n_samples_in(i, i + 1) for i in range(self.n_batches)]))

    @torch.no_grad()
    def keep(self, circuit: Circuit, device: torch.device) -> None:
        """Run the fixed front on this process's samples."""
        # A task's samples come class by class, which would give each chunk other statistics.
        self._is_mixed = self.n_batches > 1 and bool(batch_norms(circuit))
        self.enters_after = self._last_fixed_stage(circuit, device)
        rank, n_processes = self._place
        self.chunks = [
            self._passed(circuit, self._samples("train", rows[rank::n_processes]), device)
            for rows in self.indices()
        ]

    def whole_chunks(self, circuit: Circuit, device: torch.device) -> Iterator[Batch]:
        """The chunks of all processes, for a start in closed form."""
        if self._place[1] == 1:
            return iter(self.chunks)
        chunks = (self._samples("train", rows) for rows in self.indices())
        return (self._passed(circuit, chunk, device) for chunk in chunks)

    def _passed(self, circuit: Circuit, batch: Batch, device: torch.device) -> Batch:
        signal, labels, background, _ = on_device(batch, device)
        if self.enters_after == self.task.recorded_at:
            return Batch(signal, labels, background)
        assert self.enters_after is not None
        with torch.no_grad():
            passed = circuit.propagate(
                signal, background, after=self.task.recorded_at, until=self.enters_after
            )
        return Batch(passed, labels)

    def _last_fixed_stage(self, circuit: Circuit, device: torch.device) -> str | None:
        last = self.task.recorded_at
        probes = self.splits.some("train", _N_PROBES)
        signal, _, background, _ = on_device(probes, device)
        for name in STAGES[0 if last is None else STAGES.index(last) + 1 : -1]:
            if (stage := getattr(circuit, name)) is None:
                continue
            inputs = (signal, background) if name == "orn" else (signal,)
            trains = any(parameter.requires_grad for parameter in stage.parameters())
            if trains or not is_repeatable(stage, *inputs):
                break
            last, signal = name, stage(*inputs)
        return last


def on_device(batch: Batch, device: torch.device) -> Batch:
    """A batch with its tensors on ``device``."""
    moved: Any = tree_map_only(Tensor, lambda tensor: tensor.to(device), batch)
    return moved

"""The circuit as a Lightning module."""

import contextlib
import math
import time
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn

from olfnet.core.errors import InputError
from olfnet.core.seeding import seeded_globally
from olfnet.storage.checkpoint import describe
from olfnet.training.assembly import Assembly
from olfnet.training.datamodule import Chunk, OdorData
from olfnet.training.fits import BoundedNewton


class Classifier(LightningModule):
    """One full-batch step on the cross-entropy in each epoch.

    ``history`` has the training loss and accuracy that each step started from.
    """

    def __init__(self, assembly: Assembly) -> None:
        super().__init__()
        self.assembly, self.circuit, self.data = assembly, assembly.circuit, OdorData(assembly)
        self.stage_parameters = [
            parameter
            for name, parameter in self.circuit.named_parameters()
            if parameter.requires_grad and not name.startswith("readout.")
        ]
        self.history: list[dict[str, float]] = []
        self.start_clock()

    def start_clock(self) -> None:
        """Count :attr:`seconds` from now."""
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Time spent on this fit, that before an interruption included."""
        return time.perf_counter() - self._started

    def setup(self, stage: str) -> None:
        """Set where the fit starts; a checkpoint is read after this, and takes its place."""
        self._optimizer = self.assembly.fit.start(
            self.circuit.readout, self.stage_parameters, self.data.examples()
        )
        for module in self.circuit.children():
            module.train(any(parameter.requires_grad for parameter in module.parameters()))

    def configure_optimizers(self) -> torch.optim.Optimizer:
        """The fit's optimizer."""
        return self._optimizer

    def on_train_epoch_start(self) -> None:
        """Clear the epoch's sums of the loss and of correct answers."""
        self._sums = torch.zeros(2, device=self.device)

    def training_step(self, chunk: Chunk, index: int) -> Tensor:
        """The chunk's part of the loss, scaled to undo the means over chunks and processes."""
        with contextlib.ExitStack() as stack:
            if isinstance(self._optimizer, BoundedNewton):
                # The preconditioner would magnify the rounding errors of half precision.
                stack.enter_context(torch.autocast(self.device.type, enabled=False))
            purpose = f"step {self.current_epoch} {index} {self.global_rank}"
            stack.enter_context(seeded_globally(self.assembly.seed, purpose))
            logits = self.circuit.propagate(
                chunk.signal, chunk.background, after=self.data.cached_at
            )
            loss = nn.functional.cross_entropy(logits, chunk.labels, reduction="sum")
        self._sums += torch.stack([loss.detach(), (logits.argmax(-1) == chunk.labels).sum()])
        return loss * (self.data.n_chunks * self.trainer.world_size / self.data.n_samples)

    def on_train_epoch_end(self) -> None:
        """Record the epoch. ``self.log`` costs more than a small step, so it waits for a reader."""
        sums = self.trainer.strategy.reduce(self._sums, reduce_op="sum")
        loss, accuracy = (sums / self.data.n_samples).tolist()
        if not math.isfinite(loss):
            raise InputError(
                f"the loss is {loss} in epoch {self.current_epoch}: a stage gives NaN or infinity, "
                "or fit.learning_rate is too high"
            )
        scores = {"train_loss": loss, "train_accuracy": accuracy}
        self.history.append({"epoch": self.current_epoch, **scores})
        if self.trainer.loggers or self.trainer.early_stopping_callbacks:
            self.log_dict(scores)

    def _fingerprint(self) -> list[float]:
        task = self.assembly.task
        weight = torch.arange(1, len(task.labels) + 1, dtype=torch.float64, device="cpu")
        columns = (task.inputs.flatten(1).sum(-1), task.labels, task.is_test)
        return [float(weight @ column.double()) for column in columns]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what rebuilds the circuit, and what a resumed run needs."""
        checkpoint.update(describe(self.circuit, self.assembly.blueprints))
        checkpoint.update(history=self.history, seconds=self.seconds, task=self._fingerprint())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Go on with the history and the clock, if the samples are the same."""
        pairs = zip(checkpoint["task"], self._fingerprint(), strict=True)
        if not all(math.isclose(before, now, rel_tol=1e-6) for before, now in pairs):
            raise InputError("the samples have changed since this run began; choose a new run_dir")
        self.history = checkpoint["history"]
        self._started -= checkpoint["seconds"]

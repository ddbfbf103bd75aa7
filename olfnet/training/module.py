"""The circuit as a Lightning module."""

import itertools
import math
import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from functools import partial
from typing import Any, Literal

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim.lr_scheduler import ReduceLROnPlateau

from olfnet.circuit import Circuit
from olfnet.core.checks import check_choice, trusted_input
from olfnet.core.errors import InputError
from olfnet.data.tasks.stream import Batch
from olfnet.training.batch_norm import batch_norms, gathering_statistics, share_statistics
from olfnet.training.datamodule import TaskData
from olfnet.training.full_batch import FullBatchData, on_device
from olfnet.training.randomness import Draws
from olfnet.training.scoring import LossAndAccuracy, summing_dtype

_STATISTICS_SAMPLES = 2**13


class Classifier(LightningModule):
    """Trains every parameter of a circuit that requires a gradient, on the cross-entropy.

    It logs ``train_loss``, ``val_loss`` and ``test_loss``, and each ``_accuracy``, once an epoch.
    It takes a :class:`TaskData`, or your own loaders of ``(signal, labels[, background])``.

    - All stages are in training mode in a step, whether or not they have parameters that train.
      Random ones draw afresh in every step, from the ``seed``.
    - After each step, parameters are put back into their valid ranges.
    - Batch norm sees the batch of all processes. Before a validation, and after an epoch, its
      running statistics are taken anew from up to 8,192 training samples of a ``TaskData``.

    Args:
        optimizer: Makes the optimizer from the parameters, as ``partial(torch.optim.SGD, lr=0.1)``
            does. By default Adam at 1e-3.
        scheduler: Makes a scheduler of the learning rate from the optimizer.
        interval: Whether that steps after each ``"epoch"`` or each ``"step"``.
        monitor: What a ``ReduceLROnPlateau`` watches.
        compile: Run the training step through ``torch.compile``.

    Attributes:
        history: A row for each epoch. The training scores are means over its batches, each taken
            before its step.
    """

    def __init__(
        self,
        circuit: Circuit,
        optimizer: Callable[[list[nn.Parameter]], torch.optim.Optimizer] | None = None,
        scheduler: Callable[[torch.optim.Optimizer], Any] | None = None,
        *,
        interval: Literal["epoch", "step"] = "epoch",
        monitor: str = "val_loss",
        seed: int = 0,
        compile: bool = False,
    ) -> None:
        super().__init__()
        if not isinstance(circuit, Circuit):
            raise InputError(f"circuit must be a Circuit, got a {type(circuit).__name__}")
        if isinstance(optimizer, torch.optim.Optimizer):
            raise InputError("optimizer must make one, as partial(torch.optim.Adam, lr=1e-3) does")
        check_choice("interval", interval, ("epoch", "step"))
        self.circuit, self.seed, self.is_compiled = circuit, seed, compile
        self.make_optimizer, self.make_scheduler = optimizer, scheduler
        self.interval, self.monitor = interval, monitor
        self.history: list[dict[str, float]] = []
        self._sums = torch.zeros(3, dtype=torch.float64, device="cpu")
        self.validated: dict[str, float] = {}
        self._norms: list[Any] = []
        self._is_new_batch = False
        self._infinities: dict[str, Tensor] = {}

    def forward(self, signal: Tensor, background: Tensor | None = None) -> Tensor:
        """Logits for odors, or for rates where the task or the circuit has ``recorded_at``."""
        after = self.circuit.recorded_at if self._data is None else self._data.task.recorded_at
        return self.circuit.propagate(signal, background, after=after)

    @property
    def _data(self) -> TaskData | None:
        data = getattr(self._trainer, "datamodule", None)
        return data if isinstance(data, TaskData) else None

    def setup(self, stage: str) -> None:
        """Put the stages into training mode: a circuit that was loaded is not."""
        self.draws, self._settled_at = Draws(self.circuit, self.seed), -1
        if stage != "fit":
            return
        self._norms = batch_norms(self.set_training_mode())
        if self._norms and self._data is not None and self._data.n_samples_in(0, 1) < 2:
            raise InputError("batch norm needs a batch_size of at least 2")
        self._loss = torch.compile(_summed_loss) if self.is_compiled else _summed_loss

    def set_training_mode(self) -> Circuit:
        """The circuit, in the mode of a training step."""
        return self.circuit.train()

    def configure_optimizers(self) -> Any:
        """The optimizer, with its scheduler if there is one."""
        parameters = [p for p in self.circuit.parameters() if p.requires_grad]
        if not parameters:
            raise InputError("no parameter trains; call requires_grad_() on the stages that should")
        fused = can_fuse(self.trainer.gradient_clip_val, self.trainer.precision)
        optimizer = (self.make_optimizer or partial(torch.optim.Adam, fused=fused))(parameters)
        if isinstance(optimizer, torch.optim.LBFGS) and self.trainer.accumulate_grad_batches > 1:
            raise InputError("L-BFGS evaluates one batch many times, and cannot accumulate several")
        if self.make_scheduler is None:
            return optimizer
        config = {"scheduler": self.make_scheduler(optimizer), "interval": self.interval}
        if isinstance(config["scheduler"], ReduceLROnPlateau):
            # It steps in on_train_epoch_end: Lightning skips it in an epoch that was resumed.
            config.update(monitor=self.monitor, interval="epoch", frequency=sys.maxsize)
        return {"optimizer": optimizer, "lr_scheduler": config}

    def on_train_start(self) -> None:
        """Share batch norm's statistics among the processes."""
        share_statistics(self._norms, self.trainer.world_size > 1)
        self._sums = self._sums.to(self.device, summing_dtype(self.device))
        named = self.named_parameters()
        self._infinities = {name: p.detach().clone() for name, p in named if p.isinf().any()}

    def on_train_end(self) -> None:
        """Leave the layers as they were."""
        share_statistics(self._norms, False)
        self._restore_infinities(self.state_dict())

    def _restore_infinities(self, state: dict[str, Any]) -> None:
        """An open bound or an absent affinity is infinite; averaging weights makes it NaN."""
        for name, before in self._infinities.items():
            before = before.to(state[name])
            state[name].copy_(before.where(before.isinf(), state[name]))

    def training_step(self, batch: Batch, index: int) -> Tensor:
        """The batch's part of the mean loss over all batches and processes that share a step."""
        data, trainer, batch = self._data, self.trainer, Batch(*batch)
        after = self.circuit.recorded_at if data is None else data.enters_after
        occasion = f"step {trainer.current_epoch} {index} {trainer.global_rank}"
        # A TaskData has checked its samples; a user's loader or stage may give anything.
        guards = trusted_input() if data is not None and self.draws.is_built_in else nullcontext()
        with self.draws.on(occasion, self.device), guards:
            loss, n_correct = self._loss(self.circuit, batch, after)
        self._step_sums = loss.detach(), n_correct, len(batch.labels)
        if data is None:
            return loss / len(batch.labels)
        n_batches = trainer.accumulate_grad_batches
        first = index - index % n_batches
        n_samples = data.n_samples_in(
            first, int(min(first + n_batches, trainer.num_training_batches))
        )
        return loss * (n_batches * trainer.world_size / n_samples)

    def on_after_backward(self) -> None:
        """Count a batch once, though L-BFGS evaluates it many times."""
        if self._is_new_batch:
            self._is_new_batch = False
            for total, part in zip(self._sums, self._step_sums, strict=True):
                total += part

    def on_train_batch_start(self, batch: Any, index: int) -> None:
        """Begin the epoch's sums; a resumed epoch has no ``on_train_epoch_start``."""
        self._is_new_batch = True
        if index == 0:
            self._sums.zero_()
            self.validated = {}

    def optimizer_step(self, *arguments: Any, **options: Any) -> None:
        """Take the step, and put the parameters back into their ranges."""
        super().optimizer_step(*arguments, **options)
        self.circuit.constrain()

    def on_train_epoch_end(self) -> None:
        """Record the epoch."""
        loss, n_correct, n_samples = self._epoch_sums()
        scores = {"train_loss": loss / n_samples, "train_accuracy": n_correct / n_samples}
        scores = {name: float(f"{value:.7g}") for name, value in scores.items()}
        row = {"epoch": self.current_epoch, **scores, **self.validated}
        if self.make_scheduler is not None:
            row["learning_rate"] = self.trainer.optimizers[0].param_groups[0]["lr"]
        self.history.append(row)
        self.report(scores)
        self._settle_statistics()
        for config in self.trainer.lr_scheduler_configs:
            if isinstance(config.scheduler, ReduceLROnPlateau):
                self._step_on_plateau(config.scheduler, row)

    def _step_on_plateau(self, scheduler: ReduceLROnPlateau, row: dict[str, float]) -> None:
        known: dict[str, Any] = {**self.trainer.callback_metrics, **row}
        if self.monitor in ("val_loss", "val_accuracy") and self.trainer.enable_validation:
            known = {self.monitor: None, **row}  # not every epoch need be validated
        if self.monitor not in known:
            raise InputError(f"the scheduler monitors {self.monitor!r}, which is not logged")
        if (value := known[self.monitor]) is not None:
            scheduler.step(float(value))

    def _epoch_sums(self) -> list[float]:
        """The sums of all processes so far; an error if the fit has broken down."""
        sums = self._sums.clone()
        if self.trainer.world_size > 1:
            sums = self.trainer.strategy.reduce(
                sums.to(self.trainer.strategy.root_device), None, "sum"
            )
        totals: list[float] = sums.tolist()
        if not math.isfinite(totals[0]):
            raise self._breakdown(f"the loss is {totals[0]}")
        return totals

    def _breakdown(self, finding: str) -> InputError:
        return InputError(
            f"{finding} in epoch {self.current_epoch}: a stage gives NaN or infinity, "
            "or the learning rate is too high"
        )

    def report(self, scores: dict[str, float]) -> None:
        """Give scores to the loggers, and to the callbacks that monitor them."""
        # Lightning would hand them to the loggers only after the epoch's checkpoint.
        for logger in self.loggers:
            step = max(self.global_step - 1, 0)
            logger.log_metrics({**scores, "epoch": self.current_epoch}, step)
        self.log_dict(scores, prog_bar=True, logger=False, rank_zero_only=True)

    @torch.no_grad()
    def _settle_statistics(self) -> None:
        data = self._data
        if not self._norms or data is None or self._settled_at == self.global_step:
            return
        self._settled_at = self.global_step
        batches: Iterable[Batch] = data.training_batches(0)
        if not isinstance(data, FullBatchData):
            n_batches = min(_STATISTICS_SAMPLES, data.n_samples) // data.batch_size
            batches = itertools.islice(batches, max(n_batches, 1))
        occasion = f"statistics {self.global_rank}"
        with gathering_statistics(self._norms), self.draws.on(occasion, self.device):
            for batch in batches:
                signal, _, background, _ = on_device(batch, self.device)
                self.circuit.propagate(signal, background, after=data.enters_after)

    def on_validation_model_eval(self) -> None:
        """Settle batch norm's statistics, while the stages are still in training mode."""
        if self.trainer.state.fn == "fit" and not self.trainer.sanity_checking:
            self._settle_statistics()
        super().on_validation_model_eval()

    def on_validation_epoch_start(self) -> None:
        """Begin a new count."""
        self._restore_infinities(self.state_dict())
        self.tally = LossAndAccuracy(self.device, shared=self.trainer.world_size > 1)

    on_test_epoch_start = on_validation_epoch_start

    def validation_step(self, batch: Batch, index: int) -> None:
        """Score a batch."""
        self.score(batch, "validation", index)

    def test_step(self, batch: Batch, index: int) -> None:
        """Score a batch."""
        self.score(batch, "test", index)

    def score(self, batch: Batch, split: str, index: int) -> Tensor:
        """Count a batch, in full precision as the circuit is stored; return its logits."""
        batch = Batch(*batch)
        with (
            self.draws.on(f"{split} {index} {self.global_rank}", self.device),
            torch.autocast(self.device.type, enabled=False),
        ):
            logits = self(batch.signal, batch.background)
        self.tally.update(logits, batch.labels)
        return logits

    def on_validation_epoch_end(self) -> None:
        """Log ``val_loss`` and ``val_accuracy``."""
        scores = self.scores("val")
        if not self.trainer.sanity_checking:
            self.validated = scores
            self.report(scores)

    def on_test_epoch_end(self) -> None:
        """Log ``test_loss`` and ``test_accuracy``."""
        self.report(self.scores("test"))

    def scores(self, prefix: str) -> dict[str, float]:
        """The loss and the accuracy of what was counted."""
        loss, accuracy = self.tally.compute().tolist()
        if not math.isfinite(loss):
            raise self._breakdown(f"{prefix}_loss is {loss}")
        return {f"{prefix}_loss": float(f"{loss:.7g}"), f"{prefix}_accuracy": round(accuracy, 6)}

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add the history; refuse to put a broken circuit in the place of a good one."""
        epoch = {"sums": self._epoch_sums(), "validated": self.validated}
        self._restore_infinities(state := checkpoint["state_dict"])
        for name, _ in self.circuit.named_parameters():
            if state[f"circuit.{name}"].isnan().any():
                raise self._breakdown(f"{name} is NaN")
        checkpoint.update(history=self.history, this_epoch=epoch)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Go on with the history, and with the epoch's sums."""
        self.history = checkpoint.get("history", [])
        if (epoch := checkpoint.get("this_epoch")) and self.global_rank == 0:
            self._sums = torch.tensor(epoch["sums"], dtype=torch.float64, device="cpu")
        self.validated = epoch["validated"] if epoch else {}
        if "loops" in checkpoint:
            _close_the_epoch(checkpoint["loops"]["fit_loop"])


def can_fuse(gradient_clip_val: float | None, precision: Any) -> bool:
    """Whether an optimizer may be fused: Lightning cannot clip the scaled gradients of one."""
    return not (gradient_clip_val and "mixed" in str(precision))


def _summed_loss(circuit: Circuit, batch: Batch, after: str | None) -> tuple[Tensor, Tensor]:
    logits = circuit.propagate(batch.signal, batch.background, after=after)
    loss = nn.functional.cross_entropy(logits, batch.labels, reduction="sum")
    return loss, (logits.argmax(-1) == batch.labels).sum()


def _close_the_epoch(loop: dict[str, Any]) -> None:
    """Mark as complete an epoch that was saved at its end.

    Under ``max_steps``, Lightning would enter it again and end it a second time.
    """
    epochs, batches = loop["epoch_progress"], loop["epoch_loop.batch_progress"]
    if epochs["current"]["processed"] == epochs["current"]["started"]:
        for counts in (epochs["current"], epochs["total"]):
            counts["completed"] = counts["processed"]
        batches.update(current=dict.fromkeys(batches["current"], 0), is_last_batch=False)

"""The Lightning module of a run: it starts as its fit says, and its checkpoints rebuild it."""

import contextlib
import math
import time
from typing import Any

import torch
from torch import Tensor

from olfnet.circuit import STAGES, Circuit
from olfnet.core.errors import InputError
from olfnet.data.tasks.stream import Batch, StreamedTask
from olfnet.storage.checkpoint import describe
from olfnet.training.assembly import Assembly, check_full_batch
from olfnet.training.batch_norm import batch_norms
from olfnet.training.datamodule import TaskData
from olfnet.training.fits import BoundedNewton, Examples, MinibatchFit
from olfnet.training.full_batch import FullBatchData, on_device
from olfnet.training.module import Classifier
from olfnet.training.randomness import Draws
from olfnet.training.scoring import Answers, answers_to, pool

_TUNING_SAMPLES, _FINGERPRINT_SAMPLES = 2**13, 64


class Fitting(Classifier):
    """A :class:`Classifier` of an assembly, with its data module.

    Attributes:
        answers: Those of all processes, after a test.
        has_readers: Whether a callback monitors scores; ``self.log`` costs more than a small step.
    """

    def __init__(self, assembly: Assembly, validation_share: float, **options: Any) -> None:
        super().__init__(assembly.circuit, seed=assembly.seed, **options)
        self.assembly, self.has_readers = assembly, True
        task, fit, seed = assembly.task, assembly.fit, assembly.seed
        self.data: TaskData
        scored = min(assembly.chunk_size, 2**10)  # whatever the fit, so that noise falls alike
        if isinstance(fit, MinibatchFit):
            self.data = TaskData(
                task,
                fit.batch_size,
                validation_share=validation_share,
                seed=seed,
                num_workers=fit.num_workers,
                evaluation_batch_size=scored,
            )
        else:
            self.data = FullBatchData(task, assembly.chunk_size, validation_share, seed)
            self.data.evaluation_batch_size = scored
        self._optimizer: torch.optim.Optimizer | None = None
        self.start_clock()

    def __getstate__(self) -> dict[str, Any]:
        """Without the samples and their trainer: callbacks that average weights copy the module."""
        return {k: v for k, v in super().__getstate__().items() if k not in ("data", "assembly")}

    def start_clock(self) -> None:
        """Count :attr:`seconds` from now."""
        self._started = time.perf_counter()

    @property
    def seconds(self) -> float:
        """Time spent on this fit, that before an interruption included."""
        return time.perf_counter() - self._started

    def set_training_mode(self) -> Circuit:
        """The circuit in training mode; a frozen stage from ``init`` keeps its statistics."""
        self.circuit.train()
        for stage in map(self.circuit.get_submodule, self.assembly.inherited):
            if not any(parameter.requires_grad for parameter in stage.parameters()):
                for layer in batch_norms(stage):
                    layer.eval()
        return self.circuit

    def setup(self, stage: str) -> None:
        """Set where the fit starts; a checkpoint is read after this, and takes its place."""
        super().setup(stage)
        if stage != "fit":
            return
        device, data = self.trainer.strategy.root_device, self.data
        self.circuit.to(device)
        self.tune(device)
        if not isinstance(data, FullBatchData):
            self.check_first_batch(device)
            return
        check_full_batch(data.task, self.assembly.n_kcs, device)
        with self.draws.on("start", device):
            data.keep(self.circuit, device)
            self._check_chunks(data)
        with self.draws.on("start", device):
            parameters = self.assembly.stage_parameters
            self._optimizer = self.assembly.fit.start(
                self.circuit.readout, parameters, self._examples(data, device)
            )

    @torch.no_grad()
    def tune(self, device: torch.device) -> None:
        """Let each stage that can, adjust itself to its input, without labels."""
        circuit, after = self.circuit, self.data.task.recorded_at
        for position in range(0 if after is None else STAGES.index(after) + 1, len(STAGES)):
            stage = getattr(circuit, STAGES[position])
            if hasattr(stage, "tune") and STAGES[position] not in self.assembly.inherited:
                some = self.data.splits.some("train", _TUNING_SAMPLES)
                signal, _, background, _ = on_device(some, device)
                with Draws(circuit, self.seed).on("tuning", device):
                    if position:
                        until = STAGES[position - 1]
                        signal = circuit.propagate(signal, background, after=after, until=until)
                    stage.tune(circuit, signal)

    @torch.no_grad()
    def check_first_batch(self, device: torch.device) -> None:
        """Pass samples through the ORNs with their guards on, which find an overflow."""
        if self.data.task.recorded_at is None:
            some = self.data.splits.some("train", self.data.evaluation_batch_size)
            signal, _, background, _ = on_device(some, device)
            with self.draws.on("check", device):
                self.circuit.propagate(signal, background, until="orn")

    @torch.no_grad()
    def _check_chunks(self, data: FullBatchData) -> None:
        """Pass what is kept through the next stage, while its guards are on."""
        position = 0 if data.enters_after is None else STAGES.index(data.enters_after) + 1
        until = next(name for name in STAGES[position:] if getattr(self.circuit, name) is not None)
        for signal, _, background, _ in data.chunks if until != "readout" else ():
            self.circuit.propagate(signal, background, after=data.enters_after, until=until)

    def _examples(self, data: FullBatchData, device: torch.device) -> Examples:
        @torch.no_grad()
        def rates() -> Tensor:
            parts = [
                self.circuit.propagate(
                    chunk.signal, chunk.background, after=data.enters_after, until="elimination"
                )
                for chunk in data.whole_chunks(self.circuit, device)
            ]
            return parts[0] if len(parts) == 1 else torch.cat(parts)

        task, indices, groups = data.task, data.indices(), None
        if isinstance(task, StreamedTask):
            labels = torch.cat([task.samples("train", part).labels for part in indices])
        else:
            rows = data.splits.rows["train"][torch.cat(indices)]
            labels = task.labels[rows]
            groups = None if task.groups is None else task.groups[rows].to(device)
        return Examples(rates, labels.to(device), groups, self.seed)

    def configure_optimizers(self) -> Any:
        """The fit's own optimizer, if it has one."""
        if isinstance(self.assembly.fit, MinibatchFit):
            return super().configure_optimizers()
        # A fit that is complete from its start takes no step, but Lightning wants an optimizer.
        return self._optimizer or torch.optim.SGD(self.circuit.readout.parameters(), lr=0.0)

    def training_step(self, batch: Batch, index: int) -> Tensor:
        """As the classifier's; Newton's preconditioner would magnify half precision's errors."""
        is_newton = isinstance(self._optimizer, BoundedNewton)
        with (
            torch.autocast(self.device.type, enabled=False)
            if is_newton
            else contextlib.nullcontext()
        ):
            return super().training_step(batch, index)

    def log_dict(self, *arguments: Any, **options: Any) -> None:
        """Log, if anything would read it."""
        if self.has_readers:
            super().log_dict(*arguments, **options)

    def on_test_start(self) -> None:
        """Begin to collect answers."""
        self._answers: list[Answers] = []

    def test_step(self, batch: Batch, index: int) -> None:
        """Keep what the scores need of a batch."""
        logits = self.score(batch, "test", index)
        if not logits.isfinite().all():
            raise InputError("the trained circuit gives NaN or infinity for a test sample")
        self._answers.append(answers_to(batch, logits))

    def on_test_epoch_end(self) -> None:
        """Gather the answers; the run logs their scores."""
        parts: list[Any] = [pool(self._answers)] * self.trainer.world_size
        if len(parts) > 1:
            torch.distributed.all_gather_object(parts, parts[0])
        self.answers = pool(parts)
        self.log_dict(self.scores("test"), logger=False, rank_zero_only=True)

    def _fingerprint(self) -> list[float]:
        task = self.assembly.task
        if isinstance(task, StreamedTask):
            some = self.data.splits.some("train", _FINGERPRINT_SAMPLES)
            columns = [some.signal.flatten(1).sum(-1), some.labels]
            columns.append(torch.full_like(some.labels, task.n_train))
        else:
            columns = [task.inputs.flatten(1).sum(-1), task.labels, task.is_test]
        weight = torch.arange(1, len(columns[0]) + 1, dtype=torch.float64, device="cpu")
        return [float(weight @ column.double()) for column in columns]

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Add what rebuilds the circuit, and what a resumed run needs."""
        super().on_save_checkpoint(checkpoint)
        checkpoint.update(describe(self.circuit, self.assembly.blueprints))
        checkpoint.update(seconds=self.seconds, task=self._fingerprint())

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        """Go on with the clock, if the samples are the same."""
        pairs = zip(checkpoint["task"], self._fingerprint(), strict=True)
        if not all(math.isclose(before, now, rel_tol=1e-6) for before, now in pairs):
            raise InputError("the samples have changed since this run began; choose a new run_dir")
        super().on_load_checkpoint(checkpoint)
        self._started -= checkpoint["seconds"]

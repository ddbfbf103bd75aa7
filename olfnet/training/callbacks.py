"""What olfnet adds to Lightning's loop: safe checkpoints, a clean stop, and a progress bar."""

import logging
import signal
import threading
import time
from pathlib import Path
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins import CheckpointIO
from tqdm import tqdm

from olfnet.core.progress import bar_style
from olfnet.storage.checkpoint import read_checkpoint, write_checkpoint
from olfnet.storage.run_files import LAST


class RunCheckpointIO(CheckpointIO):
    """Writes atomically within the run folder, where Lightning would stage in TMPDIR."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder

    def save_checkpoint(self, checkpoint: dict[str, Any], path: Any, *_: Any, **__: Any) -> None:
        """Store the run's last checkpoint."""
        write_checkpoint(checkpoint, self.folder)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        """Read a checkpoint, verifying its checksums."""
        return read_checkpoint(Path(path))

    def remove_checkpoint(self, path: Any) -> None:
        """Keep it: a run has two at most."""


class PeriodicCheckpoint(Checkpoint):
    """Saves after an epoch once ``seconds`` have passed, and after SIGTERM, on which it exits."""

    def __init__(self, folder: Path, seconds: float) -> None:
        self.path, self.seconds = folder / LAST, seconds
        self._saved_at, self._terminated = time.monotonic(), False

    def on_fit_start(self, trainer: Trainer, module: LightningModule) -> None:
        """Take SIGTERM over from Lightning, which would exit with 0 and save nothing."""
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, lambda *_: setattr(self, "_terminated", True))

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Save or stop if any process wants to, since all must do so together."""
        wishes = [time.monotonic() - self._saved_at >= self.seconds, self._terminated]
        votes = torch.tensor(wishes, dtype=torch.float32, device=module.device)
        due, terminated = trainer.strategy.reduce(votes, reduce_op="sum").tolist()
        if due or terminated:
            self.save(trainer)
        if terminated:
            if trainer.is_global_zero:
                logging.getLogger("olfnet").warning(
                    "\nStopped by SIGTERM and saved; to go on, repeat the command with run_dir=%s",
                    self.path.parents[1],
                )
            raise SystemExit(128 + signal.SIGTERM)

    def save(self, trainer: Trainer) -> None:
        """Write a checkpoint now."""
        trainer.save_checkpoint(self.path, weights_only=False)
        self._saved_at = time.monotonic()


class EpochBar(Callback):
    """One bar over all epochs, on stderr; Lightning's draws one an epoch, on stdout."""

    def on_train_start(self, trainer: Trainer, module: LightningModule) -> None:
        """Open the bar."""
        self._bar = tqdm(
            desc="fit",
            unit="epoch",
            initial=trainer.current_epoch,
            total=trainer.max_epochs,
            disable=not trainer.is_global_zero,
            **bar_style(),
        )

    def on_train_epoch_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Advance it."""
        self._bar.update()

    def on_train_end(self, trainer: Trainer, module: LightningModule) -> None:
        """Close it."""
        self._bar.close()

    def on_exception(self, trainer: Trainer, module: LightningModule, error: BaseException) -> None:
        """Close it, so that the message stands on a line of its own."""
        if hasattr(self, "_bar"):
            self._bar.close()

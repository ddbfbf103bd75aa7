"""Setting up Lightning's trainer, and running one fit with it."""

import inspect
import logging
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch
from lightning import Trainer
from lightning.fabric.plugins.environments.cluster_environment import ClusterEnvironment
from lightning.fabric.plugins.environments.lightning import LightningEnvironment
from lightning.fabric.plugins.environments.slurm import SLURMEnvironment
from lightning.fabric.plugins.environments.torchelastic import TorchElasticEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning

from olfnet.core.checks import check_choice, check_count, check_range
from olfnet.core.cli import did_you_mean
from olfnet.core.errors import InputError
from olfnet.storage.checkpoint import newest_good_checkpoint
from olfnet.storage.instantiation import construct, fill_in, instantiate
from olfnet.training.assembly import Assembly
from olfnet.training.callbacks import EpochBar, PeriodicCheckpoint, RunCheckpointIO
from olfnet.training.module import Classifier

_RESERVED = {
    "accumulate_grad_batches": "every step is full-batch",
    "enable_checkpointing": "set checkpoint_seconds instead",
    "use_distributed_sampler": "olfnet shares out the samples itself",
    "logger": "use logger=tensorboard, or a config of your own in logger/",
}


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hold back Lightning's banners and tips."""
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=PossibleUserWarning)
        warnings.filterwarnings("ignore", message=".*LeafSpec.*")  # Lightning's use of torch
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)


def _cluster() -> ClusterEnvironment:
    if TorchElasticEnvironment.detect():
        return TorchElasticEnvironment()
    if SLURMEnvironment.detect() and int(os.environ["SLURM_NTASKS"]) > 1:
        return SLURMEnvironment(auto_requeue=False)  # requeueing belongs to the launcher
    return LightningEnvironment()


def make_trainer(config: Mapping[str, Any], module: Classifier, folder: Path | None) -> Trainer:
    """A trainer with the config's ``trainer`` settings; it checkpoints into ``folder`` if given."""
    settings = dict(config["trainer"])
    known = inspect.signature(Trainer).parameters
    for key in settings:
        if key not in known:
            raise InputError(f"unknown setting trainer.{key}; {did_you_mean(key, known)}")
        if key in _RESERVED:
            raise InputError(f"trainer.{key} cannot be set: {_RESERVED[key]}")
    check_choice("trainer.strategy", settings.get("strategy", "auto"), ("auto", "ddp"))
    if str(settings.get("precision", 32)) not in ("32", "32-true", "bf16-mixed", "16-mixed"):
        raise InputError(
            "trainer.precision must be 32-true, bf16-mixed or 16-mixed, "
            f"got {settings['precision']!r}"
        )
    if settings.get("max_epochs") is None:
        n_classes, trains_stages = len(module.circuit.classes), bool(module.stage_parameters)
        settings["max_epochs"] = module.assembly.fit.n_epochs(n_classes, trains_stages)
    check_count("trainer.max_epochs", settings["max_epochs"])
    check_range("checkpoint_seconds", config["checkpoint_seconds"], 0)
    settings = instantiate(settings)
    callbacks, plugins = list(settings.pop("callbacks", ())), list(settings.pop("plugins", ()))
    if settings.pop("enable_progress_bar", True):
        callbacks.append(EpochBar())
    logger = False
    try:
        if folder is not None:
            callbacks.append(PeriodicCheckpoint(folder, config["checkpoint_seconds"]))
            plugins.append(RunCheckpointIO(folder))
            if config["logger"].get("_target_") is not None:
                logger = construct(fill_in("logger", config["logger"], {"save_dir": str(folder)}))
        return Trainer(
            **{"enable_model_summary": False, "default_root_dir": folder, **settings},
            accumulate_grad_batches=module.data.n_chunks,
            callbacks=callbacks,
            enable_checkpointing=folder is not None,
            enable_progress_bar=False,
            logger=logger,
            plugins=[_cluster(), *plugins],
            use_distributed_sampler=False,
        )
    except ModuleNotFoundError as error:
        raise InputError(
            "the logger's package is missing; for TensorBoard, install olfnet[tensorboard]"
        ) from error
    except (MisconfigurationException, ValueError, TypeError) as error:
        raise InputError(f"trainer: {' '.join(str(error).split())}") from error


def fit(trainer: Trainer, module: Classifier, folder: Path | None) -> float:
    """Train, from the folder's last checkpoint if it has one; return the seconds it took."""
    resume = None if folder is None else newest_good_checkpoint(folder)
    if resume is not None and trainer.is_global_zero:
        logging.getLogger("olfnet").info("Resuming from %s", resume)
    module.start_clock()
    try:
        with torch.enable_grad():
            trainer.fit(module, datamodule=module.data, ckpt_path=resume)
        seconds = module.seconds
        for callback in trainer.checkpoint_callbacks:
            if isinstance(callback, PeriodicCheckpoint):
                callback.save(trainer)
    finally:
        module.data.chunks.clear()
    if torch.distributed.is_available() and torch.distributed.is_initialized():
        torch.distributed.destroy_process_group()
    module.circuit.to(trainer.strategy.root_device).eval()
    return seconds


def fit_alone(config: Mapping[str, Any], assembly: Assembly) -> float:
    """Train on one device and without a folder; return the seconds it took."""
    alone = {"devices": 1, "num_nodes": 1, "strategy": "auto", "enable_progress_bar": False}
    module = Classifier(assembly)
    with quiet_lightning():
        trainer = make_trainer({**config, "trainer": {**config["trainer"], **alone}}, module, None)
        return fit(trainer, module, None)

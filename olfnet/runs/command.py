"""The training command: one run or a sweep, through Hydra."""

import json
import logging
import os
import sys
import time
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from olfnet.core.cli import show_notices, user_errors
from olfnet.core.errors import InputError
from olfnet.core.files import read_json
from olfnet.runs.config import check_config_dir, plain_errors, prepare_override, resolved
from olfnet.runs.jobs import job_name
from olfnet.runs.run import train
from olfnet.storage import run_files
from olfnet.storage.run_folder import RunFolder
from olfnet.storage.stored_config import CONF

_SWEEP = {"-m", "--multirun"}
_notices = logging.getLogger("olfnet")


def choices() -> str:
    """Each config group with its built-in options, one a line."""
    groups = sorted(folder for folder in CONF.iterdir() if folder.is_dir())
    return "\n".join(
        f"    {group.name}={'|'.join(sorted(file.stem for file in group.glob('*.yaml')))}"
        for group in groups
    )


def main() -> None:
    """Run what the command line asks for."""
    if job := os.environ.get("OLFNET_WORKER"):
        path, config, command = json.loads(job)
        train(RunFolder(Path(path), config, command))
        return
    sys.argv[1:] = words = [prepare_override(word) for word in sys.argv[1:]]
    config_dir = _config_dir(words)
    if config_dir is not None:
        check_config_dir(config_dir)
    flags = {word.partition("=")[0] for word in words}
    if flags & {"-c", "--cfg"}:  # Hydra refuses it beside -m
        sys.argv[1:] = [word for word in words if word not in _SWEEP]
    elif flags & {"launcher", "hydra/launcher"} and not flags & _SWEEP:
        raise InputError("a launcher works only in a sweep; add -m")
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    os.environ["OLFNET_NEW_RUN_DIR"] = f"runs/{stamp}_{uuid.uuid4().hex[:6]}"
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then raises, instead of printing and exiting
    with plain_errors(words, config_dir):
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()


def _config_dir(words: list[str]) -> Path | None:
    for word, following in zip(words, [*words[1:], ""], strict=True):
        flag, _, value = word.partition("=")
        if flag in ("--config-dir", "-cd"):
            return Path(value or following)
    return None


def run_job(composed: DictConfig) -> None:
    """Carry out one job; a launcher may call this in another process, or on another machine."""
    show_notices()
    if HydraConfig.get().mode == RunMode.MULTIRUN:
        folder = _folder(composed, in_sweep=True)
        try:
            metrics = _metrics(folder)
        except Exception as error:  # Hydra goes on with the other jobs, and raises this at the end
            _notices.error("%s failed: %s", folder.path, error)
            if not (folder.path / run_files.CONFIG).exists():
                folder.note_failure(error)
            raise
        if metrics:
            print(f"{folder.path}  test_accuracy {metrics['test_accuracy']:.3f}", flush=True)
    else:
        with user_errors():  # here, since Hydra would add a line of its own
            folder = _folder(composed, in_sweep=False)
            if metrics := _metrics(folder):
                print(_table({**metrics, "run_dir": folder.path}))


def _folder(composed: DictConfig, in_sweep: bool) -> RunFolder:
    config, state = resolved(composed), HydraConfig.get()
    if not config["run_dir"]:
        raise InputError("run_dir must name a folder")
    path, overrides = Path(str(config["run_dir"])).expanduser(), list(state.overrides.task)
    chosen = {k: v for k, v in state.runtime.choices.items() if not k.startswith("hydra")}
    command = {"overrides": overrides, "choices": chosen}
    is_new = not in_sweep and config["run_dir"] == os.environ.get("OLFNET_NEW_RUN_DIR")
    return RunFolder(path / job_name(overrides) if in_sweep else path, config, command, is_new)


def _metrics(folder: RunFolder) -> dict[str, float] | None:
    """The run's results, once it has them; None in a process that only assists."""
    return read_json(folder.path / run_files.METRICS) if train(folder) else None


def _table(rows: Mapping[str, Any]) -> str:
    width = max(map(len, rows))
    return "\n".join(
        f"{name:<{width}}  {f'{value:.3f}' if isinstance(value, float) else value}"
        for name, value in rows.items()
    )

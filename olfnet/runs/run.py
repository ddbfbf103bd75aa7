"""One run from start to finish: fit, test, and write what was found."""

import copy
import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import torch

from olfnet.circuit import Drive
from olfnet.core.files import csv_text, write_json, write_text
from olfnet.core.progress import progress
from olfnet.plots import save_figure
from olfnet.plots.report import run_report
from olfnet.runs.config import compose
from olfnet.runs.trainer import fit, fit_alone, make_trainer, quiet_lightning
from olfnet.runs.workers import run_workers
from olfnet.storage import run_files
from olfnet.storage.run_folder import RunFolder
from olfnet.training.assembly import Assembly, assemble
from olfnet.training.module import Classifier
from olfnet.training.scoring import Answers, answer, class_tables, pool, scores


def evaluate(*overrides: str, config_dir: str | Path | None = None) -> dict[str, float]:
    """Train and test as ``python -m olfnet.train`` would, and return what its metrics.json holds.

    This runs in the calling process, on one device, and writes nothing::

        evaluate("experiment=identity", "orn=fixed", "seed=1")["test_accuracy"]

    ``config_dir`` is a folder of your own configs.
    """
    config = compose(overrides, config_dir)
    assembly = assemble(config)
    untrained = copy.deepcopy(assembly.circuit) if assembly.task.cross_validations else None
    seconds = fit_alone(config, assembly)
    return _test(config, assembly, untrained, seconds)[0]


def train(assembly: Assembly, folder: RunFolder) -> bool:
    """Run into a folder; False in the processes of a distributed run that only assist."""
    untrained = copy.deepcopy(assembly.circuit) if assembly.task.cross_validations else None
    config, module = folder.config, Classifier(assembly)
    with quiet_lightning():
        trainer = make_trainer(config, module, folder.path)
        if run_workers(trainer, folder):
            return True
        if not trainer.is_global_zero:
            fit(trainer, module, folder.path)
            return False
        with folder.owned():
            if folder.is_finished():  # by another process, since this one looked
                return True
            seconds = fit(trainer, module, folder.path)
            metrics, answers = _test(config, assembly, untrained, seconds)
            for logger in trainer.loggers:
                logger.log_metrics(metrics, trainer.global_step)
                logger.finalize("success")
            _write(folder.path, assembly, pd.DataFrame(module.history), answers)
            write_json(folder.path / run_files.METRICS, metrics)
    return True


def _test(
    config: Mapping[str, Any], assembly: Assembly, untrained: Any, seconds: float
) -> tuple[dict[str, float], Answers]:
    task = assembly.task
    found = {"test": answer(assembly)} if task.is_test.any() else {}
    for name, (folds, labels) in task.cross_validations.items():
        parts = []
        for fold in progress(folds.unique().tolist(), f"{name} folds"):
            part = dataclasses.replace(
                task, is_test=folds == fold, labels=task.labels if labels is None else labels
            )
            refit = dataclasses.replace(assembly, task=part, circuit=copy.deepcopy(untrained))
            fit_alone(config, refit)
            parts.append(answer(refit))
        found[name] = pool(parts)
    metrics = {
        f"{name}_{score}".replace("test_chance", "chance"): value
        for name, answers in found.items()
        for score, value in scores(answers, task).items()
    }
    rates = _activities(assembly)["elimination"]
    metrics["active_kc_share"] = round(float((rates > 0).float().mean()), 6)
    return {**metrics, "fit_seconds": round(seconds, 3)}, found["test"]


def _activities(assembly: Assembly, n_samples: int = 100) -> dict[str, torch.Tensor]:
    """Each stage's output for samples spread evenly over the task."""
    task, circuit = assembly.task, assembly.circuit
    rows = slice(None, None, -(-len(task.labels) // n_samples) | 1)
    device = next(circuit.parameters()).device
    background = None if task.background is None else task.background[rows].to(device)
    with torch.no_grad():
        outputs = circuit.activities(
            task.inputs[rows].to(device), background, after=task.recorded_at
        )
    if task.recorded_at is not None:
        outputs = {task.recorded_at: task.inputs[rows], **outputs}
    return {k: (v.current if isinstance(v, Drive) else v).cpu() for k, v in outputs.items()}


def _write(folder: Path, assembly: Assembly, history: pd.DataFrame, answers: Answers) -> None:
    task = assembly.task
    per_class, confusion = class_tables(answers, task.classes)
    write_text(folder / run_files.HISTORY, csv_text(history))
    write_text(folder / run_files.PER_CLASS, csv_text(per_class))
    write_text(folder / run_files.CONFUSION, csv_text(confusion))
    by_concentration = None
    if task.concentration is not None:
        levels = pd.Series(task.concentration[answers.rows].numpy())
        if levels.nunique() > 20:
            levels = levels.groupby(pd.qcut(levels.rank(), 10, duplicates="drop"), observed=True)
            levels = levels.transform("median")
        samples = pd.DataFrame({"concentration": levels, "accuracy": answers.correct.numpy()})
        by_concentration = samples.groupby("concentration", as_index=False).mean()
    activities = _activities(assembly)
    activities["readout"] = activities["readout"].softmax(-1)
    figure = run_report(history, by_concentration, per_class, activities)
    save_figure(figure, folder / run_files.REPORT, dpi=80)

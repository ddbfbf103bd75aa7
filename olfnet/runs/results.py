"""What a run has found, and the files that hold it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from torch import Tensor

from olfnet.analysis.baselines import BASELINES
from olfnet.circuit import LearnedExpansion, LearnedGlomeruli
from olfnet.core.files import csv_text, write_json, write_text
from olfnet.core.stopping import stop_if_requested
from olfnet.data.tasks.task import Task
from olfnet.plots import save_figure
from olfnet.plots.report import run_report
from olfnet.runs.measures import measures, sample_activities
from olfnet.storage import run_files
from olfnet.training.assembly import Assembly
from olfnet.training.scoring import Answers, class_tables, scores

_COLUMNS = ("epoch", "train_loss", "train_accuracy")


@dataclass(frozen=True)
class Results:
    """The metrics, and what the tables and the figure are made of."""

    metrics: dict[str, Any]
    answers: Answers
    classes: tuple[str, ...]
    activities: dict[str, Tensor]
    history: Sequence[Mapping[str, float]] = ()
    in_hertz: bool = True


def collect(
    assembly: Assembly,
    found: Mapping[str, Answers],
    of_the_fit: Mapping[str, Any],
    history: Sequence[Mapping[str, float]] = (),
) -> Results:
    """Score the answers to each named test, and measure the circuit."""
    task = assembly.task
    labels = task.labels if isinstance(task, Task) else found["test"].labels
    metrics: dict[str, Any] = {
        f"{name}_{score}".replace("test_chance", "chance"): value
        for name, answers in found.items()
        for score, value in scores(answers, len(task.classes), labels).items()
    }
    for name, answers in found.items():
        metrics |= {f"{name}_accuracy_{key}": value for key, value in _baselines(answers).items()}
    activities = sample_activities(assembly)
    metrics |= measures(assembly, activities) | dict(of_the_fit)
    learned = LearnedGlomeruli | LearnedExpansion  # their rates have no unit
    in_hertz = not any(isinstance(stage, learned) for stage in assembly.circuit.modules())
    return Results(metrics, found["test"], task.classes, activities, history, in_hertz)


def write(results: Results, folder: Path) -> None:
    """Write the tables and the figure, and last of all the metrics, which mark a finished run."""
    per_class, confusion = class_tables(results.answers, results.classes)
    history = pd.DataFrame(results.history) if results.history else pd.DataFrame(columns=_COLUMNS)
    write_text(folder / run_files.HISTORY, csv_text(history))
    write_text(folder / run_files.PER_CLASS, csv_text(per_class))
    write_text(folder / run_files.CONFUSION, csv_text(confusion))
    activities = {**results.activities, "readout": results.activities["readout"].softmax(-1)}
    rivals = {BASELINES[key]: value for key, value in _baselines(results.answers).items()}
    if rivals:
        own, chance = results.metrics["test_accuracy"], results.metrics["chance"]
        rivals = {"this circuit": own, **rivals, "chance": chance}
    by_concentration = _by_concentration(results.answers)
    figure = run_report(history, by_concentration, per_class, activities, rivals, results.in_hertz)
    save_figure(figure, folder / run_files.REPORT, dpi=80, quick=True)
    stop_if_requested()
    write_json(folder / run_files.METRICS, results.metrics)


def _baselines(answers: Answers) -> dict[str, float]:
    if answers.baseline_hits is None:
        return {}
    accuracies = answers.baseline_hits.double().mean(0).tolist()
    return {key: round(value, 6) for key, value in zip(BASELINES, accuracies, strict=True)}


def _by_concentration(answers: Answers) -> pd.DataFrame | None:
    if answers.concentration is None:
        return None
    levels = pd.Series(answers.concentration.numpy())
    if levels.nunique() > 20:
        levels = levels.groupby(pd.qcut(levels.rank(), 10, duplicates="drop"), observed=True)
        levels = levels.transform("median")
    samples = pd.DataFrame({"concentration": levels, "accuracy": answers.correct.numpy()})
    return samples.groupby("concentration", as_index=False).mean()

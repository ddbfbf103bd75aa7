"""Testing a trained circuit. One process does it, so no sample is counted twice."""

from dataclasses import dataclass

import pandas as pd
import torch
from torch import Tensor
from torchmetrics.functional.classification import (
    binary_auroc,
    multiclass_accuracy,
    multiclass_confusion_matrix,
)

from olfnet.core.errors import InputError
from olfnet.core.seeding import seeded_globally
from olfnet.data.tasks.task import Task
from olfnet.training.assembly import Assembly
from olfnet.training.datamodule import task_chunks


@dataclass(frozen=True)
class Answers:
    """What a circuit made of the test samples, on the CPU.

    Attributes:
        rows: Which samples of the task these are.
        labels: Their true classes.
        ranking: The five likeliest classes ``(sample, rank)``, or all if there are fewer.
        last_probability: The probability of the last class, for the AUROC of two.
    """

    rows: Tensor
    labels: Tensor
    ranking: Tensor
    last_probability: Tensor

    @property
    def correct(self) -> Tensor:
        """Whether each sample's likeliest class is its true one."""
        return self.ranking[:, 0] == self.labels


def answer(assembly: Assembly) -> Answers:
    """Run the test samples through the circuit."""
    circuit, task = assembly.circuit, assembly.task
    rankings, probabilities = [], []
    with torch.no_grad(), seeded_globally(assembly.seed, "test"):
        for chunk in task_chunks(assembly, task.is_test, next(circuit.parameters()).device):
            logits = circuit.propagate(chunk.signal, chunk.background, after=circuit.recorded_at)
            if not logits.isfinite().all():
                raise InputError("the trained circuit gives NaN or infinity for a test sample")
            rankings.append(logits.topk(min(5, len(task.classes))).indices.cpu())
            probabilities.append(logits.softmax(-1)[:, -1].cpu().clone())
    rows = task.is_test.nonzero()[:, 0]
    return Answers(rows, task.labels[rows], torch.cat(rankings), torch.cat(probabilities))


def pool(folds: list[Answers]) -> Answers:
    """The answers of all folds of a cross-validation."""
    return Answers(*map(torch.cat, zip(*(vars(fold).values() for fold in folds), strict=True)))


def scores(answers: Answers, task: Task) -> dict[str, float]:
    """Accuracy and its relatives. ``chance`` is the share of the task's commonest class."""
    n_classes = len(task.classes)
    labels, predicted = answers.labels, answers.ranking[:, 0]
    counts = labels.bincount(minlength=n_classes)
    hits = labels[answers.correct].bincount(minlength=n_classes)
    found = {
        "accuracy": multiclass_accuracy(predicted, labels, max(n_classes, 2), average="micro"),
        "balanced_accuracy": (hits / counts)[counts > 0].mean(),
        "chance": task.labels.bincount().max() / len(task.labels),
    }
    if n_classes == 2 and counts.all():
        found["auroc"] = binary_auroc(answers.last_probability, labels)
    if n_classes > 5:
        # Naming the true class where it is among the five spares a (sample, class) table.
        best_of_five = labels.where((answers.ranking == labels[:, None]).any(-1), predicted)
        found["top5_accuracy"] = multiclass_accuracy(best_of_five, labels, n_classes, "micro")
    return {name: round(float(value), 6) for name, value in found.items()}


def class_tables(answers: Answers, classes: tuple[str, ...]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Recall and precision by class, and the non-zero cells of the confusion matrix."""
    n_classes = len(classes)
    matrix = multiclass_confusion_matrix(answers.ranking[:, 0], answers.labels, max(n_classes, 2))
    matrix, names = matrix[:n_classes, :n_classes], pd.Index(classes)
    per_class = {
        "class": names,
        "n_samples": matrix.sum(1).numpy(),
        "recall": (matrix.diagonal() / matrix.sum(1)).numpy(),
        "precision": (matrix.diagonal() / matrix.sum(0)).numpy(),
    }
    true, predicted = matrix.nonzero().T.numpy()
    counts = matrix.numpy()[true, predicted]
    confusion = {"class": names[true], "predicted": names[predicted], "count": counts}
    return pd.DataFrame(per_class), pd.DataFrame(confusion)

"""Scores of a trained circuit."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
import torch
from torch import Tensor, nn
from torchmetrics import Metric
from torchmetrics.functional.classification import (
    binary_auroc,
    multiclass_accuracy,
    multiclass_confusion_matrix,
)

from olfnet.data.tasks.stream import Batch


def summing_dtype(device: torch.device) -> torch.dtype:
    """The dtype for sums over millions of samples; Apple's GPUs have no float64."""
    return torch.float32 if device.type == "mps" else torch.float64


class LossAndAccuracy(Metric):
    """The mean cross-entropy and the accuracy over batches and processes, of any sizes."""

    sums: Tensor

    def __init__(self, device: torch.device, shared: bool) -> None:
        super().__init__(sync_on_compute=shared)  # a caller's own process group is not ours
        self.add_state("sums", torch.zeros(3, dtype=summing_dtype(device), device=device), "sum")

    def update(self, logits: Tensor, labels: Tensor) -> None:
        """Count a batch."""
        self.sums[0] += nn.functional.cross_entropy(logits, labels, reduction="sum")
        self.sums[1] += (logits.argmax(-1) == labels).sum()
        self.sums[2] += len(labels)

    def compute(self) -> Tensor:
        """The loss in nats, and the accuracy."""
        return self.sums[:2] / self.sums[2]


class Answers(NamedTuple):
    """What a circuit made of the test samples, on the CPU."""

    labels: Tensor
    """Their true classes."""
    ranking: Tensor
    """The five likeliest classes ``(sample, rank)``, or all if there are fewer."""
    margin: Tensor
    """The last class's logit less the first's, for the AUROC of two."""
    concentration: Tensor | None = None
    baseline_hits: Tensor | None = None
    """Whether each baseline is right, ``(sample, baseline)``; the samples' order may differ."""

    @property
    def correct(self) -> Tensor:
        """Whether each sample's likeliest class is its true one."""
        return self.ranking[:, 0] == self.labels


def answers_to(batch: Batch, logits: Tensor) -> Answers:
    """What is kept of a batch's logits."""
    ranking, ends = logits.topk(min(5, logits.shape[-1])).indices, logits[:, [0, -1]].cpu().double()
    concentration = None if batch.concentration is None else batch.concentration.cpu()
    return Answers(batch.labels.cpu(), ranking.cpu(), ends[:, 1] - ends[:, 0], concentration)


def pool(parts: Sequence[Answers]) -> Answers:
    """The answers of several batches, processes or folds."""
    fields = zip(*parts, strict=True)
    return Answers(*(None if field[0] is None else torch.cat(field) for field in fields))  # type: ignore[arg-type]


def scores(answers: Answers, n_classes: int, all_labels: Tensor) -> dict[str, float]:
    """Accuracy and its relatives. ``chance`` is the share of the commonest of ``all_labels``."""
    labels, predicted = answers.labels, answers.ranking[:, 0]
    counts = labels.bincount(minlength=n_classes)
    hits = labels[answers.correct].bincount(minlength=n_classes)
    found = {
        "accuracy": multiclass_accuracy(predicted, labels, max(n_classes, 2), average="micro"),
        "balanced_accuracy": (hits / counts)[counts > 0].mean(),
        "chance": all_labels.bincount().max() / len(all_labels),
    }
    if n_classes == 2 and counts.all():
        # By ranks: probabilities saturate into ties, and torchmetrics would make them of logits.
        ranks = answers.margin.unique(return_inverse=True)[1]
        found["auroc"] = binary_auroc(ranks.double() / len(ranks), labels)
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

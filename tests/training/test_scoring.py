import pytest
import torch
from sklearn import metrics

from olfnet.data import Batch
from olfnet.training.scoring import answers_to, class_tables, scores


@pytest.mark.parametrize("n_classes", [2, 9])
def test_scores_agree_with_scikit_learn(generator, n_classes):
    logits = torch.randn(301, n_classes, generator=generator)
    labels = (logits + torch.randn(301, n_classes, generator=generator)).argmax(1)
    classes, answers = tuple("abcdefghi"[:n_classes]), answers_to(Batch(None, labels), logits)
    found, predicted = scores(answers, n_classes, labels), logits.argmax(1)
    expected = {
        "accuracy": metrics.accuracy_score(labels, predicted),
        "balanced_accuracy": metrics.balanced_accuracy_score(labels, predicted),
        "chance": max(map(labels.tolist().count, range(n_classes))) / 301,
    }
    if n_classes == 2:
        expected["auroc"] = metrics.roc_auc_score(labels, logits[:, 1] - logits[:, 0])
    else:
        expected["top5_accuracy"] = metrics.top_k_accuracy_score(labels, logits, k=5)
    assert found == pytest.approx(expected, abs=1e-5)
    per_class, confusion = class_tables(answers, classes)
    precision = metrics.precision_score(labels, predicted, average=None)
    assert per_class["precision"].tolist() == pytest.approx(precision.tolist())
    matrix = confusion.pivot(index="class", columns="predicted", values="count").fillna(0)
    assert (matrix.to_numpy() == metrics.confusion_matrix(labels, predicted)).all()

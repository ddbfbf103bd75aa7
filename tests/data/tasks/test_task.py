import torch

from olfnet.data import CrossValidation, Task


def test_a_fold_trains_and_tests_only_on_the_samples_that_may():
    sample = torch.arange(8)
    task = Task(
        inputs=sample[:, None].float(),
        labels=sample % 2,
        classes=("a", "b"),
        is_test=torch.zeros(8, dtype=torch.bool),
        cross_validations={"test": CrossValidation(sample // 4, 1 - sample % 2)},
        may_train=sample % 4 > 1,
        may_test=sample % 4 == 0,
    )
    first, second = task.folds("test")
    assert (first.inputs[:, 0].tolist(), first.is_test.tolist()) == ([0, 6, 7], [1, 0, 0])
    assert (second.inputs[:, 0].tolist(), second.is_test.tolist()) == ([2, 3, 4], [0, 0, 1])
    assert first.labels.tolist() == [1, 1, 0]

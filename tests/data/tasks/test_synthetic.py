import pytest
import torch

from olfnet import InputError
from olfnet.circuit import power_law_repertoire
from olfnet.data import synthetic_task


@pytest.fixture
def repertoire(generator):
    return power_law_repertoire(generator=generator)


def test_the_papers_task(repertoire):
    task = synthetic_task(repertoire, "valence")
    assert ((task.inputs > 0).sum(1) == 7).all()
    assert ((task.background > 0).sum(1) == 2).all()
    assert torch.equal(task.inputs.amax(1), task.concentration)
    assert task.concentration.unique().log10().tolist() == pytest.approx(
        [4 * level / 9 for level in range(10)], abs=1e-6
    )
    assert task.is_test.sum() == task.labels.sum() == 500
    assert (task.labels.view(100, 10).diff() == 0).all()


@pytest.mark.parametrize(("background", "n_different"), [("fixed", 1), ("fresh", 10)])
def test_a_fresh_background_leaves_the_odor_itself_alone(repertoire, background, n_different):
    task = synthetic_task(repertoire, "identity", background=background)
    own = task.labels == 0
    assert len((task.background[own] > 0).unique(dim=0)) == n_different
    assert len((task.inputs[own] > task.background[own]).unique(dim=0)) == 1


def test_the_higher_split_tests_above_all_that_it_trains_on(repertoire):
    task = synthetic_task(repertoire, "identity", split="higher")
    assert task.concentration[task.is_test].min() > task.concentration[~task.is_test].max()


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ({"n_odors": 10**12}, "GB of memory"),
        ({"min_concentration": -1}, "min_concentration"),
        ({"max_concentration": float("nan")}, "max_concentration"),
        ({"n_components": 200}, "only 150"),
        ({"split": "hihger"}, "random or higher"),
    ],
)
def test_bad_settings_are_refused(repertoire, setting, cause):
    with pytest.raises(InputError, match=cause):
        synthetic_task(repertoire, "identity", **setting)

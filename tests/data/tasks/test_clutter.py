import pytest
import torch
from scipy import stats

from olfnet import InputError, random_stream
from olfnet.circuit import AdaptiveORN, Repertoire, sparse_repertoire
from olfnet.data import clutter_task
from olfnet.runs.config import compose
from olfnet.training import evaluate


@pytest.fixture
def repertoire():
    return sparse_repertoire(100, 150, 0.2, generator=random_stream(0, "repertoire"))


def test_a_sample_is_one_target_among_distractors_over_a_background(repertoire):
    task = clutter_task(repertoire, n_targets=6, n_distractors=3, n_background=9, n_train=600)
    added = (task.inputs - task.background) / 1e6
    targets, distractors = added[:, :6], added[:, 6:]
    assert task.classes == repertoire.odorants[:6]
    assert torch.equal(targets.nonzero()[:, 1], task.labels)
    assert task.labels[~task.is_test].bincount().tolist() == [100] * 6
    assert ((distractors > 0).sum(1) == 3).all()
    assert ((task.background == 1e6).sum(1) == 9).all()
    assert not (task.background * added).any()
    assert not task.background[:, :6].any()
    torch.testing.assert_close(task.concentration / 1e6, targets.sum(1))
    for values, low, decades in ((targets, 0.3, 1), (distractors, 1, 2)):
        logs = (values[values > 0] / low).log10()
        assert stats.kstest(logs, stats.uniform(0, decades).cdf).pvalue > 0.01


def test_more_distractors_leave_targets_and_backgrounds_as_they_were(repertoire):
    few, many = (clutter_task(repertoire, n_distractors=n) for n in (0, 8))
    assert torch.equal(few.background, many.background)
    assert torch.equal(few.inputs[:, :10], many.inputs[:, :10])
    assert not torch.equal(few.inputs, clutter_task(repertoire, n_distractors=0, seed=1).inputs)


def test_adapted_orns_fire_only_if_they_bind_something_new(repertoire):
    task = clutter_task(repertoire, n_train=100, n_test=100)
    orn = AdaptiveORN(repertoire.k_active, 0.0, threshold=0.1001)
    binds = (task.inputs - task.background) @ repertoire.k_active.T > 0
    fires = orn(task.inputs, task.background) > 0
    assert not (fires & ~binds).any()
    assert fires[binds].float().mean() > 0.99


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_targets": 130}, "add up to 154, but the repertoire has only 150"),
        ({"n_targets": 1}, "n_targets must be a whole number of at least 2"),
        ({"n_train": 9}, "n_train must be a whole number of at least 10"),
        ({"target_range": 3}, "target_range must be two numbers"),
        ({"target_range": [0, 1]}, "low end of target_range"),
        ({"distractor_range": [5, 1]}, "high end of distractor_range"),
    ],
)
def test_bad_settings_are_named(repertoire, settings, message):
    with pytest.raises(InputError, match=message):
        clutter_task(repertoire, **settings)


def test_a_target_that_nothing_senses_gets_a_notice(caplog):
    active = torch.tensor([[1.0, 0.0, 0.0, 0.0]])
    repertoire = Repertoire(active, active.roll(2))  # the third inhibits
    clutter_task(repertoire, n_targets=3, n_distractors=0, n_background=0)
    assert [name in caplog.text for name in repertoire.odorants] == [False, True, False, False]


def test_the_experiments_settings_give_way_to_a_stage_that_lacks_them():
    config = compose(["experiment=clutter", "orn=fixed", "elimination.inhibition=0"])
    assert config["orn"]["threshold"] == 0.1001
    assert config["expansion"]["inputs_per_kc"] == 4
    assert [config["elimination"][key] for key in ("gate_share", "inhibition")] == [0.9, 0]
    swapped = ["repertoire=hallem2006", "orn=linear", "expansion=none", "elimination=none"]
    config = compose(["experiment=clutter", *swapped])
    assert [list(config[word.split("=")[0]]) for word in swapped] == [["_target_"]] * 4


def test_adaptation_the_gate_and_the_expansion_each_matter():
    whole = evaluate("experiment=clutter")["test_accuracy"]
    assert whole >= 0.82
    for removed in ("orn=fixed", "elimination.gate_share=0", "expansion=none"):
        assert evaluate("experiment=clutter", removed)["test_accuracy"] <= whole - 0.3

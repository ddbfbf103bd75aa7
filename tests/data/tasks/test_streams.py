import pickle

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from olfnet import InputError
from olfnet.circuit import power_law_repertoire
from olfnet.data import prototype_task, synthetic_stream, synthetic_task

REPERTOIRE = power_law_repertoire(5, 12, generator=torch.Generator().manual_seed(0))
STREAMS = {
    "prototypes": lambda seed: prototype_task(n_copies=2, noise=0.1, seed=seed),
    "synthetic": lambda seed: synthetic_stream(REPERTOIRE, "valence", n_odors=6, seed=seed),
}


@pytest.mark.parametrize("name", STREAMS)
@given(st.lists(st.integers(0, 299), min_size=1, max_size=40))
def test_a_sample_is_the_same_in_any_batch_and_any_process(name, picked):
    whole = STREAMS[name](0).samples("train", torch.arange(300))
    part = pickle.loads(pickle.dumps(STREAMS[name](0))).samples("train", torch.tensor(picked))
    for found, expected in zip(part, whole, strict=True):
        assert found is expected is None or found.equal(expected[picked])


@pytest.mark.parametrize("name", STREAMS)
def test_no_two_splits_or_seeds_share_a_sample(name):
    signals = [
        STREAMS[name](seed).samples(split, torch.arange(100)).signal
        for seed in (0, 1)
        for split in ("train", "validation", "test")
    ]
    assert len(torch.cat(signals).unique(dim=0)) == 600


def test_the_label_is_the_nearest_prototype_modulo_the_classes():
    task = prototype_task(n_types=9, n_prototypes=12, n_classes=5)
    batch = task.samples("test", torch.arange(2000))
    distances = (batch.signal[:, None] - task.samples.prototypes).norm(dim=-1)
    assert batch.labels.equal(distances.argmin(-1) % 5)
    assert (len(task.classes), task.recorded_at, len(task.receptors)) == (5, "orn", 9)


def test_copies_of_a_type_differ_only_by_their_noise():
    rows = torch.arange(2000)
    clean = prototype_task(n_types=4).samples("train", rows)
    task = prototype_task(n_types=4, n_copies=3, noise=0.2)
    noisy = task.samples("train", rows)
    noise = (noisy.signal.view(-1, 3, 4) - clean.signal[:, None]).flatten(1)
    torch.testing.assert_close(noise.T.cov(), 0.04 * torch.eye(12), atol=0.005, rtol=0)
    assert noisy.labels.equal(clean.labels)
    assert task.receptors[6] == "orn_2_1"


@pytest.mark.parametrize("label", ["valence", "identity"])
def test_a_stream_has_the_odors_and_labels_of_the_task_in_memory(label):
    settings = {"n_odors": 6, "background": "fixed", "seed": 3}
    held = synthetic_task(REPERTOIRE, label, **settings)
    stream = synthetic_stream(REPERTOIRE, label, **settings)
    batch = stream.samples("train", torch.arange(6))
    assert (batch.signal > 0).equal(held.inputs[::10] > 0)
    assert (batch.background > 0).equal(held.background[::10] > 0)
    assert (batch.labels.tolist(), stream.classes) == (held.labels[::10].tolist(), held.classes)


def test_concentrations_and_backgrounds_are_fresh_and_evenly_drawn():
    batch = synthetic_stream(REPERTOIRE, "identity", n_odors=1).samples("test", torch.arange(5000))
    foreground = synthetic_task(REPERTOIRE, "identity", n_odors=1)
    foreground = (foreground.inputs - foreground.background)[0] > 0
    assert (((batch.signal - batch.background) > 0) == foreground).all()
    pairs, counts = (batch.background > 0).unique(dim=0, return_counts=True)
    assert (pairs.sum(-1) == 2).all()
    assert len(pairs) == 7 * 6 / 2
    assert stats.chisquare(counts).pvalue > 1e-3
    decades = batch.signal.amax(-1).log10()
    assert stats.kstest(decades / 4, "uniform").pvalue > 1e-3
    assert len(batch.concentration.unique()) == 10
    assert (decades - batch.concentration.log10()).abs().max() == pytest.approx(0.2, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: prototype_task(n_prototypes=50), "n_prototypes must be .* at least 100"),
        (lambda: prototype_task(n_train=0), "n_train must be"),
        (lambda: prototype_task(noise=-1), "noise must be"),
        (lambda: synthetic_stream(REPERTOIRE, "colour"), "label must be"),
        (lambda: synthetic_stream(REPERTOIRE, "valence", n_components=13), "only 1 are available"),
    ],
)
def test_impossible_settings_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

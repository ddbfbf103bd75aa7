import pytest
import torch

from olfnet import InputError
from olfnet.circuit import Repertoire
from olfnet.data import binomial_mixtures, detection_task

REPERTOIRE = Repertoire(torch.ones(2, 50), torch.zeros(2, 50))


def test_mixture_sizes_are_binomial(generator):
    sizes = (binomial_mixtures(5000, 50, 10, generator).to_dense() > 0).sum(1).float()
    assert (sizes.mean(), sizes.var()) == pytest.approx((10, 8), rel=0.06)


def test_only_the_target_tells_the_classes_apart(meta_default_device):
    with meta_default_device:
        task = detection_task(REPERTOIRE, n_train=6000, n_components=4, target="odorant_7")
    present = task.inputs > 0
    assert torch.equal(present[:, 7], task.labels == 1)
    assert present.any(0).all()
    assert (int(task.is_test.sum()), int(task.labels[task.is_test].sum())) == (1000, 500)
    for label in (0, 1):
        assert present[task.labels == label].sum(1).float().mean() == pytest.approx(4, abs=0.12)


def test_bad_tasks():
    with pytest.raises(InputError, match="did you mean odorant_7"):
        detection_task(REPERTOIRE, target="odorant7")
    with pytest.raises(InputError, match="n_components"):
        detection_task(REPERTOIRE, n_components=50)
    with pytest.raises(InputError, match="binds no receptor"):
        detection_task(Repertoire(torch.zeros(2, 50), torch.zeros(2, 50)))

import sys

import pytest
import torch

from olfnet import InputError
from olfnet.analysis import silhouette, tsne


def test_clusters_survive_the_map(generator):
    labels = torch.arange(3).repeat(15)
    rates = 20 * torch.eye(10)[labels] + torch.randn(45, 10, generator=generator)
    points = tsne(rates, perplexity=10.0, generator=generator)
    assert points.shape == (45, 2)
    assert silhouette(points, labels) > 0.7
    assert silhouette(points, labels.sort().values) < 0.1


def test_the_silhouette_of_a_rectangle():
    corners = torch.tensor([[0.0, 0.0], [0.0, 3.0], [4.0, 0.0], [4.0, 3.0]])
    assert silhouette(corners, torch.tensor([0, 0, 1, 1])) == pytest.approx(1 - 3 / 4.5)


def test_refuses_bad_input(generator, monkeypatch):
    with pytest.raises(InputError, match="perplexity"):
        tsne(torch.eye(5), generator=generator)
    with pytest.raises(InputError, match="nothing to map"):
        tsne(torch.ones(40, 3), generator=generator)
    with pytest.raises(InputError, match="2 labels"):
        silhouette(torch.eye(5), torch.zeros(5).long())
    monkeypatch.setitem(sys.modules, "sklearn.manifold", None)
    with pytest.raises(InputError, match=r"olfnet\[tsne\]"):
        tsne(torch.eye(40), generator=generator)

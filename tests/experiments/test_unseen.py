import numpy as np
import torch

from experiments.own import _unseen
from olfnet.data import hallem2006_repertoire, load_badel, load_hallem


def test_each_modelled_pn_stands_beside_its_own_glomerulus_and_odorant(measured_data):
    table = _unseen.pn_responses(hallem2006_repertoire())
    assert table.groupby("model").size().tolist() == [26 * 17] * 3
    row = table.set_index(["model", "odorant", "glomerulus"]).loc["none", "ethyl butyrate", "DM2"]
    expected = [load_hallem()[0]["22a"]["ethyl butyrate"], load_badel()["DM2"]["ethyl butyrate"]]
    np.testing.assert_allclose(row, expected, rtol=1e-4)


def test_only_labels_that_the_code_holds_are_found_in_held_out_odorants(generator):
    labels = torch.arange(80) % 2
    noise = torch.rand(80, 100, generator=generator)
    assert _unseen._held_out(noise, labels, generator, 0) < 0.7
    assert _unseen._held_out(noise + labels[:, None], labels, generator, 0) == 1

import pytest
import torch

from olfnet import InputError
from olfnet.stimuli import excess_odors


def test_the_parts_have_the_papers_sizes(generator, meta_default_device):
    with meta_default_device:
        odors = excess_odors(2000, 20, 2, 3, intensity=9.0, generator=generator)
    present = odors.reference > 0
    assert (present.sum(-1) == 5).all()
    assert ((odors.foreground & present).sum(-1) == 2).all()
    assert (odors.reference[present] == 9).all()
    assert (odors.odor[~present] == 0).all()
    assert odors.excess[present].mean() == pytest.approx(3.0, abs=0.04)
    assert odors.excess[present].std() == pytest.approx(1.0, abs=0.04)


def test_no_concentration_is_negative(generator):
    assert excess_odors(100, 5, 5, sd=3.0, generator=generator).odor.min() == 0


def test_each_group_scales_by_its_own_factor(generator):
    odors = excess_odors(1, 6, 1, 2, sd=0.0, mean=0.5, generator=generator)
    scaled = odors.scaled(torch.tensor([[2.0], [4.0]]), 10.0)
    assert scaled.odor[scaled.foreground].tolist() == [3.0, 6.0]
    assert scaled.reference.sum(-1).tolist() == [22.0, 24.0]


@pytest.mark.parametrize(
    ("change", "message"),
    [({"n_background": 5}, "only 4"), ({"intensity": 0.0}, "intensity"), ({"sd": -1.0}, "sd")],
)
def test_refuses_bad_input(generator, change, message):
    with pytest.raises(InputError, match=message):
        excess_odors(1, 6, 2, generator=generator, **change)

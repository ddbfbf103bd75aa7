import numpy as np
import pytest
import torch

from olfnet import InputError
from olfnet.analysis import code_dimension, silent_share


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
@pytest.mark.parametrize("scale", [1e-25, 1.0, 1e25])
def test_dimension_is_the_participation_ratio_of_the_eigenvalues(generator, shape, scale):
    rates = torch.rand(shape, generator=generator) ** 3
    spectrum = np.linalg.eigvalsh(np.cov(rates.numpy().T))
    expected = spectrum.sum() ** 2 / (spectrum**2).sum()
    assert code_dimension(scale * rates).item() == pytest.approx(expected, rel=1e-5)


def test_dimension_in_closed_form():
    assert code_dimension(torch.eye(12)).item() == pytest.approx(11)
    assert code_dimension(torch.arange(5.0)[:, None] * torch.ones(9)).item() == pytest.approx(1)
    assert code_dimension(torch.full((7, 3), 0.1)) == code_dimension(torch.ones(1, 3)) == 0


def test_few_samples_lower_the_dimension_as_stated(generator):
    rates = torch.randn(200, 300, generator=generator)
    assert code_dimension(rates).item() == pytest.approx(1 / (1 / 300 + 1 / 200), rel=0.02)


def test_a_cell_is_silent_only_if_it_never_fires():
    assert silent_share(torch.tensor([[0.0, 0, 1, 0], [0, 2, 0, 0]])) == 0.5


@pytest.mark.parametrize("measure", [code_dimension, silent_share])
@pytest.mark.parametrize("rates", [torch.ones(3), torch.ones(0, 3), torch.full((2, 2), torch.nan)])
def test_bad_rates_are_refused(measure, rates):
    with pytest.raises(InputError, match="rates must"):
        measure(rates)

import pytest
import torch

from olfnet import InputError
from olfnet.analysis import isometry_spectra


def test_orthogonal_and_parallel_columns_are_the_extremes(generator, meta_default_device):
    matrices = torch.stack([torch.eye(5), torch.ones(5, 5), torch.zeros(5, 5)])
    matrices = matrices * torch.logspace(-9, 9, 5)
    with meta_default_device:
        spectra = isometry_spectra(matrices, 3, n_draws=4, generator=generator)
    expected = torch.tensor([[1.0, 1.0, 1.0], [0.0, 0.0, 3.0], [0.0, 0.0, 0.0]])
    torch.testing.assert_close(spectra, expected[:, None].expand(3, 4, 3))


def test_a_gaussian_matrix_follows_marchenko_and_pastur(generator):
    matrix = torch.randn(400, 300, generator=generator)
    spectra = isometry_spectra(matrix, 100, n_draws=5, generator=generator)
    assert spectra[:, 0].mean() == pytest.approx(0.5**2, abs=0.04)
    assert spectra[:, -1].mean() == pytest.approx(1.5**2, abs=0.12)


def test_refuses_more_components_than_odorants(generator):
    with pytest.raises(InputError, match="n_components"):
        isometry_spectra(torch.eye(3), 4, generator=generator)

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from olfnet.circuit.elimination.small_solves import open_units, solve_rectified


@given(st.integers(1, 2500), st.floats(0, 1), st.integers(0, 99))
def test_each_sample_comes_once_with_its_open_units(n_units, share, seed):
    is_open = torch.rand(9, n_units, generator=torch.Generator().manual_seed(seed)) < share
    most = int(is_open.sum(1).median())
    found = [
        (int(sample), row.tolist())
        for samples, units in open_units(is_open, most, 100)
        for sample, row in zip(samples, units, strict=True)
    ]
    expected = [(i, row.nonzero()[:, 0].tolist()) for i, row in enumerate(is_open)]
    assert sorted(found) == [pair for pair in expected if len(pair[1]) <= most]


def test_a_full_row_is_counted_without_overflow():
    ((_, units),) = open_units(torch.ones(1, 5000, dtype=torch.bool), 5000, 1)
    assert units.shape == (1, 5000)


@pytest.mark.parametrize("n_rows", [12, 13, 30])
def test_gram_matrices_give_nonnegative_least_squares(n_rows, generator):
    design = torch.randn(60, n_rows, 12, generator=generator, dtype=torch.float64) + 0.5
    design /= design.norm(dim=1, keepdim=True)
    target = torch.randn(60, n_rows, generator=generator, dtype=torch.float64)
    x, found = solve_rectified(design.mT @ design, (target[:, None] @ design)[:, 0], 1e-16, 1e10)
    assert found.all()
    for a, b, ours in zip(design, target, x, strict=True):
        assert ours.tolist() == pytest.approx(nnls(a, b)[0], abs=1e-7)

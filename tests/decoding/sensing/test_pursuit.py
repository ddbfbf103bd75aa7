import logging
import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from olfnet import InputError
from olfnet.decoding import Status, basis_pursuit, pursuit, solve_basis_pursuit

KINDS = ["normal", "power law", "binary", "nearly flat", "scaled columns"]


def highs(matrix, response, tolerance=0.0):
    """The optimum, or None if there is none."""
    both, response = np.hstack([matrix.numpy(), -matrix.numpy()]), response.numpy()
    tolerance = np.asarray(tolerance)
    bounds = np.concatenate([tolerance + response, tolerance - response])
    return linprog(np.ones(both.shape[1]), A_ub=np.vstack([both, -both]), b_ub=bounds).fun


def problems(kind, shape, seed, n_components=None):
    generator = torch.Generator().manual_seed(seed)
    uniform = torch.rand(shape, generator=generator, dtype=torch.float64)
    normal = torch.randn(shape, generator=generator, dtype=torch.float64)
    matrix = {
        "normal": normal,
        "power law": 1e-3 / (1e-3 + uniform ** (1 / 0.38)),
        "binary": (uniform < 0.3).double(),
        "nearly flat": 1 + 0.01 * uniform,
        "scaled columns": normal * 10 ** (4 * uniform[:, :1] - 2),
    }[kind]
    odor = torch.randn(shape[0], shape[2], generator=generator, dtype=torch.float64)
    odor = odor.sign() if kind == "binary" else odor
    odor[:, n_components or shape[2] :] = 0
    return matrix, (matrix @ odor[..., None])[..., 0], odor


def assert_optimal(found, matrix, response, tolerance=0.0, rel=1e-5):
    for x, rows, values in zip(found.double(), matrix, response, strict=True):
        assert float(x.abs().sum()) == pytest.approx(highs(rows, values, tolerance), rel=rel)
        assert ((rows @ x - values).abs() <= tolerance + rel * values.abs().max()).all()


@pytest.mark.parametrize("kind", KINDS)
@given(
    st.integers(1, 20),
    st.integers(1, 40),
    st.sampled_from([None, 3]),
    st.sampled_from([0.0, 0.05]),
    st.integers(0, 2**20),
)
def test_reaches_the_optimum_of_highs(kind, n_receptors, n_odorants, sparse, tolerance, seed):
    matrix, response, _ = problems(kind, (2, n_receptors, n_odorants), seed, sparse)
    assert_optimal(basis_pursuit(matrix, response, tolerance), matrix, response, tolerance)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_reaches_it_at_the_size_of_the_paper(kind, dtype):
    matrix, response, _ = problems(kind, (3, 50, 150), 0)
    found = basis_pursuit(matrix.to(dtype), response.to(dtype))
    assert found.dtype == dtype
    assert_optimal(found, matrix, response, rel=1e-4)


@given(st.integers(0, 2**20), st.sampled_from([torch.float32, torch.float64]))
def test_scaled_zero_and_repeated_rows_change_nothing(seed, dtype):
    matrix, response, _ = problems("normal", (2, 8, 20), seed)
    rows = torch.tensor([0, 0, 1, 2, 3, 3, 3, 4, 5, 6, 7, 7, 2])
    generator = torch.Generator().manual_seed(seed)
    scale = 10 ** (24 * torch.rand(13, generator=generator, dtype=torch.float64) - 12)
    scale[-1] = 0
    messy = (matrix[:, rows] * scale[:, None]).to(dtype), (response[:, rows] * scale).to(dtype)
    assert_optimal(basis_pursuit(*messy), matrix, response, rel=1e-4)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_recovers_a_sparse_vector_in_any_unit(scale):
    matrix, response, odor = problems("normal", (5, 30, 80), 1, 4)
    torch.testing.assert_close(basis_pursuit(matrix, scale * response) / scale, odor)


def test_a_tolerance_shrinks_each_entry_of_an_identity():
    response = torch.tensor([3.0, -2.0, 0.5, 7.0])
    found = basis_pursuit(torch.eye(4), response, torch.tensor([1.0, 0.5, 1.0, 0.0]))
    assert found.tolist() == [2.0, -1.5, 0.0, 7.0]


def test_failures_are_named_and_leave_the_others_alone(caplog):
    matrix, response, _ = problems("normal", (6, 6, 12), 2)
    matrix[1, 0] = matrix[1, 1]
    matrix[2, 3] = 0
    matrix[3, 0, 0], response[4, 0] = math.nan, math.inf
    result = solve_basis_pursuit(matrix, response)
    expected = ["SOLVED", "INFEASIBLE", "INFEASIBLE", "NOT_FINITE", "NOT_FINITE", "SOLVED"]
    assert [Status(code).name for code in result.status.tolist()] == expected
    assert result.solution[1:5].isnan().all()
    assert_optimal(result.solution[::5], matrix[::5], response[::5])
    logging.getLogger("olfnet").addHandler(caplog.handler)
    try:
        torch.testing.assert_close(basis_pursuit(matrix, response), result.solution, equal_nan=True)
    finally:
        logging.getLogger("olfnet").removeHandler(caplog.handler)
    assert "4 of 6 problems: 2 infeasible, 2 not finite" in caplog.text


@given(st.integers(0, 2**20))
def test_agrees_with_highs_on_what_is_infeasible(seed):
    matrix, _, _ = problems("normal", (4, 9, 5), seed)
    result = solve_basis_pursuit(matrix[..., 1:], matrix[..., 0], 1.0)
    infeasible = [highs(rows[:, 1:], rows[:, 0], 1.0) is None for rows in matrix]
    assert result.status.tolist() == [Status.INFEASIBLE * flag for flag in infeasible]


def test_running_out_of_steps_is_reported():
    matrix, response, _ = problems("normal", (2, 10, 20), 3)
    response[1] = 0
    result = solve_basis_pursuit(matrix, response, max_steps=3)
    assert result.status.tolist() == [Status.NOT_CONVERGED, Status.SOLVED]
    assert result.solution[0].isnan().all()
    assert (result.solution[1] == 0).all()


def test_broadcasts_in_chunks_and_leaves_its_inputs(monkeypatch, meta_default_device):
    matrix, response, _ = problems("normal", (3, 5, 9), 4)
    before, expected = matrix.clone(), basis_pursuit(matrix[1], response[2])
    monkeypatch.setattr(pursuit, "_CHUNK_ENTRIES", 100)
    with meta_default_device:
        found = basis_pursuit(matrix[:, None].requires_grad_(), response)
        assert basis_pursuit(matrix, response, 0.1).isfinite().all()
    assert found.shape == (3, 3, 9)
    torch.testing.assert_close(found[1, 2], expected)
    assert torch.equal(matrix, before)
    assert basis_pursuit(matrix[:0], response[:0]).shape == (0, 9)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((torch.ones(3), torch.ones(3)), "matrix must be"),
        ((torch.ones(3, 0), torch.ones(3)), "matrix must be"),
        ((torch.ones(3, 4), torch.ones(4)), "3 receptors"),
        ((torch.ones(3, 4).long(), torch.ones(3)), "floating-point"),
        ((torch.ones(2, 3, 4), torch.ones(5, 3)), "leading axes"),
        ((torch.ones(3, 4), torch.ones(3), -1.0), "tolerance"),
        ((torch.ones(1, 4), torch.ones(1), torch.ones(3)), "tolerance"),
    ],
)
def test_refuses_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        basis_pursuit(*arguments)


@pytest.mark.parametrize("tolerance", [0.0, 0.02])
def test_the_search_in_float32_settles_nearly_every_problem(tolerance, monkeypatch):
    searched, search = [], pursuit.dual_simplex

    def count(matrix, *arguments):
        searched.append(len(matrix))
        return search(matrix, *arguments)

    monkeypatch.setattr(pursuit, "dual_simplex", count)
    matrix, response, _ = problems("power law", (40, 50, 150), 5)
    assert solve_basis_pursuit(matrix, response, tolerance).solved.all()
    assert sum(searched) <= 42


def test_what_float32_cannot_tell_apart_is_searched_again():
    matrix = torch.tensor([[1.0, 1.0], [1.0, 1.0 + 1e-8]], dtype=torch.float64)
    response = matrix @ torch.tensor([-50.0, 51.0], dtype=torch.float64)
    assert basis_pursuit(matrix, response).tolist() == pytest.approx([-50.0, 51.0], rel=1e-5)

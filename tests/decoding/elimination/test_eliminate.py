import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from olfnet import InputError
from olfnet.circuit import CompetitiveEncoder, sparse_sensitivity
from olfnet.data import binomial_mixtures, load_si
from olfnet.decoding import eliminate, estimate_by_elimination
from olfnet.decoding.elimination import estimation, packed_bits

S = torch.tensor([[1.0, 0, 2], [2, 1, 0], [0, 3, 0], [0, 0, 1]])


def suppressing(sensitivity, share, generator):
    flips = torch.rand(sensitivity.shape, generator=generator) < share
    return sensitivity.where(~flips, -sensitivity)


@given(
    st.integers(1, 140), st.integers(1, 200), st.sampled_from([0, 0.25, 0.5]), st.integers(0, 99)
)
def test_elimination_counts_silent_receptors(n_receptors, n_odorants, tolerance, seed):
    generator = torch.Generator().manual_seed(seed)
    sensitivity = sparse_sensitivity(n_receptors, n_odorants, 0.1, generator=generator)
    response = torch.rand(2, 5, n_receptors, generator=generator)
    n_silent = ((response <= 0.2)[..., None] & (sensitivity > 0)).sum(-2)
    expected = n_silent <= tolerance * (sensitivity > 0).sum(0)
    assert torch.equal(
        eliminate(sensitivity, response, threshold=0.2, tolerance=tolerance), expected
    )


def test_results_do_not_depend_on_blocks_or_layout(generator, monkeypatch):
    sensitivity = sparse_sensitivity(64, 200, 0.15, generator=generator)
    response = CompetitiveEncoder(sensitivity)(binomial_mixtures(50, 200, 3, generator))
    whole = estimate_by_elimination(sensitivity, response).concentration
    monkeypatch.setattr(packed_bits, "_CPU_TILE", (7, 64))
    monkeypatch.setattr(estimation, "_BLOCK", 2000)
    turned = [x.T.contiguous().T for x in (sensitivity, response)]
    for pair in ((sensitivity, response), turned, (sensitivity > 0, response > 0)):
        assert torch.equal(eliminate(*pair), (response == 0).float() @ sensitivity == 0)
    torch.testing.assert_close(
        estimate_by_elimination(*turned).concentration, whole, equal_nan=True
    )


@given(
    st.sampled_from([1, 7, 256, 261]),
    st.sampled_from([1, 63, 1024, 1100]),
    st.sampled_from([0, 3, 1030]),
    st.sampled_from([0.002, 0.05, 1.0]),
)
def test_the_compiled_loop_gives_the_dense_product(n_receptors, n_odorants, n_samples, density):
    generator = torch.Generator().manual_seed(n_receptors + n_odorants)
    sensitivity = (torch.rand(n_odorants, n_receptors, generator=generator) < density).float().T
    response = torch.randn(n_receptors, n_samples, generator=generator).relu().T
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLFNET_KERNELS", "always")
        patch.setattr(packed_bits, "_pack", None)
        found = eliminate(sensitivity, response)
    assert torch.equal(found, (response == 0).float() @ sensitivity == 0)


@given(
    st.sampled_from([0, 1, 20.0]),
    st.sampled_from([0, 0.05]),
    st.sampled_from([0, 1e-3, 0.1]),
    st.sampled_from([2, 12]),
    st.integers(0, 99),
)
def test_the_compiled_estimate_is_the_plain_one(d, suppression, noise, n_present, seed):
    generator = torch.Generator().manual_seed(seed)
    sensitivity = sparse_sensitivity(80, 300, 0.1, generator=generator)
    sensitivity = suppressing(sensitivity, suppression, generator)
    sensitivity[:, 1], sensitivity[:, 2] = 2 * sensitivity[:, 0], 0
    odor = binomial_mixtures(60, 300, n_present, generator).to_dense()
    odor[0, 0] = 1
    response = CompetitiveEncoder(sensitivity, d)(odor)
    response *= 1 - noise * torch.rand(response.shape, generator=generator)
    expected = estimate_by_elimination(sensitivity, response, d, threshold=1e-4)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLFNET_KERNELS", "always")
        found = estimate_by_elimination(sensitivity, response, d, threshold=1e-4)
    assert torch.equal(found.sparse.indices(), expected.sparse.indices())
    for name in ("concentration", "residual", "solved"):
        torch.testing.assert_close(getattr(found, name), getattr(expected, name), equal_nan=True)


def test_the_compiled_loop_takes_the_easy_samples(monkeypatch):
    monkeypatch.setenv("OLFNET_KERNELS", "always")
    monkeypatch.setattr(estimation, "_fit", None)
    odor = torch.tensor([[0.5, 0, 0], [1, 2, 3]])
    found = estimate_by_elimination(S, CompetitiveEncoder(S)(odor)).concentration
    torch.testing.assert_close(found, odor)


def test_a_tolerance_is_not_rounded_down():
    response = (torch.arange(100) >= torch.tensor([[29], [30]])).float()
    assert eliminate(torch.ones(100, 1), response, tolerance=0.29).tolist() == [[True], [False]]


@given(st.floats(0, 0.6), st.integers(0, 99))
def test_suppression_never_eliminates_an_odorant_that_is_present(share, seed):
    generator = torch.Generator().manual_seed(seed)
    sensitivity = suppressing(
        sparse_sensitivity(30, 20, 0.2, generator=generator), share, generator
    )
    odor = binomial_mixtures(50, 20, 3, generator).to_dense()
    assert eliminate(sensitivity, CompetitiveEncoder(sensitivity)(odor))[odor > 0].all()


def test_a_silence_counts_once_its_suppressor_is_ruled_out():
    sensitivity = torch.tensor([[1.0, -2], [0, 1]])
    response = torch.tensor([[0.0, 0.5], [0, 0]])
    assert eliminate(sensitivity, response).tolist() == [[True, True], [False, False]]


def test_suppressive_pairs_take_part_in_estimation():
    sensitivity = torch.tensor([[1.0, -2, 0], [0, 1, -0.5], [3, -1, 0], [0, 0, 1]])
    odor = torch.tensor([0.5, 0.75, 0.25])
    response = CompetitiveEncoder(sensitivity)(odor)
    assert response[0] == 0
    torch.testing.assert_close(estimate_by_elimination(sensitivity, response).concentration, odor)


def test_estimation_copes_with_a_suppressor_on_every_receptor(generator):
    sensitivity = suppressing(sparse_sensitivity(300, 3000, generator=generator), 0.05, generator)
    odor = binomial_mixtures(100, 3000, 5, generator).to_dense()
    estimate = estimate_by_elimination(sensitivity, CompetitiveEncoder(sensitivity)(odor))
    assert (sensitivity < 0).any(1).all()
    assert ((estimate.concentration - odor).norm(dim=-1) < 0.01).sum() >= 90


def test_a_suppressor_with_nothing_to_suppress_is_unknown():
    estimate = estimate_by_elimination(torch.tensor([[1.0, 0], [0, -1]]), torch.tensor([0.5, 0]))
    assert estimate.solved
    assert estimate.concentration.tolist() == pytest.approx([1, math.nan], nan_ok=True)


def test_concentrations_at_mammalian_scale(generator):
    sensitivity = sparse_sensitivity(500, 10_000, 0.05, generator=generator)
    odor = binomial_mixtures(1000, 10_000, 10, generator)
    estimate = estimate_by_elimination(sensitivity, CompetitiveEncoder(sensitivity)(odor))
    assert ((estimate.concentration - odor).norm(dim=-1) < 0.01).sum() >= 990
    assert torch.equal(estimate.sparse.indices(), odor.indices())


@pytest.mark.parametrize("d", [0.0, 1.0, 30.0])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_any_saturation_and_unit(d, unit, meta_default_device):
    odor = torch.tensor([[[0.5, 1e-7, 0]], [[0, 0, 0]]], dtype=torch.float64) * unit
    sensitivity = S.double() / unit
    response = CompetitiveEncoder(sensitivity, d)(odor)
    with meta_default_device:
        estimate = estimate_by_elimination(sensitivity, response, d)
        concentration = estimate.concentration
    torch.testing.assert_close(concentration, odor, rtol=1e-6, atol=0)
    assert estimate.solved.tolist() == [[True], [True]]


def test_noisy_estimates_match_nonlinear_least_squares(generator):
    sensitivity = sparse_sensitivity(40, 6, 1.0, generator=generator).double()
    odor = torch.tensor([0.3, 0, 0.1, 0, 0.05, 0], dtype=torch.float64)
    noise = 1e-3 * torch.randn(40, generator=generator)
    response = CompetitiveEncoder(sensitivity)(odor) + noise
    matrix, target = sensitivity.numpy(), response.numpy()
    best = least_squares(
        lambda c: matrix @ c / (1 + matrix @ c) - target, [0.1] * 6, bounds=(0, 9), gtol=1e-14
    )
    estimate = estimate_by_elimination(sensitivity, response)
    assert estimate.concentration.tolist() == pytest.approx(best.x, abs=5e-5)
    assert estimate.residual == pytest.approx(
        (2 * best.cost) ** 0.5 / float(response.norm()), rel=0.01
    )


def test_a_threshold_and_a_tolerance_rescue_a_faulty_array(generator):
    sensitivity = sparse_sensitivity(200, 300, 0.1, generator=generator)
    odor = torch.zeros(300).index_fill(0, torch.tensor([3, 77]), 0.8)
    response = CompetitiveEncoder(sensitivity)(odor).clamp_min(0.01)
    response[sensitivity[:, 3].argmax()] = 0
    assert not estimate_by_elimination(sensitivity, response).solved
    assert not estimate_by_elimination(sensitivity, response, threshold=0.02).solved
    estimate = estimate_by_elimination(sensitivity, response, threshold=0.02, tolerance=0.1)
    torch.testing.assert_close(estimate.concentration, odor)


@pytest.mark.parametrize(
    ("sensitivity", "response", "has_fit"),
    [
        ([[1, 2, 3], [3, 1, 1]], [0.5, 0.5], False),  # more survivors than receptors
        ([[1, 2], [2, 4], [3, 6]], [0.5, 2 / 3, 0.75], False),  # proportional odorants
        ([[1], [1]], [0.5, 0], True),  # a response that no survivor explains
        ([[1], [1]], [0.1, 0.6], True),  # responses that disagree
    ],
)
def test_an_unsolved_sample_is_not_zero(sensitivity, response, has_fit):
    estimate = estimate_by_elimination(torch.tensor(sensitivity), torch.tensor(response))
    assert not estimate.solved
    assert estimate.concentration.isnan().all()
    assert estimate.residual.isfinite() == has_fit


def test_an_odorant_that_binds_nothing_is_unknown_and_spoils_nothing():
    sensitivity, response = torch.tensor([[1.0, 0]]), torch.tensor([0.5])
    estimate = estimate_by_elimination(sensitivity, response)
    assert eliminate(sensitivity, 0 * response).tolist() == [False, True]
    assert estimate.solved
    assert estimate.detectable.tolist() == [True, False]
    assert estimate.concentration.tolist() == pytest.approx([1, math.nan], nan_ok=True)


def test_no_samples():
    assert eliminate(S, torch.zeros(0, 4)).shape == (0, 3)
    assert estimate_by_elimination(S, torch.zeros(0, 4)).concentration.shape == (0, 3)


@pytest.mark.parametrize(
    ("value", "d", "cause"),
    [
        (0.5, 2.0, "at or above"),
        (1 / 0.7, 0.7, "at or above"),
        (-0.1, 1.0, "negative"),
        (math.nan, 1.0, "NaN"),
        (math.inf, 0.0, "infinite"),
    ],
)
def test_a_bad_response_is_named(value, d, cause):
    response = torch.zeros(3, 4)
    response[1, 2] = value
    with pytest.raises(InputError, match=f"sample 1, receptor 2: .*{cause}"):
        estimate_by_elimination(S, response, d)


def test_other_bad_input():
    with pytest.raises(InputError, match="4 receptors"):
        eliminate(S, torch.zeros(2, 3))
    with pytest.raises(InputError, match=r"sample \(0, 0\), receptor 0: .*NaN"):
        eliminate(S, torch.full((1, 1, 4), math.nan))
    with pytest.raises(InputError, match="tolerance"):
        eliminate(S, torch.zeros(4), tolerance=1)


@pytest.mark.usefixtures("measured_data")
def test_single_odorants_on_the_larval_receptors():
    sensitivity = torch.tensor(10 ** -load_si().to_numpy().T).nan_to_num(0)
    odor = torch.diag(1 / sensitivity.amax(0))
    response = CompetitiveEncoder(sensitivity)(odor)
    binds = [set(column.nonzero()[:, 0].tolist()) for column in sensitivity.T]
    assert eliminate(sensitivity, response).tolist() == [[b <= a for b in binds] for a in binds]
    estimate = estimate_by_elimination(sensitivity, response)
    assert estimate.solved.sum() >= 17
    found, true = estimate.concentration[estimate.solved], odor[estimate.solved]
    torch.testing.assert_close(found, true, rtol=1e-4, atol=1e-9)

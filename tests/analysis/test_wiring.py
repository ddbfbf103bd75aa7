import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from sklearn.mixture import GaussianMixture

from olfnet import InputError
from olfnet.analysis import ThresholdError, glo_score, inputs_per_kc, synapse_threshold


def two_groups(n_strong, generator, sds=(1.0, 0.4)):
    draws = torch.randn(1000, 50, generator=generator)
    return torch.where(torch.arange(50) < n_strong, sds[1] * draws - 1, sds[0] * draws - 6).exp()


def test_glo_score_by_hand():
    weight = torch.tensor([[3.0, -1.0, 0.5], [2.0, 2.0, 0.0], [0.0, 0.0, 7.0], [0.0, 0.0, 0.0]])
    assert glo_score(weight) == pytest.approx((0.5 + 0 + 1 + 0) / 4)


def test_glo_score_averages_the_copies_of_a_type():
    weight = torch.tensor([[4.0, 1.0, 2.0, 1.0]])
    assert glo_score(weight, n_copies=2) == pytest.approx((3 - 1) / (3 + 1))
    assert glo_score(torch.eye(5).tile(3), n_copies=3) == 1


def test_k_leaves_out_the_kcs_without_input():
    weight = torch.tensor([[0.5, -0.5, 0.5], [0.5, 0.25, 0.0], [0.1, 0.0, 0.0]])
    assert inputs_per_kc(weight, 0.25) == 2


@given(st.integers(2, 30))
def test_k_finds_the_planted_number(n_strong):
    weight = two_groups(n_strong, torch.Generator().manual_seed(n_strong))
    assert inputs_per_kc(weight) == pytest.approx(n_strong, abs=0.03)
    assert inputs_per_kc(weight * (torch.arange(50) < n_strong)) == n_strong


def test_the_threshold_of_equal_spreads_has_a_closed_form(generator):
    expected = -3.5 + math.log(43 / 7) / 5
    found = synapse_threshold(two_groups(7, generator, sds=(1.0, 1.0)))
    assert math.log(found) == pytest.approx(expected, abs=0.03)


def test_the_threshold_is_that_of_scikit_learns_mixture(generator):
    weight = two_groups(7, generator, sds=(1.5, 0.5))[:300]
    mixture = GaussianMixture(2, means_init=[[-5], [0]], tol=1e-8, random_state=0)
    mixture.fit(weight.double().log().view(-1, 1).numpy())
    logs = np.linspace(-6, -1, 5000)
    expected = logs[mixture.predict(logs[:, None]).argmax()]
    assert math.log(synapse_threshold(weight)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("scale", [1e-4, 0.2, 50])
@pytest.mark.parametrize("kind", ["uniform_", "normal_", "log_normal_", "exponential_", "equal"])
def test_weights_of_one_group_have_no_k(kind, scale, generator):
    weight = torch.ones(500, 50)
    if kind != "equal":
        getattr(weight, kind)(generator=generator)
    with pytest.raises(ThresholdError):
        inputs_per_kc(scale * weight)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: glo_score(torch.ones(3, 5), n_copies=2), "5 ORNs are not n_copies=2 each"),
        (lambda: glo_score(torch.ones(3, 1)), "two or more types"),
        (lambda: glo_score(torch.ones(3)), r"must be \(pn, receptor\)"),
        (lambda: inputs_per_kc(torch.full((3, 3), torch.nan), 0), "must be finite"),
        (lambda: inputs_per_kc(torch.ones(3, 3), 1), "no weight is above 1"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from olfnet import InputError
from olfnet.circuit import AdaptiveORN, FixedORN, power_law_repertoire, uniform_repertoire


@pytest.fixture
def affinities(generator):
    repertoire = power_law_repertoire(6, 4, generator=generator)
    return repertoire.k_active.double(), repertoire.k_inactive.double()


@pytest.mark.parametrize("n_sites", [1, 2])
def test_activity_is_the_boltzmann_share_of_active_states(affinities, n_sites):
    odor = torch.tensor([3.0, 0.0, 40.0, 7.0], dtype=torch.float64)
    active, inactive = ((1 + k.numpy() @ odor.numpy()) ** n_sites for k in affinities)
    expected = active * np.exp(-9) / (active * np.exp(-9) + inactive)
    orn = FixedORN(*affinities, n_sites=n_sites)
    np.testing.assert_allclose(orn.activity(odor), expected, rtol=1e-12)
    np.testing.assert_allclose(orn(odor), np.where(expected > 0.05, 300 * expected, 0))


@pytest.mark.parametrize("beta", [0.0, 0.02, 0.05])
def test_gain_follows_webers_law(beta):
    orn = AdaptiveORN(torch.ones(1, 1).double(), 0.0, beta=beta, eps_low=0.0, a0=0.01)
    background = torch.logspace(3, 6, 7, dtype=torch.float64)[:, None]
    odor = background.clone().requires_grad_()
    (gain,) = torch.autograd.grad(orn.activity(odor, background).sum(), odor)
    slope = np.polyfit(background[:, 0].log(), gain[:, 0].log(), 1)[0]
    assert slope == pytest.approx(-(1 - beta), abs=0.003)


@given(st.floats(4, 11))
def test_adaptation_is_perfect_for_each_receptors_own_a0(decades):
    a0 = torch.tensor([0.05, 0.1, 0.4], dtype=torch.float64)
    orn = AdaptiveORN(torch.tensor([[1.0], [5.0], [30.0]]).double(), 1e-6, a0=a0)
    background = torch.tensor([10**decades], dtype=torch.float64)
    torch.testing.assert_close(orn.activity(background, background), a0)


def test_adaptation_stops_at_its_bounds(affinities):
    odor = torch.full((4,), 1e4, dtype=torch.float64)
    adaptive = AdaptiveORN(*affinities, eps_low=5.0, eps_high=6.0)
    for background, eps in ((None, 5.0), (odor * 1e-9, 5.0), (odor, 6.0)):
        expected = FixedORN(*affinities, eps_low=eps).activity(odor)
        torch.testing.assert_close(adaptive.activity(odor, background), expected)


def test_an_inhibitory_odorant_lowers_activity():
    orn = FixedORN(torch.tensor([[0.1]]), torch.tensor([[10.0]]), eps_low=0.0)
    assert orn.activity(torch.tensor([1.0])).item() == pytest.approx(1.1 / 12.1)


@pytest.mark.parametrize(
    ("odor", "cause"),
    [
        (torch.tensor([1.0, -2.0, 0.0, 0.0]), r"negative \(-2\) at index \(1,\)"),
        (torch.tensor([1.0, 0.0, math.nan, 0.0]), "NaN"),
        (torch.ones(5), "4 odorants"),
        (torch.ones(4, dtype=torch.long), "floating-point"),
        (torch.full((4,), 3e38), "overflows"),
    ],
)
def test_bad_odors_are_refused(affinities, odor, cause):
    orn = AdaptiveORN(*affinities)
    with pytest.raises(InputError, match=cause):
        orn(odor)
    with pytest.raises(InputError, match=f"background.*{cause}"):
        orn(torch.ones(4), odor)


@pytest.mark.parametrize(
    "setting", [{"a0": 1.0}, {"beta": -0.1}, {"tau": 0}, {"eps_high": 1.0}, {"a0": [0.1, 0.2]}]
)
def test_bad_settings_are_refused_by_name(affinities, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        AdaptiveORN(*affinities, **setting)


def test_dissociation_constants_follow_the_power_law(generator):
    k_active = power_law_repertoire(200, 200, generator=generator).k_active
    for x in (0.01, 0.1, 0.5):
        share = (1 / k_active - 1e-3 < x).float().mean().item()
        assert share == pytest.approx(x**0.38, abs=0.01)


def test_private_and_inhibitory_odorants(generator):
    repertoire = power_law_repertoire(n_private=3, inhibitory_share=0.2, generator=generator)
    private = repertoire.k_active > 1e3
    assert private.sum() == private.any(0).sum() == private.any(1).sum() == 3
    inhibitory = (repertoire.k_inactive > repertoire.k_active).float().mean()
    assert inhibitory.item() == pytest.approx(0.2, abs=0.02)


def test_the_uniform_repertoire_keeps_to_its_bounds(generator):
    constants = 1 / uniform_repertoire(generator=generator).k_active
    assert 0.5 <= constants.min() < constants.max() <= 0.9
    assert constants.mean().item() == pytest.approx(0.65, abs=0.02)

"""The compiled loop, against the plain path in float64."""

import copy
import math

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from olfnet import InputError
from olfnet.circuit import AdaptiveNLN, AdaptiveORN, FixedORN, power_law_repertoire
from olfnet.circuit.orn import fused_loop
from olfnet.circuit.orn.firing import Lobe, lobed_kernel, recursion

DT = 0.002


def stream(seed=0):
    return torch.Generator().manual_seed(seed)


def fused(orn, *arguments):
    """``simulate``, which must take the loop."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLFNET_KERNELS", "always")
        patch.setattr(type(orn), "_fire", None)
        patch.setattr(orn, "_has_own_equations", lambda: False)
        return orn.simulate(*arguments)


def exact(orn, odor, *arguments):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OLFNET_KERNELS", "never")
        return copy.deepcopy(orn).double().simulate(odor.double(), *arguments)


def assert_near(found, expected, hertz=0.01):
    # A rate at the threshold of 5 Hz may be rounded to either side.
    assert_close(found.rate.double().clamp_min(5), expected.rate.clamp_min(5), atol=hertz, rtol=0)
    assert ((found.rate == 0) != (expected.rate == 0)).float().mean() < 1e-3
    for name in ("activity", "free_energy"):
        assert_close(
            getattr(found, name).double(), getattr(expected, name), atol=hertz / 100, rtol=0
        )
    for name in ("past", "free_energy"):
        ours, theirs = getattr(found.state, name), getattr(expected.state, name)
        assert_close(ours.double(), theirs, atol=hertz / 100, rtol=0)


def layer(kind, n_receptors, n_odorants, seed=0):
    k, other = (3 * torch.randn(2, n_receptors, n_odorants, generator=stream(seed))).exp()
    spread = torch.rand(3, n_receptors, generator=stream(seed))
    if kind == "fixed":
        return FixedORN(k, 1e-3, eps_low=3.0)
    if kind == "adaptive":
        return AdaptiveORN(k, 1e-3, eps_low=3.0, tau=0.05, a0=0.05 + spread[0] / 2)
    return AdaptiveORN(
        k, other / 100, beta=spread[1] / 2, tau=0.02 + spread[2], eps_low=2, eps_high=9, n_sites=3
    )


@given(
    st.sampled_from(["fixed", "adaptive", "varied"]),
    st.sampled_from([1, 7, 8, 9, 50]),
    st.integers(1, 20),
    st.integers(1, 130),
    st.sampled_from([(), (3,), (2, 2)]),
    st.integers(0, 10**6),
)
def test_any_layer_and_shape(kind, n_receptors, n_odorants, n_steps, batch, seed):
    orn = layer(kind, n_receptors, n_odorants, seed)
    odor = torch.randn(n_odorants, 20 + n_steps, *batch, generator=stream(seed)).exp()
    before, odor = odor.permute(*range(odor.ndim)[::-1]).split([20, n_steps], -2)
    assert_near(fused(orn, odor, DT), exact(orn, odor, DT))
    state = fused(orn, before, DT).state
    kept = copy.deepcopy(state)
    assert_near(fused(orn, odor.contiguous(), DT, state), exact(orn, odor, DT, state))
    assert torch.equal(state.free_energy, kept.free_energy)


def test_float64_and_a_fitted_filter():
    k = torch.rand(6, 3, generator=stream(), dtype=torch.float64)
    orn = AdaptiveNLN(
        30 * k, k.flip(0) / 10, beta=0.2, tau=0.05, fast=0.004, slow=0.01, duration=0.05
    )
    odor = torch.randn(2, 100, 3, generator=stream(), dtype=torch.float64).exp()
    assert_near(fused(orn, odor, DT), exact(orn, odor, DT), hertz=1e-10)


@pytest.mark.parametrize("dt", [1e-4, 0.05])
@pytest.mark.parametrize("concentration", [0, 1e-30, 1e6, 1e12])
def test_extreme_steps_and_concentrations(dt, concentration):
    orn = AdaptiveORN(1e3 * torch.rand(9, 2, generator=stream()), 1e-14)
    odor = concentration * (torch.arange(1500) // 300 % 2)[:, None].expand(-1, 2).float()
    assert_near(fused(orn, odor, dt), exact(orn, odor, dt))


def test_an_hour_does_not_drift():
    """The odor repeats, and the ORNs forget: the last period must be the plain path's second."""
    repertoire = power_law_repertoire(8, 3, generator=stream())
    orn = AdaptiveORN(repertoire.k_active, repertoire.k_inactive, eps_low=0.0, a0=0.3)
    period = (2 * torch.randn(60, 3, generator=stream())).exp().repeat_interleave(250, 0)
    expected = exact(orn, period, DT, exact(orn, period, DT).state)
    found = fused(orn, period.repeat(120, 1), DT).rate[-len(period) :]
    assert expected.free_energy.min() > 0.1
    assert (found.clamp_min(5) - expected.rate.clamp_min(5)).abs().max() < 1e-3


@given(st.integers(1, 7), st.floats(1e-3, 0.05), st.floats(5e-4, 0.5), st.integers(1, 60))
def test_the_recursion_is_the_filter(shape, scale, dt, n_past):
    lobes = [Lobe(2.0, shape, scale), Lobe(-0.5, 2, 0.01)]
    kernel = lobed_kernel(lobes, dt, n_past * dt, torch.zeros(1, dtype=torch.float64))
    sections, step_response = recursion(lobes, dt, n_past), []
    values = [0.0] * len(sections)
    for t in range(n_past + 5):
        values = [
            decay * now + a * (t == 0) + b * before - cut * (t == n_past)
            for (decay, a, b, cut), now, before in zip(sections, values, [0, *values], strict=False)
        ]
        step_response.append(1.5 - sum(values))
    assert step_response == pytest.approx([*kernel.cumsum(0).tolist(), *[1.5] * 4], abs=1e-10)


@pytest.mark.parametrize(
    ("value", "cause"),
    [(-0.1, "negative"), (math.nan, "NaN"), (math.inf, "infinite"), (3e38, "overflows")],
)
@pytest.mark.parametrize("time", [0, 39])
def test_a_bad_sample_gets_the_message_of_the_plain_path(value, cause, time, monkeypatch):
    monkeypatch.setenv("OLFNET_KERNELS", "always")
    odor = torch.ones(3, 40, 5)
    odor[2, time] = value
    place = "" if cause == "overflows" else rf".* at index \(2, {time}, 0\)"
    with pytest.raises(InputError, match=cause + place):
        layer("adaptive", 9, 5).simulate(odor, DT)


def test_the_loop_leaves_to_the_plain_path_what_it_would_get_wrong(monkeypatch):
    class Weakened(FixedORN):
        def binding_energy(self, odor, name="odor"):
            return super().binding_energy(odor, name) / 2

    monkeypatch.setenv("OLFNET_KERNELS", "always")
    odor, diverged = torch.rand(2, 30, 2, generator=stream()), layer("adaptive", 3, 2)
    for orn, level in ((Weakened(torch.ones(3, 2), 0.0, eps_low=1), 9), (diverged, 1e30)):
        assert_near(orn.simulate(level * odor, DT), exact(orn, level * odor, DT))
    diverged.logit_a0[1] = math.nan
    assert diverged.simulate(odor, DT).rate[:, :, 1].isnan().all()
    monkeypatch.setattr(fused_loop, "TRIALS", None)
    assert layer("adaptive", 3, 2).requires_grad_().simulate(odor, DT).rate.requires_grad

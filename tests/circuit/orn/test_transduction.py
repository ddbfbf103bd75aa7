import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.stats import gamma

from olfnet import InputError
from olfnet.analysis import (
    extract_filter,
    linear_nonlinear,
    response_gain,
    response_lag,
    weber_exponent,
)
from olfnet.circuit import AdaptiveNLN, AdaptiveORN, AdaptiveSpiking, KineticORN
from olfnet.data import read_trace
from olfnet.stimuli import flicker, step, switching_flicker

K_ON, K_OFF = 0.1, 400.0
AB3A = torch.tensor([[1 / K_ON]], dtype=torch.float64), 1 / K_OFF
DT = 0.005


def gains(stimuli, responses):
    pairs = zip(stimuli, responses[..., 0], strict=True)
    return torch.tensor([linear_nonlinear(extract_filter(s, r, DT), s, r).gain for s, r in pairs])


def respond(orn, stimuli, means):
    return orn.simulate(stimuli[..., None], DT, orn.steady_state(means[..., None], DT))


def test_agrees_with_solve_ivp_of_the_printed_equations(measured_data):
    dt = 0.002
    plume = read_trace(measured_data / "plume_ethyl_acetate.csv", dt).values.double() / 2
    response = KineticORN(*AB3A).simulate(plume, dt)
    time, values = dt * np.arange(len(plume)), plume[:, 0].numpy()

    def slope(t, state):
        (a, eps), s = state, np.interp(t - dt / 2, time, values)  # a sample is held for one step
        bound = eps + np.log(K_ON / K_OFF)
        on = (s / (1 + np.exp(bound)) + K_OFF / (1 + np.exp(eps))) * 12.5 / (s + K_OFF)
        off = (s / (1 + np.exp(-bound)) + K_ON / (1 + np.exp(-eps))) * 12.5 / (s + K_ON)
        return [(1 - a) * on - a * off, 1.26 * (a - 0.5) * (eps > 0.86 or a > 0.5)]

    start = [1 / (1 + np.exp(0.86) * (1 + values[0] / K_OFF) / (1 + values[0] / K_ON)), 0.86]
    a, eps = solve_ivp(slope, time[[0, -1]], start, "RK23", time, max_step=0.01, rtol=1e-5).y
    assert eps.max() > 2
    assert np.abs(response.activity[:, 0].numpy() - a).max() < 0.001
    assert np.abs(response.free_energy[:, 0].numpy() - eps).max() < 0.002
    kernel = dt * gamma.pdf(time[:150], 2, scale=0.01)
    assert np.abs(response.lfp[149:, 0].numpy() + 20 * np.convolve(a, kernel, "valid")).max() < 0.1


def test_a_mixture_agrees_with_a_chain_that_binds_explicitly():
    k_active, k_inactive, odor = np.array([[10.0, 0.3], [0.2, 2.0], [0.7, 0.4]])
    orn = KineticORN(torch.tensor(k_active[None]), torch.tensor(k_inactive), eps_low=1, eps_high=1)
    clean = orn.steady_state(torch.zeros(2).double(), DT)
    activity = orn.simulate(torch.tensor(odor).expand(100, -1), DT, clean).activity[:, 0]
    rates = np.zeros((2, 3, 2, 3))  # from and to: (inactive or active, what is bound)
    for bound, eps in enumerate(1 + np.log([1, *(k_inactive / k_active)])):
        rates[0, bound, 1, bound], rates[1, bound, 0, bound] = 12.5 / (1 + np.exp([eps, -eps]))
    for shape, affinity in enumerate([k_inactive, k_active]):
        rates[shape, 0, shape, 1:], rates[shape, 1:, shape, 0] = 1e6 * affinity * odor, 1e6
    rates = torch.tensor(rates.reshape(6, 6))
    start = torch.tensor([1 - activity[0], 0, 0, activity[0], 0, 0])
    time = DT * torch.arange(100)[:, None, None]
    exact = (start @ torch.matrix_exp(time * (rates - rates.sum(1).diag())))[:, 3:].sum(-1)
    assert activity[-1] > activity[0] + 0.2
    assert torch.allclose(activity, exact, atol=1e-4)


def test_clean_air_relaxes_at_the_switching_rate():
    response = KineticORN(*AB3A).simulate(torch.zeros(5, 1), DT)
    assert torch.allclose(response.relaxation_time, torch.tensor(1 / 12.5))


def test_the_nln_filter_is_a_difference_of_gamma_densities():
    orn = AdaptiveNLN(*AB3A, eps_high=0.86)
    response = orn.simulate(step(0.5, DT, onset=DT, high=torch.tensor(1.0).double())[:, None], DT)
    low, high, since = *response.activity[:2, 0].numpy(), DT * (np.arange(100) - 0.5)
    lobes = 5 * gamma.cdf(since, 3, scale=0.015) - 4 * gamma.cdf(since, 3, scale=0.04)
    assert np.allclose(response.rate[:, 0], 60 * (low + (high - low) * lobes))


def test_quasi_steady_gain_follows_weber_over_two_decades(generator):
    means = 0.6 * torch.logspace(0, 2, 5).double()
    stimuli = flicker(15, DT, mean=means, sd=0.08, generator=generator)
    response = respond(AdaptiveORN(*AB3A, eps_low=0.86), stimuli, means)
    assert weber_exponent(means, gains(stimuli, response.rate)) == pytest.approx(-1, abs=0.1)


def test_transduction_slows_with_the_mean_and_firing_does_not(generator):
    means = torch.linspace(0.3, 1.8, 5).double()
    stimuli = means[:, None] + flicker(60, DT, mean=1.0, sd=0.08, generator=generator) - 1
    stimuli = stimuli.relu()
    response = respond(KineticORN(*AB3A, spiking=AdaptiveSpiking()), stimuli, means)
    assert -1.3 < weber_exponent(means, gains(stimuli, response.lfp)) < -0.9
    lfp, firing = (response_lag(stimuli, x[..., 0], DT) for x in (response.lfp, response.rate))
    assert (lfp.diff() > 0).all()
    assert firing.max() - firing.min() < 0.01
    plain = respond(KineticORN(*AB3A, spiking=AdaptiveSpiking(speed_up=0)), stimuli, means)
    assert response_lag(stimuli, plain.rate[..., 0], DT).diff().sum() > 0.02


@pytest.mark.parametrize(
    ("settings", "expected"), [({}, 1.7), ({"exponent": 0.0, "slope": 100.0}, 1.0)]
)
def test_gain_falls_with_variance(settings, expected, generator):
    means = torch.full((60,), 0.5).double()
    stimuli = switching_flicker(10, DT, mean=means, sds=(0.15, 0.06), generator=generator)
    rate = respond(KineticORN(*AB3A, spiking=AdaptiveSpiking(**settings)), stimuli, means).rate[
        ..., 0
    ]
    projected = extract_filter(stimuli[:6], rate[:6], DT).project(stimuli)
    high, low = (
        response_gain(
            projected[:, first : first + 800].flatten(), rate[:, first : first + 800].flatten()
        )
        for first in (200, 1200)
    )
    assert low / high == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: KineticORN(*AB3A, alpha=0.0), "alpha"),
        (lambda: KineticORN(*AB3A, lfp_tau=0.2), "lfp_duration"),
        (lambda: KineticORN(*AB3A, eps_low=99.0).simulate(torch.ones(3, 1), DT), "overflow"),
        (lambda: AdaptiveNLN(*AB3A, slow=0.5), "duration"),
        (lambda: AdaptiveSpiking(latency=0), "latency"),
        (lambda: AdaptiveSpiking(speed_up=2), "speed_up"),
    ],
)
def test_refuses_bad_settings(build, cause):
    with pytest.raises(InputError, match=cause):
        build()

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import spearmanr

from olfnet import InputError
from olfnet.analysis import (
    extract_filter,
    input_output_curve,
    linear_nonlinear,
    r_squared,
    response_gain,
    response_lag,
    weber_exponent,
    whiff_responses,
)
from olfnet.circuit import AdaptiveORN, FixedORN
from olfnet.data import load_recording
from olfnet.stimuli import find_whiffs, flicker, intermittent_plume

DT = 0.01
KERNEL = np.sin(np.linspace(0, 2 * np.pi, 21)) * np.exp(-np.arange(21) / 8)


def filtered(stimulus):
    return torch.tensor(np.convolve(stimulus, KERNEL)[: len(stimulus)])


def test_recovers_a_filter_and_its_gain(generator, meta_default_device):
    stimulus = 5 + torch.randn(3, 3000, generator=generator).double()
    response = 7 - 3 * torch.stack([filtered(trial) for trial in stimulus]).roll(-2, -1)
    with meta_default_device:
        linear = extract_filter(stimulus, response, DT, duration=0.18, ahead=0.02)
        model = linear_nonlinear(linear, stimulus, response)
        predicted = model(stimulus)
    assert linear.lags[[0, -1]].tolist() == pytest.approx([-0.02, 0.18])
    assert np.allclose(linear.weights * model.gain, -3 * KERNEL, atol=1e-4)
    assert model.gain == pytest.approx(3 * np.linalg.norm(KERNEL), rel=0.03)
    assert r_squared(predicted[:, linear.valid], response[:, linear.valid]) > 0.99


def test_the_ridge_solution_is_that_of_least_squares(generator):
    stimulus, response = torch.randn(2, 300, generator=generator).double()
    linear = extract_filter(stimulus, response, DT, duration=0.05, regularizations=[0.5])
    design = np.stack([stimulus[5 - lag : 300 - lag] for lag in range(6)], -1)
    design -= design.mean(0)
    ridge = math.sqrt(0.5 * (design**2).sum() / 6) * np.eye(6)
    exact = np.linalg.lstsq(
        np.vstack([design, ridge]), np.r_[response[5:], np.zeros(6)], rcond=None
    )[0]
    assert np.allclose(linear.weights / linear.weights.norm(), exact / np.linalg.norm(exact))


def test_cross_validation_answers_noise_with_a_larger_ridge(generator):
    stimulus = flicker(20, DT, mean=torch.tensor(1.0).double(), sd=0.1, generator=generator)
    clean, noise = filtered(stimulus), torch.randn(2000, generator=generator).double()
    exact, noisy = (extract_filter(stimulus, clean + sd * noise, DT) for sd in (0, 0.3))
    assert noisy.regularization > 100 * exact.regularization
    assert np.corrcoef(noisy.weights[:21], KERNEL)[0, 1] > 0.9
    assert extract_filter(stimulus, noise, DT).r_squared < 0.01


def test_the_linear_nonlinear_model_predicts_the_measured_neuron(measured_data):
    stimulus, rate, dt, _ = load_recording()
    half = len(rate) // 2
    known = stimulus[:half], rate[:half]
    model = linear_nonlinear(extract_filter(*known, dt), *known)
    assert r_squared(model(stimulus)[half:], rate[half:]) >= 0.94


def test_the_curve_and_the_central_gain_find_a_nonlinearity(generator):
    projected = torch.randn(20_000, generator=generator)
    curve, probes = input_output_curve(projected, projected.tanh()), torch.linspace(-1.5, 1.5, 9)
    assert torch.allclose(curve(probes), probes.tanh(), atol=0.01)
    assert curve(torch.tensor(50.0)) == curve.response[-1]
    assert response_gain(projected, projected.tanh(), central=0.1) == pytest.approx(1, abs=0.01)
    assert response_gain(projected, projected.tanh()) == pytest.approx(0.606, abs=0.01)


@pytest.mark.parametrize("rest", [0.0, 1.0])
def test_a_curve_copes_with_a_stimulus_that_rests(rest):
    projected = torch.tensor([rest] * 999 + [1 - rest])
    assert input_output_curve(projected, 2 * projected, 2)(torch.tensor(0.25)) == 0.5


@given(st.floats(-0.2, 0.2), st.sampled_from([-2.0, 0.5]))
def test_finds_a_lag_between_samples(delay, scale):
    time = DT * torch.arange(2000).double() - 10
    stimulus, response = ((-(((time - shift) / 0.1) ** 2)).exp() for shift in (0, delay))
    assert response_lag(stimulus, scale * response, DT) == pytest.approx(delay, abs=DT / 20)


def test_weber_exponent_and_r_squared():
    means = torch.tensor([1.0, 3.0, 10.0])
    assert weber_exponent(means, torch.stack([2 / means, means**0.5])).tolist() == pytest.approx(
        [-1, 0.5]
    )
    assert r_squared(torch.tensor([1.0, 3.0]), torch.tensor([0.0, 2.0])) == 0


def test_whiff_responses_by_hand():
    stimulus = torch.tensor([0, 10, 0, 0, 50, 0, 10.5, 0, 0, 0, 10, 0])
    response = torch.tensor([0, 8.0, 0, 0, 20, 0, 4, 0, 0, 0, 1, 10])
    found = whiff_responses(stimulus, response, find_whiffs(stimulus, 0.1), window=0.2)
    assert found.whiff.tolist() == [2, 3]
    assert found.deviation.tolist() == [-0.5, 0.25]
    assert found.preceding.tolist() == [25, 0]
    assert found.previous_amplitude.tolist() == [50, 10.5]
    assert found.blank.tolist() == pytest.approx([0.1, 0.3])


@pytest.mark.parametrize(
    ("kind", "low", "high"), [(AdaptiveORN, -1, -0.3), (FixedORN, -0.15, 0.15)]
)
def test_only_adaptive_orns_answer_less_after_a_large_whiff(kind, low, high, generator):
    plume = intermittent_plume(200, DT, blank_durations=(0.1, 5), generator=generator)
    rate = kind(torch.tensor([[1000.0]]), 1e-6).simulate(plume[:, None], DT).rate[:, 0]
    found = whiff_responses(plume, rate, find_whiffs(plume, DT, 2.0))
    assert low < spearmanr(found.preceding, found.deviation).statistic < high


RAMP = torch.linspace(0, 1, 500)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: extract_filter(RAMP, RAMP[1:], DT), "shape"),
        (lambda: extract_filter(RAMP * 0, RAMP, DT), "stimulus does not vary"),
        (lambda: extract_filter(RAMP[:, None], RAMP[:, None], DT), "must be time"),
        (lambda: extract_filter(RAMP, RAMP / RAMP, DT), "response must be finite"),
        (lambda: extract_filter(RAMP, RAMP, DT, duration=3), "needs a trace of at least"),
        (lambda: response_gain(torch.stack([RAMP, RAMP * 0]), RAMP.expand(2, -1)), "one of"),
        (lambda: response_lag((9 * RAMP).sin(), (9 * RAMP).cos(), DT, 0.1), "no peak"),
        (lambda: weber_exponent(RAMP + 1, -RAMP), "gains"),
        (lambda: r_squared(RAMP, RAMP * 0), "nothing to explain"),
        (lambda: whiff_responses(RAMP, RAMP, find_whiffs(RAMP, DT)), "at least 3"),
    ],
)
def test_refuses_bad_input(call, cause):
    with pytest.raises(InputError, match=cause):
        call()

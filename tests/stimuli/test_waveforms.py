import math

import pytest
import torch

from olfnet import InputError
from olfnet.stimuli import flicker, odor_series, pulse, sigmoid_ramp, step, switching_flicker


def test_steps_pulses_and_ramps():
    assert step(0.5, 0.1, onset=0.3, high=2, low=1).tolist() == [1, 1, 1, 2, 2]
    pulses = pulse(0.5, 0.1, onset=0.1, width=0.2, high=torch.tensor([1.0, 3.0]).double())
    assert pulses.dtype == torch.float64
    assert pulses.tolist() == [[0, 1, 1, 0, 0], [0, 3, 3, 0, 0]]
    ramp = sigmoid_ramp(2, 0.1, midpoint=1, rise=0.2, high=3, low=1)
    assert ramp[[10, 12]].tolist() == pytest.approx([2, 1 + 2 / (1 + math.exp(-1))])


@pytest.mark.parametrize("dt", [0.002, 0.05])
def test_flicker_has_its_mean_sd_and_correlation_time_from_the_start(dt, generator):
    traces = flicker(0.3, dt, mean=torch.full((6000,), 2.0), sd=0.3, generator=generator)
    assert torch.allclose(traces.mean(0), torch.tensor(2.0), atol=0.015)
    assert torch.allclose(traces.std(0), torch.tensor(0.3), atol=0.01)
    assert traces[:, [0, round(0.1 / dt)]].T.corrcoef()[0, 1] == pytest.approx(1 / math.e, abs=0.03)


def test_flicker_is_never_negative(generator):
    assert flicker(5, 0.01, mean=0.1, sd=1.0, generator=generator).min() == 0


def test_variance_switches_each_epoch(generator, meta_default_device):
    means = torch.full((3000,), 2.0)
    with meta_default_device:
        traces = switching_flicker(
            1.5, 0.05, mean=means, sds=(0.1, 0.3), epoch=0.5, generator=generator
        )
    assert torch.allclose(
        traces.std(0), torch.tensor([0.1, 0.3, 0.1]).repeat_interleave(10), rtol=0.06
    )


def test_an_odor_series_adds_the_background():
    series = odor_series(torch.tensor([0.0, 2.0]), torch.eye(2), torch.tensor([1.0, 0.0]))
    assert series.tolist() == [[[1, 0], [3, 0]], [[1, 0], [1, 2]]]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda g: step(1, 0, onset=0, high=1), "dt"),
        (lambda g: step(1, 0.1, onset=2, high=1), "onset"),
        (lambda g: step(1, 0.1, onset=0, high=-1), "high"),
        (lambda g: step(1e9, 1e-6, onset=0, high=1), "memory"),
        (lambda g: step(1, 0.1, onset=0, high=torch.ones(2), low=torch.ones(3)), "do not match"),
        (lambda g: pulse(1, 0.1, onset=0, width=0.01, high=1), "width"),
        (lambda g: flicker(1, 0.1, mean=1, sd=0.1, generator=g), "correlation_time"),
        (lambda g: switching_flicker(1, 0.01, mean=1, sds=0.1, generator=g), "pair"),
        (lambda g: odor_series(-torch.ones(3), torch.ones(2)), "waveform is negative"),
        (lambda g: odor_series(torch.ones(2, 3), torch.ones(4, 2)), "leading axes"),
    ],
)
def test_refuses_bad_settings(call, cause, generator):
    with pytest.raises(InputError, match=cause):
        call(generator)

import itertools

import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import kstest, truncpareto

from olfnet import InputError
from olfnet.data import read_trace
from olfnet.stimuli import find_whiffs, intermittent_plume, power_law_exponent


def test_durations_follow_the_power_law_and_intensities_the_lognormal(generator):
    whiffs = find_whiffs(intermittent_plume(1500, 0.001, rise=0, generator=generator), 0.001, 0)
    for times, (low, high) in [(whiffs.durations, (0.03, 2)), (whiffs.blanks, (0.05, 5))]:
        assert kstest(times, truncpareto(0.5, high / low, scale=low).cdf).statistic < 0.04
    assert kstest((whiffs.peak / 8).log(), "norm").statistic < 0.04


def test_traces_differ_begin_blank_and_hold_no_subnormal(generator, meta_default_device):
    with meta_default_device:
        plumes = intermittent_plume(20, 0.002, n_traces=3, generator=generator)
    assert plumes.shape == (3, 10_000)
    assert not plumes[:, 0].any()
    assert not torch.equal(plumes[0], plumes[1])
    assert plumes[plumes != 0].min() > 1e-30


@pytest.mark.parametrize("exponent", [-1.5, -2.5])
def test_recovers_an_exponent(exponent):
    values = truncpareto(-exponent - 1, 100).rvs(20_000, random_state=0)
    assert power_law_exponent(torch.tensor(values), 2, 50) == pytest.approx(exponent, abs=0.05)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=30))
def test_whiffs_are_the_runs_above_threshold(values):
    whiffs = find_whiffs(torch.tensor(values).float(), 0.5)
    runs = [list(run) for above, run in itertools.groupby(values, lambda x: x > 4) if above]
    assert whiffs.peak.tolist() == [max(run) for run in runs]
    assert whiffs.durations.tolist() == [len(run) / 2 for run in runs]
    assert whiffs.intermittency == sum(map(len, runs)) / len(values)
    assert [
        [v for v, i in zip(values, whiffs.index, strict=True) if i == n] for n in range(len(runs))
    ] == runs


def test_joins_and_then_drops_short_whiffs():
    trace = torch.tensor([5.0, 0, 6, 0, 0, 7, 0, 0, 5, 5])
    whiffs = find_whiffs(trace, 0.1, min_blank=0.2, min_duration=0.2)
    assert whiffs.index.tolist() == [0, 0, 0, -1, -1, -1, -1, -1, 1, 1]
    assert whiffs.blanks.tolist() == [0.5]


def test_counts_the_whiffs_of_the_measured_plume(measured_data):
    trace = read_trace(measured_data / "plume_ethyl_acetate.csv")
    assert len(find_whiffs(trace.values[:, 0], trace.dt)) == pytest.approx(63, abs=2)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda g: intermittent_plume(5, 0.04, generator=g), "too coarse for whiff_durations"),
        (lambda g: intermittent_plume(5, 0.01, blank_durations=(2, 1), generator=g), "blank"),
        (lambda g: find_whiffs(torch.ones(2, 3), 0.1), "shape"),
        (lambda g: find_whiffs(torch.tensor([1.0, torch.nan]), 0.1), "finite"),
        (lambda g: power_law_exponent(torch.ones(5), 0.1, 2), "two different"),
    ],
)
def test_refuses_bad_input(call, cause, generator):
    with pytest.raises(InputError, match=cause):
        call(generator)

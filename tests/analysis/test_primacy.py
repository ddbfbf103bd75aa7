import math

import pytest
import torch

from olfnet import InputError
from olfnet.analysis import activation_times, primacy_consistency, primacy_sets

INF = math.inf


def test_times_are_those_of_linear_ramps(meta_default_device):
    slopes, starts = torch.tensor([100.0, 40.0, 0.0, 50.0]), torch.tensor([0.0, 0.0, 0.0, 30.0])
    rates = starts + 0.1 * torch.arange(10)[:, None] * slopes
    with meta_default_device:
        rise, level = activation_times(rates, 0.1), activation_times(rates, 0.1, baseline=0.0)
    assert rise.tolist() == pytest.approx([0.15, 0.375, INF, 0.3])
    assert level.tolist() == pytest.approx([0.15, 0.375, INF, 0.0])


@pytest.mark.parametrize(
    ("order", "expected"), [(1, [3]), (2, [3]), (3, [0, 1, 3]), (4, [0, 1, 3]), (5, [0, 1, 3])]
)
def test_sets_hold_neither_silent_orns_nor_part_of_a_tie(order, expected):
    times = torch.tensor([2.0, 2.0, INF, 1.0, INF])
    assert primacy_sets(times, order).nonzero().flatten().tolist() == expected


def test_consistency_runs_from_chance_to_one(generator):
    times = torch.rand(4000, 20, generator=generator)
    assert primacy_consistency(times, 5) == pytest.approx(5 / 20, abs=0.02)
    assert primacy_consistency(times[:1].expand(9, -1), 5) == 1
    assert primacy_consistency(torch.tensor([[1.0, 2.0, 3.0], [1.0, 3.0, 2.0]]), 2) == 0.75
    assert primacy_consistency(torch.full((9, 20), INF), 5) == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: activation_times(torch.ones(3), 0.1), "time, receptor"),
        (lambda: activation_times(torch.ones(3, 2), 0.0), "dt"),
        (lambda: primacy_sets(torch.ones(3), 4), "order"),
        (lambda: primacy_sets(torch.tensor([math.nan]), 1), "NaN"),
        (lambda: primacy_consistency(torch.ones(3), 1), "trial, receptor"),
    ],
)
def test_refuses_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

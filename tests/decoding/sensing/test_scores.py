import math

import pytest
import torch

from olfnet import InputError
from olfnet.decoding import IdentityErrors, IntensityErrors, OdorsDecoded, WhiffsDecoded, judge

TRUTH = torch.tensor([4.0, 8.0, 0.0, 0.0])
ESTIMATES = torch.tensor(
    [[4.9, 6.1, 0.9, -0.9], [5.1, 8.0, 0.0, 0.0], [4.0, 0.0, 1.1, -1.1], [math.nan] * 4]
)


def test_identity_and_intensity_are_judged_apart():
    verdict = judge(ESTIMATES, TRUTH, 10.0)
    assert verdict.identity_errors.tolist() == [0, 0, 2, 2]
    assert verdict.intensity_errors.tolist() == [0, 1, 1, 2]
    assert verdict.decoded.tolist() == [True, False, False, False]


def test_the_background_is_not_judged_and_each_odor_has_its_intensity():
    foreground = torch.tensor([True, False, False, False])
    verdict = judge(ESTIMATES, TRUTH, torch.tensor([1.0, 10.0, 20.0, 20.0]), foreground)
    assert verdict.decoded.tolist() == [False, False, True, False]


@pytest.mark.parametrize(
    ("metric", "expected"),
    [
        (IdentityErrors(), 1.0),
        (IntensityErrors(), 1.0),
        (OdorsDecoded(), 0.25),
        (OdorsDecoded(intensity_tolerance=0.3), 0.5),
        (IdentityErrors(identity_tolerance=0.05), 1.5),
    ],
)
def test_unequal_batches_add_up(metric, expected):
    metric(ESTIMATES[:1], TRUTH, 10.0)
    metric(ESTIMATES[1:], TRUTH, 10.0)
    assert metric.compute() == expected


def test_a_whiff_counts_if_it_is_decoded_at_any_moment():
    traces = ESTIMATES[torch.tensor([[0, 1, 0, 0, 1, 3, 0], [1, 1, 1, 0, 2, 2, 0]])]
    whiff = torch.tensor([-1, 0, 0, -1, 1, 1, 5])
    assert WhiffsDecoded()(traces, TRUTH, 10.0, whiff) == 3 / 6


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: judge(ESTIMATES, TRUTH[:3], 1.0), "3 odorants"),
        (lambda: judge(ESTIMATES, ESTIMATES, 1.0), "truth must be finite"),
        (lambda: judge(ESTIMATES, TRUTH, torch.ones(3)), "do not match"),
        (lambda: judge(ESTIMATES, TRUTH, 1.0, TRUTH), "True and False"),
        (lambda: WhiffsDecoded()(ESTIMATES, TRUTH, 1.0, torch.arange(3)), "each time"),
        (lambda: WhiffsDecoded()(ESTIMATES, TRUTH, 1.0, TRUTH), "whole numbers"),
        (lambda: WhiffsDecoded()(ESTIMATES, TRUTH, 1.0, torch.full((4,), -1)), "nothing to score"),
    ],
)
def test_refuses_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()

import math

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from olfnet import InputError
from olfnet.training import DopamineFit


def samples(seed, n_classes):
    generator = torch.Generator().manual_seed(seed)
    rates = (torch.rand(25, 12, generator=generator, dtype=torch.float64) - 0.7).relu() * 90
    return rates, torch.randint(n_classes, (25,), generator=generator)


def synapse_by_synapse(rates, labels, n_classes, gated):
    weight, typical = np.ones((n_classes, rates.shape[1])), rates[rates > 0].mean()
    for rate, right in zip(rates, labels, strict=True):
        outputs = weight @ rate
        for other in set(range(n_classes)) - {right} if rate.any() else ():
            lead = (outputs[right] - outputs[other]) / (outputs[right] + outputs[other])
            dopamine = min(max(1 - 10 * lead, 0), 1) if gated else 1 / (n_classes - 1)
            for kc in range(len(rate)):
                weight[other, kc] *= math.exp(-0.2 * dopamine * rate[kc] / typical)
    return weight


@given(st.integers(0, 10**6), st.integers(2, 5), st.booleans())
def test_the_rule_is_the_stated_one(seed, n_classes, gated):
    rates, labels = samples(seed, n_classes)
    naive = torch.ones(n_classes, 12, dtype=torch.float64)
    weight = DopamineFit(error_gated=gated).condition(naive, rates, labels)
    expected = synapse_by_synapse(rates.numpy(), labels.tolist(), n_classes, gated)
    np.testing.assert_allclose(weight, expected, rtol=1e-9)
    assert ((weight > 0) & (weight <= 1) & (naive == 1)).all()


def test_the_error_gate_stops_depression_once_the_right_output_leads_by_a_tenth():
    rates, labels = torch.ones(200, 1), torch.zeros(200, dtype=torch.long)
    plain, gated = (
        DopamineFit(error_gated=gate).condition(torch.ones(2, 1), rates, labels)[:, 0].tolist()
        for gate in (False, True)
    )
    assert plain == pytest.approx([1, math.exp(-40)], rel=1e-4, abs=0)
    assert gated == pytest.approx([1, 0.9 / 1.1], rel=0.01)


@pytest.mark.parametrize(
    ("rates", "labels", "message"),
    [
        (torch.zeros(2, 3), [0, 1], "no KC fires"),
        (-torch.ones(2, 3), [0, 1], "KC rate is negative"),
        (torch.ones(2, 4), [0, 1], r"got shapes \(2, 3\) and \(2, 4\)"),
        (torch.ones(2, 3), [0, 2], r"each label must be in \[0, 1\]"),
        (torch.ones(1000, 3), [0, 1] * 500, "to nothing; lower fit.learning_rate"),
    ],
)
def test_what_cannot_be_learned_is_refused(rates, labels, message):
    with pytest.raises(InputError, match=message):
        DopamineFit().condition(torch.ones(2, 3), rates, torch.tensor(labels))

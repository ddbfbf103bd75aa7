import json
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import olfnet
from olfnet import InputError
from olfnet.circuit import SoftmaxReadout
from olfnet.runs.config import compose
from olfnet.training import DopamineFit, evaluate
from olfnet.training.assembly import assemble
from olfnet.training.fits import Examples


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


def test_very_many_outputs_share_the_dopamine_of_a_hundred():
    rule = DopamineFit(error_gated=True)
    weight = rule.condition(torch.ones(401, 1), torch.ones(1, 1), torch.tensor([0]))
    assert weight[:, 0].tolist() == pytest.approx([1] + [math.exp(-0.2 / 4)] * 400)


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


def test_the_experiment_meets_its_targets_and_reopens_without_a_negative_weight(command):
    assert command("olfnet.train", "experiment=conditioning", "run_dir=run").code == 0
    metrics, circuit = json.loads(Path("run/metrics.json").read_text()), olfnet.load("run")
    assert metrics["test_accuracy"] >= 0.85
    assert metrics["kc_dimension"] >= 115
    assert metrics["silent_kc_share"] <= 0.03
    assert metrics["active_kc_share"] == pytest.approx(0.08, abs=0.005)
    weights = circuit.expansion.weight, circuit.elimination.gain, circuit.readout.weight
    assert min(weight.min() for weight in weights) >= 0
    assert not circuit.readout.bias.any()
    task = assemble(compose(["experiment=conditioning"])).task
    correct = circuit(task.inputs, task.background).argmax(1) == task.labels
    assert correct[task.is_test].float().mean().item() == pytest.approx(metrics["test_accuracy"])
    assert evaluate("experiment=conditioning", "fit.error_gated=true")["test_accuracy"] >= 0.93


def test_after_much_depression_the_probabilities_still_tell_the_outputs_apart():
    labels, readout = torch.arange(400) % 2, SoftmaxReadout(2, 2)
    rates = 1 + 0.01 * torch.eye(2)[labels]
    DopamineFit().start(readout, [], Examples(lambda: rates, labels, None, 0))
    assert torch.equal(readout.probabilities(rates).argmax(1), labels)


@pytest.mark.parametrize(
    ("word", "message"),
    [("trainable=[expansion]", "the readout alone"), ("trainer.max_epochs=3", "no gradient step")],
)
def test_settings_that_one_pass_would_ignore_are_refused(small, word, message):
    with pytest.raises(InputError, match=message):
        evaluate("experiment=conditioning", *small, word)

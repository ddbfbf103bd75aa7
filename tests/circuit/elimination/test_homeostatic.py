import math

import pytest
import torch

from olfnet import InputError
from olfnet.circuit import Drive, GatedElimination, HomeostaticElimination, check_stage
from olfnet.circuit.elimination import homeostatic


def drive(generator, n_samples=200):
    """Currents of 400 KCs, of which some are half as strong as others."""
    current = (1 + torch.rand(n_samples, 400, generator=generator)) * torch.linspace(1, 2, 400)
    return Drive(current, torch.ones_like(current))


def shares(stage, inputs):
    return (stage(inputs) > 0).float().mean(0)


@pytest.mark.parametrize("level", [0.03, 0.08, 0.5, 0.9])
def test_tuning_reaches_the_coding_level_on_new_odors_too(generator, level, caplog):
    stage = HomeostaticElimination(400, level)
    stage.tune(None, drive(generator))
    assert shares(stage, drive(generator)).mean().item() == pytest.approx(level, rel=0.06)
    assert not caplog.text


def test_the_gains_undo_the_differences_between_kcs(generator):
    inputs = drive(generator)
    tuned, untuned = (HomeostaticElimination(400, gain_rate=rate) for rate in (0.05, 0))
    for stage in (tuned, untuned):
        stage.tune(None, inputs)
    assert (untuned.gain == 1).all()
    assert (shares(untuned, inputs) == 0).float().mean() > 0.5
    assert shares(tuned, inputs).min() > 0.02
    strength = tuned.gain * torch.linspace(1, 2, 400)
    assert strength.std() / strength.mean() < 0.03


def test_one_round_follows_the_rule(monkeypatch):
    monkeypatch.setattr(homeostatic, "_CLOSING_ROUNDS", 0)
    monkeypatch.setattr(homeostatic, "_BLOCK", 4)
    current = torch.tensor([[1.0, 1, 0, 0], [1, 0, 0, 0]])  # shares of 1, 1/2, 0 and 0
    stage = HomeostaticElimination(4, 0.25, inhibition=0.2, gain_rate=0.1, n_rounds=1)
    stage.tune(None, Drive(current, torch.ones(2, 4)))
    assert stage.gain.tolist() == pytest.approx([math.exp(x) for x in (-0.1, -0.1 / 3, 0.1, 0.1)])
    assert stage.logit_inhibition.exp().item() == pytest.approx(0.25 * 0.375 / 0.25)


def test_a_tuned_stage_is_a_gated_one_with_gains_and_is_stored_whole(generator):
    inputs, stage = drive(generator, 20), HomeostaticElimination(400)
    stage.tune(None, inputs)
    stored = HomeostaticElimination(400)
    stored.load_state_dict(stage.state_dict())
    gated = GatedElimination(inhibition=stage.inhibition.item())
    expected = gated(Drive(inputs.current * stage.gain, inputs.active_share))
    torch.testing.assert_close(stored(inputs), expected)
    first = Drive(*(part[0] for part in inputs))
    torch.testing.assert_close(stage.simulate(first, 1.0, 15)[-1], expected[0], atol=1e-3, rtol=0)
    assert check_stage(stage, "elimination", 400) is None


@pytest.mark.parametrize(
    ("level", "cause"), [(0.01, "too few KCs"), (0.9, "too few KCs are driven")]
)
def test_a_level_out_of_reach_gets_a_notice(caplog, level, cause):
    HomeostaticElimination(4, level).tune(None, Drive(torch.eye(4), torch.ones(4, 4)))
    assert f"a coding level of 0.25, not {level}" in caplog.text
    assert caplog.messages[0].endswith(cause)


def test_silence_cannot_be_tuned():
    with pytest.raises(InputError, match="no KC fires in any sample"):
        HomeostaticElimination(4).tune(None, Drive(torch.ones(3, 4), torch.zeros(3, 4)))

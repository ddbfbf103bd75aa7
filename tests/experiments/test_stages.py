import pandas as pd
import pytest
import torch

from experiments.harness import stage_map
from experiments.own._lessons import _descent
from experiments.own._stages import by_seed, with_gains
from experiments.own.clutter import NoisyThreshold


@pytest.fixture
def runs():
    """The stages add 0.1, 0.2 and so on; the last adds 0.3 on one seed, and costs it on another."""
    losses = {"nothing": [0, 0], **{s: [i / 10] * 2 for i, s in enumerate(stage_map.STAGES, 1)}}
    losses["recurrence"] = [0.3, -0.3]
    rows = [
        (stage, seed, whole - loss[seed])
        for stage, loss in losses.items()
        for seed, whole in ((1, 0.6), (0, 0.7))
    ]
    return with_gains(pd.DataFrame(rows, columns=["without", "seed", "accuracy"]), ["seed"])


def test_gains_are_paired_by_seed(runs):
    assert by_seed(runs, "adds", without="recurrence").to_dict() == pytest.approx({0: 0.3, 1: -0.3})
    with pytest.raises(ValueError, match="one row for each seed"):
        by_seed(runs, without="readout")


def test_the_map_shows_mean_gains_and_greys_those_that_may_be_chance(runs, command):
    (ax,) = stage_map.figure({"Task": runs}).axes
    assert [t.get_text() for t in ax.texts] == [f"+0.{i}0" for i in (1, 2, 3, 4, 5, 0)]
    assert [t.get_color() == "0.55" for t in ax.texts] == [False] * 5 + [True]
    assert ax.get_yticklabels()[0].get_text() == "Task (0.65)"
    assert "is not finished" in command("experiments.harness.stage_map").err


def test_noise_lifts_an_adapted_orn_over_the_threshold_as_rarely_as_two_deviations(generator):
    rates = NoisyThreshold(3.0, generator=generator)(torch.full((20_000,), 30.0))
    assert (rates > 0).float().mean().item() == pytest.approx(0.0222, abs=0.003)


def test_the_gradient_descent_of_the_lessons_is_torchs(generator):
    rates, labels = torch.rand(15, 4, generator=generator), torch.arange(15) % 3
    size, weight = rates.norm(dim=1).mean(), torch.zeros(3, 4, requires_grad=True)
    optimizer = torch.optim.SGD([weight], lr=3.0)
    for part, targets in zip(rates.split(5), labels.split(5), strict=True):
        optimizer.zero_grad()
        torch.nn.functional.cross_entropy(part / size @ weight.T, targets).backward()
        optimizer.step()
    torch.testing.assert_close(_descent(3.0, rates, labels), weight.detach() / size)

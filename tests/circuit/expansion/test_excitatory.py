import pytest
import torch
from scipy import stats

from olfnet import InputError, random_stream
from olfnet.circuit import ExcitatoryExpansion, RandomExpansion, check_stage


def expansion(kind=ExcitatoryExpansion, **settings):
    return kind(50, 600, generator=random_stream(0, "expansion"), **settings)


def test_a_kc_averages_the_inputs_that_a_random_expansion_would_give_it(generator):
    stage, rates = expansion(), torch.rand(50, generator=generator)
    inputs = expansion(RandomExpansion).connected.nonzero()[:, 1].view(600, 7)
    torch.testing.assert_close(stage(rates).current, rates[inputs].mean(1))
    assert check_stage(stage, "expansion", 50) is None


def test_spread_weights_are_log_normal_with_the_same_mean():
    stage = expansion(spread=0.5)
    weights = 7 * stage.weight[stage.connected]
    assert not stage.weight[~stage.connected].any()
    assert weights.mean().item() == pytest.approx(1, abs=0.03)
    assert stats.kstest(weights.log(), stats.norm(-0.125, 0.5).cdf).pvalue > 0.01
    with pytest.raises(InputError, match="spread"):
        expansion(spread=-1)


def test_training_cannot_make_a_weight_negative():
    stage = expansion(spread=1.0).requires_grad_()
    expected = (stage.weight.detach() - 0.1).relu()
    stage(torch.ones(50)).current.sum().backward()
    torch.optim.SGD(stage.parameters(), lr=0.1).step()
    stage.constrain()
    torch.testing.assert_close(stage.weight, expected)

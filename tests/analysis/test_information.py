import math

import pytest
import torch
from sklearn.feature_selection import mutual_info_classif
from sklearn.metrics import mutual_info_score

from olfnet import InputError
from olfnet.analysis import corrected_information, mutual_information
from olfnet.circuit import AdaptiveORN, FixedORN, power_law_repertoire
from olfnet.stimuli import sparse_mixtures

ESTIMATORS = [mutual_information, corrected_information]


def test_both_agree_with_scikit_learn(generator):
    labels = 3 * torch.randint(4, (200,), generator=generator)
    rates = labels[:, None] + 3 * torch.randn(200, 3, generator=generator, dtype=torch.float64)
    binned = [mutual_info_score(labels, (column / 2).floor().long()) for column in rates.T]
    found = mutual_information(rates, labels, bin_width=2.0, noise=0.0, generator=generator)
    assert (found * math.log(2)).tolist() == pytest.approx(binned)
    found = corrected_information(rates, labels, noise=0.0, generator=generator)
    expected = mutual_info_classif(rates.numpy(), labels.numpy(), random_state=0)
    assert (found * math.log(2)).tolist() == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("estimate", ESTIMATORS)
def test_separate_rates_carry_the_labels_entropy(estimate, generator, meta_default_device):
    labels = torch.arange(8).repeat(100)
    rates = (30.0 * labels)[:, None].expand(2, -1, 3)
    with meta_default_device:
        bits = estimate(rates, labels, generator=generator)
    torch.testing.assert_close(bits, torch.full((2, 3), 3.0), atol=0.02, rtol=0)


def test_the_corrected_estimate_is_that_of_a_gaussian_channel(generator):
    levels = torch.special.ndtri((torch.arange(100) + 0.5) / 100) * math.sqrt(3)
    labels = torch.arange(100).repeat(30)
    bits = corrected_information(levels[labels, None].expand(-1, 20), labels, generator=generator)
    assert bits.mean() == pytest.approx(0.5 * math.log2(1 + 3), abs=0.04)


def test_the_papers_values_and_their_bias(generator):
    repertoire = power_law_repertoire(generator=generator)
    foreground, background = (1e3 * sparse_mixtures(n, 150, 5, generator) for n in (10, 50))
    labels = torch.arange(10).repeat_interleave(50)
    shuffled = labels[torch.randperm(500, generator=generator)]
    for kind, published in ((FixedORN, 0.62), (AdaptiveORN, 1.55)):
        orn = kind(repertoire.k_active, repertoire.k_inactive)
        rates = orn(foreground[:, None] + background, background).flatten(0, 1)
        bits = mutual_information(rates, labels, generator=generator).mean()
        assert bits == pytest.approx(published, rel=0.25)
        assert mutual_information(rates, shuffled, generator=generator).mean() > bits / 2
        assert corrected_information(rates, shuffled, generator=generator).mean().abs() < 0.03


@pytest.mark.parametrize(
    ("rates", "labels", "settings", "message"),
    [
        (torch.ones(8), torch.zeros(8).long(), {}, "sample, receptor"),
        (torch.ones(8, 2), torch.zeros(7).long(), {}, "each of 8"),
        (torch.ones(8, 2), torch.zeros(8), {}, "whole numbers"),
        (torch.ones(8, 2) / 0, torch.zeros(8).long(), {}, "finite"),
        (torch.ones(8, 2), torch.arange(8) // 2, {}, "one has 2"),
        (torch.ones(8, 2), torch.zeros(8).long(), {"noise": 0.0}, "equal"),
    ],
)
def test_refuses_bad_input(rates, labels, settings, message, generator):
    with pytest.raises(InputError, match=message):
        corrected_information(rates, labels, generator=generator, **settings)

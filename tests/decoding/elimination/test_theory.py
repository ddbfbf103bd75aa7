import itertools
import math

import pytest
import torch
from scipy.stats import norm

from olfnet import InputError
from olfnet.decoding import (
    DecisionNoise,
    cocktail_accuracy,
    eliminate,
    estimation_success_rate,
    exact_success_rate,
    false_positive_rate,
    first_order_success_rate,
    fit_decision_noise,
    independent_success_rate,
)

SIZES = torch.tensor([1.0, 4, 8, 14], dtype=torch.float64)


def test_the_exact_rate_against_every_matrix_and_mixture():
    odors = torch.tensor(list(itertools.product([0.0, 1.0], repeat=3)), dtype=torch.float64)
    odor_chance = (0.4 * odors + 0.6 * (1 - odors)).prod(1)
    total = 0.0
    for bits in itertools.product([0.0, 1.0], repeat=6):
        matrix = torch.tensor(bits, dtype=torch.float64).view(2, 3)
        right = (eliminate(matrix, odors @ matrix.T) == odors).all(1)
        total += 0.3 ** sum(bits) * 0.7 ** (6 - sum(bits)) * float(odor_chance[right].sum())
    assert exact_success_rate(3, 2, 1.2, 0.3) == pytest.approx(total, rel=1e-10)


def test_rates_at_mammalian_scale(meta_default_device):
    receptors = torch.tensor([250, 300, 350, 400, 500])
    with meta_default_device:
        exact = exact_success_rate(10_000, receptors, 10, 0.05)
        independent = independent_success_rate(10_000, receptors, 10, 0.05)
    assert exact.tolist() == pytest.approx([0.128, 0.420, 0.700, 0.867, 0.979], abs=6e-4)
    assert independent.tolist() == pytest.approx([0.011, 0.379, 0.812, 0.956, 0.998], abs=6e-4)


def test_the_figures_that_the_paper_quotes():
    assert 1e-7 < false_positive_rate(500, 10, 0.05) < 3e-7
    assert first_order_success_rate(10_000, 500, 10, 0.05) == pytest.approx(0.998, abs=1e-3)
    assert first_order_success_rate(10_000, 100, 10, 0.05) == 0


def test_equation_4_crosses_one_half_where_the_silent_receptors_number_gamma_over_s():
    size = -math.log(3 / 0.05 / 500) / 0.05
    assert estimation_success_rate(10**7, 500, size, 0.05) == pytest.approx(0.5, abs=1e-3)
    ends = estimation_success_rate(10_000, 500, torch.tensor([0, 10, 100]), 0.05)
    assert ends.tolist() == pytest.approx([1, 1, 0], abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((10, 5, 11, 0.1), "exceed"),
        ((10, 5.5, 1, 0.1), "whole"),
        ((10, 5, 1, 5), "density"),
        ((10, torch.ones(2), torch.ones(3), 0.1), "broadcast"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        exact_success_rate(*arguments)


def test_accuracy_is_that_of_a_simulated_ideal_observer(generator):
    present = torch.arange(200_000) % 2
    variable = 0.8 * present + 0.5 * torch.randn(200_000, generator=generator)
    simulated = ((variable > 0.4) == present).float().mean().item()
    accuracy = cocktail_accuracy(torch.tensor(0.8), torch.tensor(0.5))
    assert accuracy == pytest.approx(simulated, abs=4e-3)
    assert cocktail_accuracy(torch.tensor([0.0, 1.0])).tolist() == [0.5, 1]


def test_noise_is_recovered_from_a_biased_observer():
    d_prime = 1 / (0.2 + 0.03 * SIZES)
    hits, alarms = (torch.tensor(norm.cdf(z)) for z in (d_prime - 1, 0 * d_prime - 1))
    noise = fit_decision_noise(SIZES, hits, alarms)
    assert (noise.intercept, noise.slope, noise.scale) == pytest.approx((0.2, 0.03, 1))


def test_the_scale_makes_up_for_the_decoder():
    hits = torch.tensor(norm.cdf(0.5 / (0.2 + 0.03 * SIZES)))
    noise = fit_decision_noise(SIZES, hits, 1 - hits, torch.full_like(SIZES, 0.6))
    assert noise.scale == pytest.approx(0.6, rel=1e-3)


def test_bad_behaviour_tables():
    rate = torch.full_like(SIZES, 0.8)
    with pytest.raises(InputError, match=r"hit_rate must be in \(0, 1\)"):
        fit_decision_noise(SIZES, rate + 0.2, 1 - rate)
    with pytest.raises(InputError, match="at 1 components"):
        fit_decision_noise(SIZES, 1 - rate, rate)
    with pytest.raises(InputError, match="two or more"):
        fit_decision_noise(0 * SIZES, rate, 1 - rate)
    with pytest.raises(InputError, match="at 14 components"):
        DecisionNoise(1, -0.1).sd(SIZES)

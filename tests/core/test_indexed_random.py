import numpy as np
import pytest
import torch
from scipy import stats

from olfnet.core.indexed_random import IndexedRandom, splitmix64

ROWS = torch.arange(20_000)


def test_the_generator_gives_the_published_outputs_of_splitmix64():
    found = splitmix64(np.uint64(1234567), np.arange(3, dtype=np.uint64))
    assert found.tolist() == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_a_row_depends_on_neither_the_other_rows_nor_the_number_of_draws():
    random = IndexedRandom(0, "odors")
    picked = torch.tensor([19_999, 3, 3, 0])
    assert random.uniform(picked, 5).equal(random.uniform(ROWS, 8)[picked, :5])


@pytest.mark.parametrize("first", [0, 2**40])
def test_draws_follow_their_distributions(first):
    random = IndexedRandom(0, "odors")
    uniform = random.uniform(first + ROWS, 7)
    assert 0 < uniform.min() < uniform.max() < 1
    for column in (uniform.flatten(), *uniform.T):
        assert stats.kstest(column, "uniform").pvalue > 1e-3
    assert stats.kstest(random.normal(first + ROWS, 7).flatten(), "norm").pvalue > 1e-3


def test_columns_rows_purposes_and_seeds_are_independent():
    random = IndexedRandom(0, "odors")
    others = IndexedRandom(1, "odors"), IndexedRandom(0, "noise")
    shifted = [random.uniform(ROWS + shift, 4) for shift in (0, 1, 2**32)]
    columns = torch.cat([*shifted, *(other.uniform(ROWS, 4) for other in others)], 1)
    cells = (8 * columns).long().T
    p_values = [
        stats.chisquare((8 * a + b).bincount(minlength=64)).pvalue
        for i, a in enumerate(cells)
        for b in cells[:i]
    ]
    assert min(p_values) > 0.01 / len(p_values)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3

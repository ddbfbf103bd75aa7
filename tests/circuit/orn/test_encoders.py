import math

import pytest
import torch
from scipy import stats

from olfnet import InputError
from olfnet.circuit import (
    BinaryEncoder,
    CompetitiveEncoder,
    GlomerularPooling,
    LinearEncoder,
    sparse_repertoire,
    sparse_sensitivity,
)
from olfnet.circuit.repertoire.sparse import sparse_entries

S = torch.tensor([[2.0, 0.0, 1.0], [0.0, 4.0, 0.0], [1.0, 0.0, -3.0]])
ODOR = torch.tensor([[0.5, 0.0, 1.0], [1.0, 0.25, 0.0]])


@pytest.mark.parametrize(
    ("encoder", "expected"),
    [
        (LinearEncoder(S), [[2, 0, 0], [2, 1, 1]]),
        (CompetitiveEncoder(S, d=2.0), [[2 / 5, 0, 0], [2 / 5, 1 / 3, 1 / 3]]),
        (BinaryEncoder(S), [[1, 0, 0], [1, 1, 1]]),
        (BinaryEncoder(S, threshold=1.0), [[1, 0, 0], [1, 0, 0]]),
    ],
)
def test_responses_worked_by_hand(encoder, expected, meta_default_device):
    expected = torch.tensor(expected, dtype=torch.float64)
    sparse = ODOR.double().to_sparse()
    with meta_default_device:
        torch.testing.assert_close(encoder(ODOR.double()[None], ODOR)[0], expected)
        torch.testing.assert_close(encoder(sparse), expected)


def test_training_makes_no_new_binding():
    encoder = CompetitiveEncoder(S.abs()).requires_grad_()
    encoder(torch.ones(3)).sum().backward()
    assert torch.equal(encoder.sensitivity.grad != 0, S != 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LinearEncoder(S)(-ODOR), "negative"),
        (lambda: LinearEncoder(S)((-ODOR).to_sparse()), "at least 0"),
        (lambda: LinearEncoder(S)(ODOR[:, :2]), "3 odorants"),
        (lambda: LinearEncoder(S)(ODOR, ODOR[:, :2]), "background"),
        (lambda: CompetitiveEncoder(S)(3e38 * ODOR), "overflows"),
        (lambda: LinearEncoder(S / 0), "receptor 0 to odorant 0 is inf"),
        (lambda: LinearEncoder(S.to_sparse()), "dense"),
        (lambda: CompetitiveEncoder(S, d=-1), "d must be"),
        (lambda: sparse_sensitivity(density=0, generator=torch.Generator()), "density"),
        (lambda: sparse_sensitivity(2, 2, 1, "normal", generator=torch.Generator()), "log_normal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("uniform", stats.uniform()),
        ("log_uniform", stats.loguniform(0.1, 10)),
        ("log_normal", stats.lognorm(1)),
    ],
)
def test_entries_follow_their_distribution(distribution, law, generator):
    matrix = sparse_sensitivity(200, 500, 0.05, distribution, generator=generator)
    assert stats.kstest(matrix[matrix != 0], law.cdf).pvalue > 1e-3


def test_pairs_bind_independently(generator, meta_default_device):
    with meta_default_device:
        matrix = sparse_repertoire(100, 5000, 0.2, "binary", generator=generator).k_active
    assert matrix.unique().tolist() == [0, 1]
    assert matrix.sum(0).mean() == pytest.approx(20, abs=0.25)
    assert matrix.sum(0).var() == pytest.approx(16, abs=1.3)


def test_the_first_and_last_entries_are_as_likely_as_any(generator):
    draws = torch.cat([sparse_entries(3, 0.3, "binary", generator)[0] for _ in range(2000)])
    assert (draws.bincount() / 2000).tolist() == pytest.approx([0.3] * 3, abs=0.04)
    assert sparse_entries(3, 1.0, "binary", generator)[0].tolist() == [0, 1, 2]
    assert sparse_entries(3, 0.0, "binary", generator)[0].tolist() == []


def test_pooling_shrinks_noise_by_the_root_of_the_copies(generator):
    pooled = GlomerularPooling(16, sd=0.1, generator=generator)(
        torch.tensor([0.0, 1.0]).expand(5000, 2)
    )
    assert pooled.mean(0).tolist() == pytest.approx([0.1 / math.sqrt(2 * math.pi), 1], abs=2e-3)
    assert pooled[:, 1].std() == pytest.approx(0.1 / 4, rel=0.05)

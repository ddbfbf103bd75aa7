import copy
import pickle

import numpy as np
import pytest
import torch
from scipy import stats
from torch import nn
from torch.utils._pytree import tree_map
from torch.utils.flop_counter import FlopCounterMode

from olfnet import InputError
from olfnet.circuit import (
    Drive,
    GatedElimination,
    LearnedExpansion,
    LearnedGlomeruli,
    NoElimination,
    SparseExpansion,
    check_stage,
)
from olfnet.circuit.expansion.dropout import dropout_mask
from olfnet.core.seeding import seeded_globally


def stream(seed=0):
    return torch.Generator().manual_seed(seed)


def glomeruli(**settings):
    return LearnedGlomeruli(6, generator=stream(), **settings)


def expansion(**settings):
    return LearnedExpansion(6, 9, generator=stream(), **settings)


def both(**settings):
    return nn.Sequential(glomeruli(), expansion(initial_bias=0.1, **settings), NoElimination())


@pytest.fixture
def rates():
    return 3 * torch.rand(8, 6, generator=stream(1))


@pytest.fixture(autouse=True)
def _seeded():
    with seeded_globally(0, "tests"):
        yield


def test_both_stages_pass_the_checker():
    assert check_stage(glomeruli(n_copies=2), "normalization", 6) is None
    assert check_stage(expansion(prune_at=0.1), "expansion", 6) is None


def test_glomeruli_follow_the_authors_equation_whatever_its_bias(rates):
    stage = glomeruli(n_pns=4)
    drive = rates.numpy() @ np.abs(stage.weight.detach().numpy()).T + np.arange(4)
    expected = np.maximum((drive - drive.mean(0)) / np.sqrt(drive.var(0) + 1e-5), 0)
    np.testing.assert_allclose(stage(rates.view(2, 4, 6)).detach().view(8, 4), expected, atol=1e-5)


def test_glomeruli_give_the_same_for_rates_in_any_unit(rates):
    outputs = []
    for scale in (10, 100):
        stage = glomeruli()
        for _ in range(200):
            stage(scale * rates)
        outputs.append(stage.eval()(scale * rates))
    torch.testing.assert_close(*outputs, atol=1e-3, rtol=0)


def test_the_expansion_is_a_sparse_one_with_a_bias_on_the_weights_that_survive(rates):
    stage = expansion(prune_at=0.1, unit_rate=2.0).eval()
    with torch.no_grad():
        stage.weight[::2] *= -1
        stage.weight[0, 0] = 0.1
    alive = stage.weight.abs() > 0.1
    rates = rates * (rates > 1)
    found, expected = stage(rates), SparseExpansion(stage.weight.abs() * alive)(rates)
    torch.testing.assert_close(found.current, expected.current / 2 - 1)
    assert found.active_share.equal(expected.active_share)
    found.current.sum().backward()
    assert (stage.weight.grad != 0).equal(alive)


def test_the_share_of_active_inputs_costs_a_product_only_behind_a_gate(rates):
    def n_products(elimination):
        with FlopCounterMode(display=False) as counter:
            # The counter's own hooks on a module would read the whole drive.
            elimination.forward(expansion(prune_at=0.1).forward(rates))
        return counter.get_total_flops() / (2 * 8 * 6 * 9)

    assert (n_products(NoElimination()), n_products(GatedElimination())) == (1, 2)


@pytest.mark.parametrize(
    "handle",
    [
        lambda drive: Drive(drive[0], drive[-1]),
        lambda drive: Drive(**drive._asdict()),
        lambda drive: drive._replace(current=drive.current),
        lambda drive: type(drive)(*drive),
        lambda drive: tree_map(torch.clone, drive),
        lambda drive: pickle.loads(pickle.dumps(drive)),
        copy.deepcopy,
    ],
)
def test_a_deferred_drive_can_be_handled_as_any_other(handle, rates):
    stage = expansion().eval().requires_grad_(False)
    current, share = handle(stage(rates * (torch.arange(6) < 3)))
    assert current.shape == (8, 9)
    assert share.equal(torch.full((8, 9), 0.5))


@pytest.mark.parametrize("p", [0.5, 0.25, 0.1, 1 / 3, 0.001, 0.999])
def test_dropout_silences_each_unit_independently_with_chance_p(p):
    mask = dropout_mask(torch.empty(5000, 112), p)
    assert mask.unique().tolist() == pytest.approx([0, 1 / (1 - p)], rel=1e-4)
    dropped = (mask == 0).long()
    assert stats.binomtest(int(dropped.sum()), dropped.numel(), p).pvalue > 1e-3
    by_bit = dropped.view(-1, 56).sum(0).double()  # a word has 56 bits
    assert stats.chi2.sf(((by_bit - 1e4 * p) ** 2).sum() / (1e4 * p * (1 - p)), 56) > 1e-3
    assert dropped.sum(1).double().var() == pytest.approx(112 * p * (1 - p), rel=0.15)


def test_dropout_acts_in_training_alone_and_follows_the_global_seed(rates):
    stage = expansion(dropout=0.3)
    torch.manual_seed(1)
    first, second = stage(rates).current, stage(rates).current
    torch.manual_seed(1)
    assert stage(rates).current.equal(first)
    assert not second.equal(first)
    torch.testing.assert_close(0.7 * first, stage.eval()(rates).current * (first != 0))


def test_gradcheck(rates):
    stages = both(prune_at=0.05, dropout=0.0).double()
    names, values = zip(*stages.named_parameters(), strict=True)

    def output(signal, *values):
        return torch.func.functional_call(stages, dict(zip(names, values, strict=True)), signal)

    assert torch.autograd.gradcheck(output, (rates.double().requires_grad_(), *values))


def test_an_ensemble_trains_under_vmap_with_a_mask_for_each_member(rates):
    stages = both()
    state = torch.func.stack_module_state([stages, stages])
    outputs = torch.vmap(
        lambda state: torch.func.functional_call(stages, state, rates), randomness="different"
    )(state)
    assert not outputs[0].equal(outputs[1])
    stages[1].eval()
    torch.testing.assert_close(outputs, 2 * stages(rates) * (outputs > 0))
    torch.testing.assert_close(torch.vmap(stages.eval())(rates), stages(rates))


def test_the_stages_trace_as_one_graph_and_run_in_bfloat16(rates):
    stages = both(prune_at=0.05)
    outputs = []
    for run in (stages, torch.compile(stages, fullgraph=True, backend="eager")):
        torch.manual_seed(0)
        outputs.append(run(rates))
    torch.manual_seed(0)
    with torch.autocast("cpu", torch.bfloat16):
        half = stages(rates)
    assert outputs[0].equal(outputs[1])
    assert half.dtype == torch.bfloat16
    torch.testing.assert_close(half.float(), outputs[0], atol=0.03, rtol=0)
    exported = torch.export.export(stages.eval(), (rates,)).module()
    torch.testing.assert_close(exported(2 * rates), stages(2 * rates))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: glomeruli(n_copies=4), "6 ORNs do not divide"),
        (lambda: glomeruli()(torch.ones(1, 6)), "cannot train on one sample"),
        (lambda: glomeruli()(torch.full((2, 6), torch.nan)), "ORN rate must be finite"),
        (lambda: expansion()(torch.ones(5)), r"must have shape \(..., 6 PNs\)"),
        (lambda: expansion(dropout=1.0), r"dropout must be in \[0, 1\)"),
        (lambda: expansion(prune_at=0.2), r"prune_at must be in \[0, 0.2\)"),
        (lambda: expansion(initial_weights=0.1), r"must be \[low, high\]"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

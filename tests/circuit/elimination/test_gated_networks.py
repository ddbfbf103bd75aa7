import pytest
import torch
from scipy.integrate import solve_ivp

from olfnet import InputError
from olfnet.circuit import (
    BernoulliExpansion,
    Drive,
    LinearEncoder,
    SaturatingElimination,
    StructuredElimination,
    StructuredExpansion,
    sparse_sensitivity,
)
from olfnet.data import binomial_mixtures

# Each odorant is weak on the other's best receptor, where reciprocal weights are largest.
CROSSED = torch.tensor([[1.0, 0.1], [0.1, 1.0]], dtype=torch.float64)


def network(sensitivity, odor, weights="stable"):
    drive = StructuredExpansion(sensitivity, weights)(LinearEncoder(sensitivity)(odor))
    return StructuredElimination(sensitivity, weights), drive


@pytest.mark.parametrize("weights", ["stable", "paper"])
def test_weights_meet_equation_8(weights, generator):
    sensitivity = sparse_sensitivity(30, 40, 0.4, generator=generator).double()
    overlap = StructuredExpansion(sensitivity, weights).weight @ sensitivity
    identity = torch.eye(40, dtype=torch.float64)
    recurrent = StructuredElimination(sensitivity, weights).recurrent_input(identity).T
    torch.testing.assert_close(overlap.diagonal(), identity.diagonal())
    torch.testing.assert_close(recurrent, identity - overlap)
    assert recurrent.max() < 1e-12


@pytest.mark.parametrize("weights", ["stable", "paper"])
def test_stability_is_that_of_the_eigenvalues(weights, generator):
    sensitivity = sparse_sensitivity(100, 200, 0.1, generator=generator).double()
    stage, drive = network(sensitivity, binomial_mixtures(40, 200, 5, generator).double(), weights)
    overlap = StructuredExpansion(sensitivity, weights).weight @ sensitivity
    expected = [(torch.linalg.eigvals(overlap[g][:, g]).real > 0).all() for g in stage.gate(drive)]
    assert stage.fixed_point(drive).stable.tolist() == expected
    assert all(expected) == (weights == "stable")


def test_the_time_course_reaches_the_mixture_at_mammalian_scale(generator):
    sensitivity = sparse_sensitivity(generator=generator)
    odor = binomial_mixtures(100, 10_000, 10, generator).to_dense()
    stage, drive = network(sensitivity, odor)
    assert ((stage(drive) - odor).norm(dim=-1) < 0.01).sum() >= 99
    final = stage.simulate(drive, 30.0, 1)[:, -1]
    assert ((final - odor).norm(dim=-1) < 0.01).sum() >= 99


def test_the_time_course_matches_an_ode_solver():
    odor = torch.tensor([0.7, 0.2], dtype=torch.float64)
    stage, drive = network(CROSSED, odor)
    overlap = (CROSSED.T @ CROSSED / 1.01).numpy()
    exact = solve_ivp(lambda _, r: overlap @ (odor.numpy() - r), (0, 2), [0, 0], rtol=1e-9).y[:, -1]
    assert stage.simulate(drive, 0.002, 1000)[-1].tolist() == pytest.approx(exact, abs=1e-3)


def test_a_unit_behind_a_closed_gate_decays():
    stage, drive = network(torch.eye(2), torch.tensor([1.0, 0.0]))
    course = stage.simulate(drive, 0.01, 100, initial=torch.ones(2))
    assert course[-1].tolist() == pytest.approx([1, 0.3679], abs=3e-3)


def test_an_unstable_fixed_point_is_reported_and_left(caplog):
    odor = torch.tensor([0.7, 0.2], dtype=torch.float64)
    stage, drive = network(CROSSED, odor, "paper")
    point = stage.fixed_point(drive)
    torch.testing.assert_close(point.rates, odor)
    assert (bool(point.solved), bool(point.stable)) == (True, False)
    with pytest.raises(InputError, match="unstable in 1 of 1 samples"):
        stage(drive)
    assert (stage.simulate(drive, 20.0, 1, initial=odor * 1.01)[-1] - odor).norm() > 0.5
    assert "unstable" in caplog.text


def test_noisy_rates_are_the_rectified_steady_state(generator):
    sensitivity = sparse_sensitivity(20, 8, 0.6, generator=generator).double()
    response = torch.rand(2, 5, 20, generator=generator, dtype=torch.float64)
    stage, drive = StructuredElimination(sensitivity), StructuredExpansion(sensitivity)(response)
    assert (stage(drive) == 0).any()
    torch.testing.assert_close(stage(drive), stage.simulate(drive, 200.0, 1)[..., 0, :])


def test_what_cannot_be_known_is_not_zero(caplog, meta_default_device):
    sensitivity = torch.tensor([[1.0, 2, 0, 0], [2, 4, 0, 0], [0, 0, 1, 0]])
    odor = torch.tensor([[1.0, 0, 0, 0], [0, 0, 1, 0]])
    with meta_default_device:
        stage, drive = network(sensitivity, odor)
        point = stage.fixed_point(drive)
    assert point.solved.tolist() == [False, True]
    assert point.rates.isnan().tolist() == [[True] * 4, [False, False, False, True]]
    with pytest.raises(InputError, match="do not determine"):
        stage(drive)
    assert stage(Drive(*(x[1] for x in drive))).tolist() == [0, 0, 1, 0]
    assert "bind no receptor" in caplog.text


def test_no_matrix_of_odorants_by_odorants_is_built(generator):
    # Every gate of the second sample is open, and that matrix would take 360 GB.
    sensitivity = sparse_sensitivity(4, 300_000, 1.0, generator=generator)
    drive = StructuredExpansion(sensitivity)(torch.tensor([[0.0] * 4, [1.0] * 4]))
    stage = StructuredElimination(sensitivity)
    assert stage.fixed_point(drive).solved.tolist() == [True, False]
    assert stage.recurrent_input(drive.current).shape == (2, 300_000)


def test_the_gradient_of_the_fixed_point():
    expansion, stage = StructuredExpansion(CROSSED), StructuredElimination(CROSSED)
    response = torch.tensor([0.5, 0.4], dtype=torch.float64)
    jacobian = torch.autograd.functional.jacobian(lambda r: stage(expansion(r)), response)
    torch.testing.assert_close(jacobian, CROSSED.inverse())


def test_bad_networks_are_refused():
    with pytest.raises(InputError, match="negative"):
        StructuredElimination(-CROSSED)
    with pytest.raises(InputError, match="stable or paper"):
        StructuredExpansion(CROSSED, "other")
    with pytest.raises(InputError, match="inputs_per_kc"):
        BernoulliExpansion(5, generator=torch.Generator())


def test_random_units_have_ten_inputs_on_average(generator):
    weight = BernoulliExpansion(100, 5000, generator=generator).weight
    n_inputs = (weight > 0).sum(1).float()
    assert (n_inputs.mean(), n_inputs.var()) == pytest.approx((10, 9), rel=0.07)
    assert weight[weight > 0].mean() == pytest.approx(0.5, abs=0.01)


def test_random_units_saturate_behind_their_gate():
    drive = Drive(torch.tensor([1.0, 3.0, 3.0]), torch.tensor([0.6, 0.5, 1.0]))
    assert SaturatingElimination()(drive).tolist() == [0.5, 0, 0.75]
    inhibited = SaturatingElimination(inhibition=0.2)
    torch.testing.assert_close(inhibited.simulate(drive, 30.0, 1)[0], inhibited(drive))

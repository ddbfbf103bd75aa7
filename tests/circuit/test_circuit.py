import copy

import pytest
import torch

from olfnet import InputError, circuit


@pytest.fixture
def whole(generator):
    repertoire = circuit.power_law_repertoire(12, 20, generator=generator)
    return circuit.Circuit(
        circuit.AdaptiveORN(repertoire.k_active, repertoire.k_inactive),
        circuit.DivisiveNormalization(),
        circuit.RandomExpansion(12, 100, generator=generator),
        circuit.GatedElimination(),
        circuit.SoftmaxReadout(100, 3, generator=generator),
    )


def test_every_stage_can_be_read_by_name_over_any_leading_axes(whole, generator):
    odor = 100 * torch.rand(2, 5, 20, generator=generator)
    found = whole.activities(odor, odor / 4)
    assert list(found) == ["orn", "normalization", "expansion", "elimination", "readout"]
    assert found["elimination"].shape == found["expansion"].current.shape == (2, 5, 100)
    torch.testing.assert_close(found["readout"][1, 3], whole(odor[1, 3], odor[1, 3] / 4))
    torch.testing.assert_close(whole.propagate(found["orn"], after="orn"), found["readout"])
    with pytest.raises(InputError, match="no stage 'kc'"):
        whole.propagate(odor, until="kc")


@pytest.mark.parametrize("concentration", [0, 1e-30, 1e-3, 1, 1e3, 1e6, 1e9, 1e12])
def test_float32_agrees_with_float64_and_has_finite_gradients(whole, generator, concentration):
    odor = (concentration * torch.rand(4, 20, generator=generator)).requires_grad_()
    background = odor.detach() * (torch.arange(20) < 5)
    exact = copy.deepcopy(whole).double()(odor.double(), background.double())
    logits = whole.requires_grad_()(odor, background)
    torch.testing.assert_close(logits.double(), exact, atol=2e-3, rtol=1e-3)
    logits.sum().backward()
    gradients = [odor.grad, *(p.grad for p in whole.parameters() if p.grad is not None)]
    assert all(gradient.isfinite().all() for gradient in gradients)


def test_no_tensor_is_made_without_a_device(whole, meta_default_device):
    odor = torch.full((3, 20), 50.0)
    expected = whole(odor, odor / 9)
    with meta_default_device:
        assert torch.equal(whole(odor, odor / 9), expected)
        drive = whole.propagate(odor, until="expansion")
        assert whole.elimination.simulate(drive, 0.5, 2).is_cpu


def test_a_large_batch_gives_the_logits_of_its_samples(whole, generator):
    odor = 100 * torch.rand(3, 200, whole.orn.n_odorants, generator=generator)
    expected = torch.stack([whole(part, part / 4) for part in odor])
    torch.testing.assert_close(whole(odor, odor / 4), expected, atol=1e-3, rtol=1e-4)

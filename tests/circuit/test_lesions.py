import pytest
import torch

from olfnet import InputError
from olfnet.circuit import Drive, Silence, lesion
from olfnet.runs.config import compose
from olfnet.training.assembly import assemble


def test_larger_lesions_hold_the_smaller_ones():
    less, more = (Silence(share, seed=1).silenced(200) for share in (0.2, 0.5))
    assert (less.sum(), more.sum(), (less & more).sum()) == (40, 100, 40)
    assert not torch.equal(less, Silence(0.2, seed=2).silenced(200))


@pytest.mark.parametrize(
    ("stage", "seen_at"),
    [("orn", "noise"), *((name, name) for name in ("normalization", "expansion", "elimination"))],
)
def test_the_named_cells_alone_fall_silent_in_a_copy(small, stage, seen_at):
    assembly = assemble(compose([*small, "noise=gaussian", "noise.sd=0"]))
    circuit, odors = assembly.circuit, assembly.task.inputs
    outputs = [
        c.activities(odors)[seen_at] for c in (lesion(circuit, stage, cells=[0, 5]), circuit)
    ]
    after, before = (x.current if isinstance(x, Drive) else x for x in outputs)
    assert before[:, [0, 5]].any()
    assert torch.equal(after, before.index_fill(1, torch.tensor([0, 5]), 0))


def test_recorded_pns_can_be_silenced_and_their_orns_cannot(small, generator):
    circuit, rates = assemble(compose(small)).circuit, 50 * torch.rand(3, 50, generator=generator)
    circuit.recorded_at = "normalization"
    found = lesion(circuit, "normalization", 1.0).propagate(rates, after="normalization")
    assert torch.equal(found, circuit.propagate(0 * rates, after="normalization"))
    with pytest.raises(InputError, match="no effect"):
        lesion(circuit, "orn", 0.5)

import pytest
import torch
from torch import nn

from olfnet import InputError
from olfnet.circuit import AdaptiveORN, FixedORN, ORNResponse, power_law_repertoire
from olfnet.data import plume_task
from olfnet.training import evaluate


@pytest.fixture
def repertoire(generator):
    return power_law_repertoire(40, 40, generator=generator)


class Transparent(nn.Module):
    def simulate(self, odor, dt, state=None):
        return ORNResponse(odor, odor, odor, state)


@pytest.mark.parametrize("new_backgrounds", [True, False])
def test_a_sample_is_the_start_of_one_whiff(repertoire, new_backgrounds, tmp_path):
    values = [0, 8, 16, 99, 0, 0, 0, 20, 0, 40, 40, 0, 0, 12, 12, 12]
    path = tmp_path / "plume.csv"
    path.write_text("time_ms,pid\n" + "".join(f"{10 * t},{x}\n" for t, x in enumerate(values)))
    settings = {"n_odors": 2, "backgrounds": [1.0, 10.0], "dt": 0.01, "window": 0.02}
    task = plume_task(
        repertoire, Transparent(), path=str(path), new_backgrounds=new_backgrounds, **settings
    )
    assert task.recorded_at == "orn"
    assert task.groups[task.is_test].unique().tolist() == [2, 3]
    assert task.groups[~task.is_test].unique().tolist() == [0, 1]
    relative = task.inputs / task.concentration[:, None]
    assert torch.allclose(relative.amax(-1), torch.tensor([3, 2.5, 10, 3])[task.groups])
    odors = (relative > 2).view(2, 8, -1)
    assert (odors == odors[:, :1]).all()
    assert not torch.equal(odors[0], odors[1])
    behind = torch.isclose(relative, torch.ones(())).view(2, 2, 4, -1)
    assert (behind.sum(-1) == 2).all()
    assert torch.equal(behind[0], behind[1])
    assert torch.equal(behind[..., 0, :], behind[..., 3, :]) != new_backgrounds


def test_the_orn_changes_the_rates_and_nothing_else(repertoire):
    fixed, adaptive = (
        plume_task(repertoire, kind(repertoire.k_active, 1e-6), n_odors=3, duration=5)
        for kind in (FixedORN, AdaptiveORN)
    )
    assert torch.equal(fixed.is_test, adaptive.is_test)
    strongest = fixed.concentration == 1e4
    assert fixed.inputs[strongest].mean() > 1.3 * adaptive.inputs[strongest].mean()


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"threshold": 1e6}, "0 whiffs above threshold"),
        ({"backgrounds": 3.0}, "list"),
        ({"backgrounds": [0.0]}, "backgrounds"),
        ({"window": 0.001}, "window"),
        ({"n_components": 39}, "cannot mix"),
    ],
)
def test_refuses_bad_settings(repertoire, settings, cause):
    with pytest.raises(InputError, match=cause):
        plume_task(repertoire, Transparent(), **settings)


def test_the_experiment_trains_from_its_config():
    metrics = evaluate(
        "experiment=plume", "data.n_odors=5", "data.duration=6", "expansion.n_kcs=300"
    )
    assert metrics["test_accuracy"] > 3 * metrics["chance"]

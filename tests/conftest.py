import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

ROOT = Path(__file__).parent.parent
DATA = Path(os.environ.get("OLFNET_DATA") or ROOT.parent / "shared" / "data").resolve()

# Tests run side by side, so each keeps to one thread, as do the commands that they start.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
torch.set_num_threads(1)

settings.register_profile("olfnet", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("olfnet")


@pytest.fixture
def generator():
    return torch.Generator().manual_seed(0)


@pytest.fixture
def measured_data(monkeypatch):
    """The folder of published data, with OLFNET_DATA pointing at it."""
    if not DATA.is_dir():
        pytest.skip("needs the published data: set OLFNET_DATA to their folder")
    monkeypatch.setenv("OLFNET_DATA", str(DATA))
    return DATA


@pytest.fixture
def meta_default_device():
    """A context in which a tensor made without a device lands on "meta", and fails loudly."""
    return torch.device("meta")

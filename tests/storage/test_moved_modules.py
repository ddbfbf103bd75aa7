"""paths.txt and circuits.pt were written by the first release."""

import functools
import importlib
import subprocess
import sys
from pathlib import Path

import pytest
import torch

import olfnet
from olfnet.storage.moved_modules import MOVED

RELEASED = Path(__file__).parents[1] / "stored_runs" / "format_1_objects"


def test_every_released_name_is_the_same_object_at_its_former_path():
    for line in (RELEASED / "paths.txt").read_text().splitlines():
        package, module, name = line.split()
        promised = getattr(importlib.import_module(package), name)
        assert getattr(importlib.import_module(module), name) is promised, line


def test_every_former_module_opens_and_invents_no_name():
    for path in MOVED:
        assert not hasattr(functools.reduce(getattr, path.split("."), olfnet), "no_such_name")
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("olfnet.circuit.no_such_module")


def test_pickled_circuits_give_their_outputs_and_still_train():
    circuits = torch.load(RELEASED / "circuits.pt", weights_only=False)
    for circuit, odor, logits in circuits.values():
        torch.testing.assert_close(circuit(odor), logits)
        circuit.requires_grad_()(odor).sum().backward()
        assert circuit.readout.weight.grad.isfinite().all()


def test_a_former_path_works_as_a_programs_first_import():
    program = "from olfnet.errors import InputError; import olfnet; olfnet.files.write_text"
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_config_may_name_a_former_path(small):
    words = [*small, "repertoire=sparse", "repertoire.n_odorants=40", "orn=binary"]
    former = olfnet.training.evaluate(*words, "orn._target_=olfnet.circuit.encoders.BinaryEncoder")
    assert former["test_accuracy"] == olfnet.training.evaluate(*words)["test_accuracy"]

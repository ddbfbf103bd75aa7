import ast
import dataclasses
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

from olfnet.training.config import CONF

ROOT = Path(__file__).parent.parent
ENTRY_POINTS = {"__init__", "train", "predict", "decode", "summarize"}
LAYERS = ["stimuli", "circuit", "data", "decoding", "analysis", "plots", "training"]
PACKAGES = ["olfnet", *(f"olfnet.{layer}" for layer in LAYERS)]


def imports(file):
    """Pairs of a module of olfnet and a name that the file takes from it."""
    for node in ast.walk(ast.parse(file.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "olfnet":
            yield from ((node.module, alias.name) for alias in node.names)


def import_graph():
    files = {
        ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
        for file in (ROOT / "olfnet").rglob("*.py")
    }
    return {
        name: {f"{a}.{b}" if f"{a}.{b}" in files else a for a, b in imports(file)}
        for name, file in files.items()
    }


def height(module):
    part = [*module.split("."), "__init__"][1]
    return len(LAYERS) if part in ENTRY_POINTS else LAYERS.index(part) if part in LAYERS else -1


def test_imports_run_downwards_and_in_no_circle():
    graph = import_graph()
    assert [(a, b) for a in graph for b in graph[a] if height(b) > height(a)] == []
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(graph)


def test_studies_use_the_public_api_alone():
    frame = {"__main__.py", "_runner.py", "_report.py", "_manual.py"}
    for file in (ROOT / "experiments").glob("*.py"):
        for module, name in imports(file) if file.name not in frame else ():
            assert module in PACKAGES, f"{file.name} imports from {module}"
            assert name in importlib.import_module(module).__all__


def test_importing_changes_nothing_and_the_circuit_needs_no_framework(tmp_path):
    program = f"""
import importlib, logging, os, sys
import olfnet
assert "torch" not in sys.modules
import torch
def state():
    settings = torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled()
    return settings, torch.get_rng_state().tolist(), dict(os.environ), logging.root.handlers[:]
before = state()
import olfnet.circuit
assert not {{"lightning", "hydra", "pandas", "matplotlib"}} & set(sys.modules)
for package in {PACKAGES}:
    importlib.import_module(package)
assert state() == before and "matplotlib.pyplot" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert not list(tmp_path.iterdir())


def public_objects():
    for package in PACKAGES:
        module = importlib.import_module(package)
        yield from ((f"{package}.{name}", getattr(module, name)) for name in module.__all__)


def is_ours(thing):
    return (inspect.isclass(thing) or inspect.isfunction(thing)) and "olfnet" in thing.__module__


def arguments(thing):
    """The signature without types and defaults: what a caller's code depends on."""
    parameters = [
        p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...)
        for p in inspect.signature(thing).parameters.values()
        if p.name != "self"
    ]
    return str(inspect.Signature(parameters)).replace("=Ellipsis", "=")


def public_surface():
    for name, thing in public_objects():
        has_own_arguments = is_ours(thing) and (
            inspect.isfunction(thing)
            or dataclasses.is_dataclass(thing)
            or hasattr(thing, "_fields")
            or (inspect.isfunction(thing.__init__) and is_ours(thing.__init__))
        )
        yield name + (arguments(thing) if has_own_arguments else "")
        for key, member in vars(thing).items() if is_ours(thing) else ():
            if not key.startswith("_") and inspect.isfunction(member) and is_ours(member):
                yield f"{name}.{key}{arguments(member)}"
            elif not key.startswith("_") and isinstance(member, property):
                yield f"{name}.{key}"
    for file in sorted(CONF.rglob("*.yaml")):
        keys = re.findall(r"^(?!defaults)([a-z]\w*):", file.read_text(), re.MULTILINE)
        yield " ".join([f"conf/{file.relative_to(CONF).with_suffix('').as_posix()}", *keys])


def test_the_public_api_is_the_promised_one():
    """A line of public_api.txt may gain optional arguments or keys; nothing may leave it."""
    promised = (Path(__file__).parent / "public_api.txt").read_text().splitlines()
    assert list(public_surface()) == promised


@pytest.mark.parametrize("package", PACKAGES)
def test_every_public_name_is_documented(package):
    page, module = (ROOT / "docs/api.md").read_text("utf-8"), importlib.import_module(package)
    assert [name for name in module.__all__ if f"`{name}`" not in page] == []
    things = [getattr(module, name) for name in module.__all__]
    assert [thing for thing in things if is_ours(thing) and not thing.__doc__] == []

"""A stored circuit, altered as an evaluation asks, and the samples that it is tested on."""

import dataclasses
import logging
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from olfnet.circuit import STAGES, Circuit, lesion
from olfnet.core.checks import check_count
from olfnet.core.errors import InputError
from olfnet.core.files import read_json
from olfnet.core.inputs import file_hash
from olfnet.core.seeding import random_stream, seeded_globally
from olfnet.data.tables.names import with_nearest
from olfnet.data.tasks.splits import Splits
from olfnet.data.tasks.stream import Batch, Split, StreamedTask
from olfnet.data.tasks.task import Task
from olfnet.runs.results import Results, collect
from olfnet.storage import run_files
from olfnet.storage.checkpoint import open_run, rebuild
from olfnet.storage.instantiation import instantiate
from olfnet.training import trainer as engine
from olfnet.training.assembly import Assembly, assemble
from olfnet.training.callbacks import RunCheckpoint
from olfnet.training.fitting import Fitting
from olfnet.training.warm_start import same_state

_NO_TRAINING: dict[str, Any] = {
    "fit": {"_target_": "olfnet.training.MinibatchFit"},
    "trainable": [],
    "init": None,
    "init_stages": None,
    "compile": False,
}
_notices = logging.getLogger("olfnet")


class Examination:
    """The test of the run that has the config ``stored``, under ``config``."""

    def __init__(self, config: Mapping[str, Any], stored: Mapping[str, Any]) -> None:
        check_count("seed", config["seed"], minimum=0)
        self.config, self.stored, run = config, stored, Path(config["run"]).expanduser()
        path, self.checkpoint = open_run(run)
        circuit = rebuild(path, self.checkpoint, config["trust"] is True)
        fresh = assemble({**config, **_NO_TRAINING, "seed": stored["seed"]})
        began_with = read_json(run / run_files.INPUTS) if (run / run_files.INPUTS).exists() else {}
        for name, digest in fresh.inputs.items():
            if began_with.get(name, digest) != digest:
                raise InputError(
                    f"{name} has changed since the run in {run} read it; "
                    "put it back, or test on a copy of it under another name"
                )
        _warn_of_other_odors(stored["data"], config["data"])
        task = _fitted_to(self._unseen(fresh.task), fresh.circuit, circuit)
        self._swap_stages(circuit, fresh)
        circuit.recorded_at = task.recorded_at
        if any(value is not None for value in config["lesion"].values()):
            if config["lesion"]["stage"] is None:
                raise InputError("lesion.stage=... is missing")
            circuit = lesion(circuit, **config["lesion"], seed=config["seed"])
        _try(circuit, task)
        inputs = {**fresh.inputs, str(path.resolve()): file_hash(path)}
        self.assembly = Assembly(
            task, circuit, {}, fresh.fit, config["seed"], fresh.n_kcs, inputs=inputs
        )

    def carry_out(self) -> Results:
        """Test, on one device."""
        placing = {key: self.config["trainer"][key] for key in ("accelerator", "devices")}
        arguments = {**placing, **engine.one_device(placing), "callbacks": [], "plugins": []}
        with engine.as_a_guest():
            trainer = engine.make_trainer(arguments, RunCheckpoint(None, 0, None))
            answers = engine.test(trainer, Fitting(self.assembly, 0.0))
            self.assembly.circuit.to(trainer.strategy.root_device).eval()
            return collect(self.assembly, {"test": answers}, {})

    @cached_property
    def _trained_on(self) -> Task | StreamedTask:
        return assemble({**self.stored, **_NO_TRAINING}).task

    def _unseen(self, task: Task | StreamedTask) -> Task | StreamedTask:
        """The task, without test samples that the circuit was trained on."""
        is_the_same = self.config["data"] == self.stored["data"]
        if isinstance(task, StreamedTask) or (is_the_same and task.is_test.any()):
            return task
        is_test, before = task.is_test if task.is_test.any() else ~task.is_test, None
        try:
            before = task if is_the_same else self._trained_on
        except (InputError, OSError) as error:
            _notices.warning("Cannot tell whether a test sample was trained on: %s", error)
        if isinstance(before, Task):
            seen = {*_digests(before, ~before.is_test)} - {*_digests(before, before.is_test)}
            is_new = torch.tensor(
                [row not in seen for row in _digests(task, is_test)], device="cpu"
            )
            if not is_new.any():
                raise InputError(
                    "the stored circuit was trained on every one of these samples (a run that "
                    "cross-validates trains on all); test it on other data"
                )
            if n_seen := int((~is_new).sum()):
                _notices.warning("%d test samples were trained on, and are left out", n_seen)
            is_test = is_test.masked_scatter(is_test, is_new)
        rows = is_test.nonzero()[:, 0]
        if len(rows) == len(is_test):  # a Task must have a sample to train on
            splits = Splits(task, 0.0, 0)
            return StreamedTask(
                lambda _, indices: splits.samples("train", indices),
                *(task.classes, len(rows), 0, len(rows), task.recorded_at, task.receptors),
            )
        return dataclasses.replace(task, is_test=is_test, cross_validations={})

    def _swap_stages(self, circuit: Circuit, fresh: Assembly) -> None:
        recorded_at = fresh.task.recorded_at
        changed = [name for name in STAGES if self.config[name] != self.stored[name]]
        if self.config["repertoire"] != self.stored["repertoire"] and "orn" not in changed:
            changed.insert(0, "orn")
        for name in changed:
            # A task may have simulated the ORNs to make its recording.
            if recorded_at == "normalization" and STAGES.index(name) <= STAGES.index(recorded_at):
                raise InputError(f"the samples are recorded PN rates, so {name} has no effect")
            new, old = getattr(fresh.circuit, name), getattr(circuit, name)
            if new is not None and old is not None and not hasattr(new, "tune"):
                self._keep_what_was_learned(name, old, new)
            setattr(circuit, name, new)
        if any(hasattr(getattr(circuit, name), "tune") for name in changed):
            others = tuple(name for name in STAGES if name not in changed)
            tuning = dataclasses.replace(fresh, task=self._trained_on, circuit=circuit)
            Fitting(dataclasses.replace(tuning, inherited=others), 0.0).tune(torch.device("cpu"))

    def _keep_what_was_learned(self, name: str, old: nn.Module, new: nn.Module) -> None:
        """Give the new stage each trained tensor whose starting value the change leaves alone."""
        seed, blueprint = self.stored["seed"], dict(self.checkpoint["stages"][name])
        if "generator" in blueprint:
            blueprint["generator"] = random_stream(seed, name)
        with seeded_globally(seed, f"building {name}"):
            untrained = instantiate(blueprint, self.config["trust"] is True).state_dict()
        state, lost = new.state_dict(), []
        for key, value in old.state_dict().items() if name != "noise" else ():
            if not same_state(value, untrained[key]):
                if same_state(untrained[key], state.get(key)):
                    state[key] = value
                else:
                    lost.append(f"{name}.{key}")
        new.load_state_dict(state)
        if lost:
            _notices.warning("The new %s lacks what the run learned: %s", name, ", ".join(lost))


def _warn_of_other_odors(then: Mapping[str, Any], now: Mapping[str, Any]) -> None:
    """A synthetic task names its classes alike, whatever it has drawn."""
    keys = ["n_components", "n_odors"] if now.get("label") == "valence" else ["n_components"]
    for key in keys if "n_odors" in then and "n_odors" in now else ():
        if then.get(key) != now.get(key):
            _notices.warning(
                f"With data.{key}={now.get(key)} the odors or their labels are drawn anew, so "
                f"expect chance; the run was trained with {then.get(key)}"
            )


def _digests(task: Task, rows: Tensor) -> list[int]:
    parts = [part[rows] for part in (task.inputs, task.background) if part is not None]
    return [hash(row.tobytes()) for row in torch.cat(parts, -1).float().numpy()]


def _positions(what: str, names: Sequence[str], known: Sequence[str]) -> Tensor:
    index = {name: position for position, name in enumerate(known)}
    if unknown := [name for name in names if name not in index]:
        raise InputError(f"the stored circuit has no such {what}: {with_nearest(unknown, known)}")
    return torch.tensor([index[name] for name in names], device="cpu")


def _fitted_to(task: Task | StreamedTask, own: Circuit, circuit: Circuit) -> Task | StreamedTask:
    """The task with its classes and columns, which ``own`` names, in the order of ``circuit``."""
    classes = _positions("class", task.classes, circuit.classes)
    names, wanted = own.receptors, circuit.receptors
    columns: Tensor | slice = slice(None)
    if task.recorded_at is None and names != wanted:
        raise InputError("the repertoire has other receptors than the stored circuit")
    if task.recorded_at is not None and names != wanted:
        if missing := [name for name in wanted if name not in names]:
            raise InputError(f"the samples lack the circuit's {with_nearest(missing, names)}")
        columns = _positions("receptor", wanted, names)
    if isinstance(task, Task):
        inputs, labels = task.inputs[..., columns], classes[task.labels]
        return dataclasses.replace(task, inputs=inputs, labels=labels, classes=circuit.classes)

    def samples(split: Split, indices: Tensor) -> Batch:
        batch = task.samples(split, indices)
        return batch._replace(signal=batch.signal[..., columns], labels=classes[batch.labels])

    return dataclasses.replace(task, samples=samples, classes=circuit.classes)


@torch.no_grad()
def _try(circuit: Circuit, task: Task | StreamedTask) -> None:
    signal, _, background, _ = Splits(task, 0.0, 0).some("test", 2)
    try:
        with seeded_globally(0, "trying"):
            circuit.eval().propagate(signal, background, after=task.recorded_at)
    except (InputError, RuntimeError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"the changes do not fit the stored circuit: {cause}") from error

"""From a resolved config to a task, an untrained circuit and a fit."""

import copy
import logging
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from olfnet.circuit import (
    STAGES,
    Blueprint,
    Circuit,
    DilutedORN,
    Drive,
    RandomExpansion,
    Repertoire,
)
from olfnet.circuit.checker import output_fault
from olfnet.core.checks import check_count
from olfnet.core.cli import did_you_mean, with_full_keys
from olfnet.core.errors import InputError
from olfnet.core.inputs import note_input, recording_inputs
from olfnet.core.memory import check_memory
from olfnet.core.seeding import random_stream, seeded_globally
from olfnet.data.tasks.splits import Splits
from olfnet.data.tasks.stream import StreamedTask
from olfnet.data.tasks.task import Task
from olfnet.storage.instantiation import construct, fill_in, parameters_of, resolve, storable
from olfnet.training.fits import MinibatchFit, chunk_size
from olfnet.training.warm_start import inherit


@dataclass(frozen=True)
class Assembly:
    """All that a config describes. ``blueprints`` rebuild each stage without the config."""

    task: Task | StreamedTask
    circuit: Circuit
    blueprints: dict[str, dict[str, Any]]
    fit: Any
    seed: int
    n_kcs: int
    inherited: tuple[str, ...] = ()
    """The stages that were taken from a stored run."""
    inputs: Mapping[str, str] = field(default_factory=dict)
    """The hash of every file that was read, by its path."""

    @property
    def chunk_size(self) -> int:
        """Samples to pass through the circuit at once."""
        return chunk_size(self.n_kcs, len(self.task.classes))

    @property
    def stage_parameters(self) -> list[nn.Parameter]:
        """What trains besides the readout."""
        named = self.circuit.named_parameters()
        return [p for name, p in named if p.requires_grad and not name.startswith("readout.")]

    @property
    def n_epochs(self) -> int:
        """The fit's own number of epochs."""
        return int(self.fit.n_epochs(len(self.task.classes), bool(self.stage_parameters)))


def assemble(config: Mapping[str, Any]) -> Assembly:
    """Build everything, each part from a random stream of its own, and try it on two samples."""
    check_count("seed", config["seed"], minimum=0)
    if not isinstance(config["compile"], bool):
        raise InputError(f"compile must be true or false, got {config['compile']!r}")
    with recording_inputs() as inputs, seeded_globally(config["seed"], "trying"):
        assembly = _assemble(config)
        # A user's own code does not say what it reads.
        groups = {group: config[group] for group in ("repertoire", *STAGES, "data")}
        for path in _named_files(groups):
            if str(path) not in inputs:
                note_input(path)
    return replace(assembly, inputs=inputs)


def _named_files(value: Any, key: str = "", is_own: bool = False) -> Iterator[Path]:
    """The files that the arguments of a user's own targets name."""
    if isinstance(value, Mapping):
        is_own = not str(value.get("_target_", "" if is_own else "olfnet.")).startswith("olfnet.")
        for key, item in value.items():
            yield from _named_files(item, key, is_own)
    elif isinstance(value, list):
        for item in value:
            yield from _named_files(item, key, is_own)
    elif is_own and isinstance(value, str) and key != "_target_":
        with suppress(OSError, RuntimeError, ValueError):  # any text may stand here
            if (path := Path(value).expanduser()).is_file():
                yield path


def _assemble(config: Mapping[str, Any]) -> Assembly:
    seed = config["seed"]
    stages: dict[str, nn.Module] = {}
    blueprints: dict[str, dict[str, Any]] = {}

    def build(group: str, kind: Any, **available: Any) -> Any:
        available.update(seed=seed, generator=random_stream(seed, group))
        blueprint = fill_in(group, config[group], available)
        with seeded_globally(seed, f"building {group}"):
            built = _construct(group, blueprint, config[group])
            if isinstance(built, Blueprint):
                blueprint, built = built, construct(built)
        if not isinstance(built, kind):
            wanted = getattr(kind, "__name__", "Task")
            raise InputError(f"{group} must be a {wanted}, got a {type(built).__name__}")
        if group in STAGES:
            stages[group], blueprints[group] = built.eval(), storable(blueprint)
        return built

    fit = build("fit", object)
    repertoire = build("repertoire", Repertoire)
    orn = build(
        "orn",
        nn.Module,
        repertoire=repertoire,
        k_active=repertoire.k_active,
        k_inactive=repertoire.k_inactive,
        sensitivity=repertoire.k_active,
        **repertoire.orn_settings,
    )
    exponent = float(repertoire.orn_settings.get("dilution_exponent", 1))
    if exponent != 1 and "dilution_exponent" not in blueprints["orn"]:
        stages["orn"] = orn = DilutedORN(orn, exponent).eval()
        inner = {"orn": blueprints["orn"], "dilution_exponent": exponent}
        blueprints["orn"] = storable(Blueprint("olfnet.circuit.DilutedORN", inner))
    simulates = "orn" in parameters_of(resolve(config["data"].get("_target_", "builtins.object")))
    if config["compile"] and simulates:
        (orn := copy.deepcopy(orn)).compile()
    task: Task | StreamedTask = build("data", Task | StreamedTask, repertoire=repertoire, orn=orn)
    receptors = task.receptors or repertoire.receptors
    first = 0 if task.recorded_at is None else STAGES.index(task.recorded_at) + 1
    odor, _, background, _ = Splits(task, 0.0, seed).some("train", 2)
    signal: Any = odor
    for position, name in enumerate(STAGES):
        n_inputs = (signal.current if isinstance(signal, Drive) else signal).shape[-1]
        if name == "noise" and config[name].get("_target_") is None:
            for key in (key for key, value in config[name].items() if value is not None):
                raise InputError(f"noise.{key} is set, but no noise is chosen")
            continue
        if name == "noise" and position < first:
            logging.getLogger("olfnet").warning("noise has no effect on recorded PN rates")
        if name == "readout" and not isinstance(fit, MinibatchFit):
            check_full_batch(task, n_inputs)
        elif name == "readout":
            n_samples = task.n_train if isinstance(task, StreamedTask) else len(task.labels)
            n_numbers = 3 * min(fit.batch_size, n_samples) * (n_inputs + len(task.classes))
            check_memory(f"fit.batch_size={fit.batch_size:,}", 4 * n_numbers)
        if name == "expansion" and (task.receptors or "path" in config["repertoire"]):
            config = {**config, name: _for_few_glomeruli(config[name], n_inputs)}
        if name != "orn":
            known = {"repertoire": repertoire, "receptors": receptors}
            build(name, nn.Module, n_inputs=n_inputs, n_classes=len(task.classes), **known)
        if position >= first:
            signal = _try_stage(name, stages[name], signal, background)
    if signal.shape[-1] != len(task.classes):
        raise InputError(
            f"the readout gives {signal.shape[-1]} logits for {len(task.classes)} classes"
        )
    circuit = Circuit(
        **stages,
        odorants=repertoire.odorants,
        receptors=receptors,
        classes=task.classes,
        recorded_at=task.recorded_at,
        scale=getattr(task, "scale", None) or {"usual_unit": repertoire.unit},
    )
    keeps_readout = isinstance(fit, MinibatchFit) or getattr(fit, "keeps_readout", False)
    inherited = inherit(circuit, blueprints, config["init"], config["init_stages"], keeps_readout)
    _unfreeze(circuit, config["trainable"], odor, background)
    return Assembly(task, circuit, blueprints, fit, seed, n_inputs, inherited)


def _for_few_glomeruli(expansion: Mapping[str, Any], n_inputs: int) -> Mapping[str, Any]:
    """A user's table may have fewer cells than a KC has inputs by default."""
    usual = parameters_of(RandomExpansion)["inputs_per_kc"].default
    if expansion.get("inputs_per_kc") != usual or n_inputs >= usual:
        return expansion
    n_each = (n_inputs + 1) // 2
    logging.getLogger("olfnet").warning(
        f"With only {n_inputs} glomeruli, expansion.inputs_per_kc is {n_each} and not {usual}"
    )
    return {**expansion, "inputs_per_kc": n_each}


def _construct(group: str, blueprint: Blueprint, own_keys: Iterable[str]) -> Any:
    try:
        return construct(blueprint)
    except InputError as error:
        if "path" not in (keys := blueprint.arguments):
            raise
        # A reader advises settings by their bare names.
        full = {key: f"{group}.{key}" for key in own_keys}
        full |= {key: f"{group}.read.{key}" for key in keys.get("read") or () if key not in full}
        raise InputError(with_full_keys(str(error), full)) from error
    except TypeError as error:  # a target with **options learns of a wrong key only when called
        unknown = re.search(r"unexpected keyword argument '(\w+)'", str(error))
        if unknown and unknown[1] in blueprint.arguments:
            raise InputError(f"unknown setting {group}.{unknown[1]}") from error
        raise


def _try_stage(name: str, stage: nn.Module, signal: Any, background: Tensor | None) -> Any:
    with torch.no_grad():
        output = stage(signal, background) if name == "orn" else stage(signal)
    if fault := output_fault(name, signal, output):
        raise InputError(f"the {name} stage, {type(stage).__name__}, {fault}")
    return output


def check_full_batch(
    task: Task | StreamedTask, n_kcs: int, device: torch.device | None = None
) -> None:
    """Refuse a full-batch fit that the memory of the host, or of ``device``, cannot hold."""
    n_samples = int((~task.is_test).sum()) if isinstance(task, Task) else task.n_train
    n_classes = len(task.classes)
    n_numbers = 4 * n_samples * n_kcs + 3 * min(n_samples, n_kcs) ** 2
    n_numbers += 6 * n_classes * n_kcs + 2 * n_classes**2
    what = f"training on {n_samples:,} samples, {n_kcs:,} KCs and {n_classes:,} classes"
    try:
        check_memory(what, 4 * n_numbers, device)
    except InputError as error:
        raise InputError(f"{error}; fit=minibatch holds one batch at a time") from None


def _unfreeze(circuit: Circuit, trainable: Any, odor: Tensor, background: Tensor | None) -> None:
    """Freeze all but the readout and the named parameters that the logits depend on."""
    circuit.requires_grad_(False)
    parameters = dict(circuit.named_parameters())
    wanted = trainable if isinstance(trainable, list) else [] if trainable is None else [trainable]
    for entry in map(str, ["readout", *wanted]):
        chosen = [p for name, p in parameters.items() if f"{name}.".startswith(f"{entry}.")]
        if not chosen and entry not in STAGES:
            hint = did_you_mean(entry, [*STAGES, *parameters])
            raise InputError(f"trainable names {entry!r}, which is no stage or parameter; {hint}")
        with torch.enable_grad():
            for parameter in chosen:
                parameter.requires_grad_()
            logits = circuit.propagate(odor, background, after=circuit.recorded_at)
            gradients = chosen and torch.autograd.grad(logits.sum(), chosen, allow_unused=True)
        for parameter, gradient in zip(chosen, gradients, strict=True):
            parameter.requires_grad_(gradient is not None)
        if not any(parameter.requires_grad for parameter in chosen):
            raise InputError(f"{entry} cannot train: the output depends on no parameter of it")

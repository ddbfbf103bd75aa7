"""The config groups ``optimizer`` and ``scheduler``."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import torch
from torch.optim.lr_scheduler import ReduceLROnPlateau

from olfnet.circuit import Blueprint
from olfnet.core.errors import InputError
from olfnet.storage.instantiation import fill_in, instantiate, parameters_of, resolve
from olfnet.training.assembly import Assembly
from olfnet.training.fits import MinibatchFit
from olfnet.training.module import Classifier, can_fuse

_LENGTHS = ("T_max", "total_steps")  # what torch's schedulers call the length of a fit


def mode_for(monitor: str) -> dict[str, str]:
    """The ``mode`` that a score's name implies, if it implies one."""
    if "accuracy" in monitor:
        return {"mode": "max"}
    return {"mode": "min"} if "loss" in monitor else {}


def build(place: str, blueprint: Blueprint, *first: Any) -> Any:
    """Call a target of torch's or Lightning's, which refuse a bad value with any kind of error."""
    try:
        return resolve(blueprint.target)(*first, **instantiate(blueprint.arguments))
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{place}: {' '.join(str(error).split())}") from error


def _is_chosen(node: Mapping[str, Any]) -> bool:
    return any(value is not None for value in node.values())


def _first_argument(group: str, node: Mapping[str, Any]) -> str:
    if node.get("_target_") is None:
        given = next(key for key, value in node.items() if value is not None)
        raise InputError(f"{group}.{given} is set, but no {group} is chosen")
    return next(iter(parameters_of(resolve(node["_target_"]))), "")


def _blueprint(group: str, node: Mapping[str, Any], known: Mapping[str, Any]) -> Blueprint:
    """The target's arguments but the first, which is what it works on."""
    first = _first_argument(group, node)
    node = {key: value for key, value in node.items() if key != "_partial_"}  # it always is
    blueprint = fill_in(group, node, {**known, first: None})
    blueprint.arguments.pop(first, None)
    return blueprint


def optimization(
    config: Mapping[str, Any], assembly: Assembly, trainer: Mapping[str, Any]
) -> dict[str, Any]:
    """The arguments of a :class:`Classifier` for the two groups, but for the scheduler itself."""
    chosen = [group for group in ("optimizer", "scheduler") if _is_chosen(config[group])]
    if chosen and not isinstance(assembly.fit, MinibatchFit):
        raise InputError(f"{chosen[0]}=... needs fit=minibatch; other fits bring their own steps")
    options: dict[str, Any] = {}
    if "optimizer" in chosen:
        node = config["optimizer"]
        fused = can_fuse(trainer.get("gradient_clip_val"), trainer.get("precision"))
        blueprint = _blueprint("optimizer", node, {"fused": fused} if "fused" in node else {})
        options["optimizer"] = partial(build, "optimizer", blueprint)
        trial = options["optimizer"]([torch.zeros(1, 1, device="cpu", requires_grad=True)])
        if not isinstance(trial, torch.optim.Optimizer):
            raise InputError(f"optimizer must be a torch optimizer, got a {type(trial).__name__}")
    if "scheduler" in chosen:
        node = config["scheduler"]
        _first_argument("scheduler", node)
        options["interval"], kind = node.get("interval", "epoch"), resolve(node["_target_"])
        if isinstance(kind, type) and issubclass(kind, ReduceLROnPlateau):
            options["monitor"] = node.get("monitor", "val_loss")
            if options["interval"] != "epoch":
                raise InputError("scheduler.interval must be epoch for a plateau")
        elif "monitor" in node:
            raise InputError("scheduler.monitor is only for a plateau")
    return options


def follows_the_length(node: Mapping[str, Any]) -> bool:
    """Whether a scheduler's course is stretched to the length of the fit."""
    known = parameters_of(resolve(node["_target_"])) if node.get("_target_") else {}
    return any(name in known and node.get(name) is None for name in _LENGTHS)


def make_scheduler(node: Mapping[str, Any], module: Classifier, optimizer: Any) -> Any:
    """The scheduler, once the trainer knows the length of the fit."""
    trainer, known = module.trainer, dict[str, Any](mode_for(node.get("monitor", "")))
    length = int(trainer.estimated_stepping_batches)
    if module.interval == "epoch":
        n_steps = -(-int(trainer.num_training_batches) // trainer.accumulate_grad_batches)
        length = -(-length // n_steps)
    node = {key: value for key, value in node.items() if key not in ("interval", "monitor")}
    blueprint = _blueprint("scheduler", node, known | dict.fromkeys(_LENGTHS, length))
    return build("scheduler", blueprint, optimizer)

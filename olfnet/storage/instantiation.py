"""From the plain description of an object to the object: for configs and checkpoints alike."""

import dataclasses
import inspect
import pkgutil
from collections.abc import Callable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

import olfnet.circuit
from olfnet.circuit import Blueprint, Repertoire
from olfnet.core.cli import did_you_mean
from olfnet.core.errors import InputError

_BUILT_IN = "olfnet.circuit."


def resolve(target: str, trust: bool = True) -> Callable[..., Any]:
    """The class or function at an import path; without ``trust``, only a built-in stage."""
    refusal = InputError(
        f"the run uses {target}, which is not one of olfnet's stages, and opening it runs that "
        "code; if you trust the run, pass trust=true"
    )
    if not trust and not target.startswith(_BUILT_IN):
        raise refusal
    try:
        found = pkgutil.resolve_name(target)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"cannot import {target}: {error}; its file must be in the working folder, "
            "on PYTHONPATH or installed"
        ) from error
    if not trust and not _is_built_in(found):
        raise refusal
    return found


def _is_built_in(found: object) -> bool:
    is_module = isinstance(found, type) and issubclass(found, nn.Module)
    return is_module and found.__module__.startswith(_BUILT_IN)


def parameters_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The named parameters, with those that a class hands on to its base as ``**kwargs``."""
    found: dict[str, inspect.Parameter] = {}
    for owner in function.__mro__[:-1] if isinstance(function, type) else [function]:
        parameters = inspect.signature(owner).parameters.values()
        named = [p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
        found = {**{p.name: p for p in named}, **found}
        if not any(p.kind is p.VAR_KEYWORD for p in parameters):
            break
    return found


def takes_any(function: Callable[..., Any]) -> bool:
    """Whether it has ``**kwargs``."""
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values())


def fill_in(group: str, node: Mapping[str, Any], available: Mapping[str, Any]) -> Blueprint:
    """A config group's target, with what the config leaves out taken from ``available``."""
    if not isinstance(node, Mapping) or "_target_" not in node:
        raise InputError(f"the config of {group} needs a _target_, the class or function to call")
    function = resolve(target := node["_target_"])
    parameters = parameters_of(function)
    given = {key: value for key, value in node.items() if key != "_target_"}
    if not takes_any(function):
        for key in given.keys() - parameters.keys():
            raise InputError(f"{target} takes no {group}.{key}; {did_you_mean(key, parameters)}")
    for name, parameter in parameters.items():
        if given.get(name) is not None:
            continue
        if name in available:
            given[name] = available[name]
        elif parameter.default is not parameter.empty:
            given.pop(name, None)
        elif name not in given or "None" not in str(parameter.annotation):
            raise InputError(f"{group}.{name}=... is missing")
    return Blueprint(target, given)


def construct(blueprint: Blueprint, trust: bool = True) -> Any:
    """Call a blueprint's target."""
    return resolve(blueprint.target, trust)(**instantiate(blueprint.arguments, trust))


def instantiate(value: Any, trust: bool = True) -> Any:
    """``value``, with each dict in it that has a ``_target_`` replaced by what it describes."""
    if isinstance(value, list):
        return [instantiate(item, trust) for item in value]
    if not isinstance(value, dict):
        return value
    arguments = {key: item for key, item in value.items() if key != "_target_"}
    if value.get("_target_") == "torch.Generator":
        return torch.Generator(device="cpu")
    if value.get("_target_") == "olfnet.circuit.Repertoire":
        return Repertoire(**arguments)
    if "_target_" in value:
        return construct(Blueprint(value["_target_"], arguments), trust)
    return {key: instantiate(item, trust) for key, item in arguments.items()}


def storable(blueprint: Blueprint) -> dict[str, Any]:
    """A blueprint as data that ``weights_only=True`` loads and :func:`instantiate` rebuilds.

    Defaults are written out, and built-in stages go by their public names, so that neither a
    new default nor a moved file changes a stored run.
    """
    function, target = resolve(blueprint.target), blueprint.target
    defaults = {}
    if _is_built_in(function):
        parameters = parameters_of(function).items()
        defaults = {name: p.default for name, p in parameters if p.default is not p.empty}
        if getattr(olfnet.circuit, function.__name__, None) is function:
            target = _BUILT_IN + function.__name__
    return {"_target_": target, **_plain({**defaults, **blueprint.arguments}, target)}


def _plain(value: Any, target: str) -> Any:
    if isinstance(value, torch.Generator):
        return {"_target_": "torch.Generator"}  # what it drew is in the state_dict
    if isinstance(value, Repertoire):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"_target_": "olfnet.circuit.Repertoire", **_plain(fields, target)}
    if isinstance(value, Mapping):
        return {key: _plain(item, target) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, target) for item in value]
    if value is None or isinstance(value, Tensor) or type(value) in (bool, int, float, str):
        return value
    raise InputError(f"a checkpoint cannot store the {type(value).__name__} given to {target}")

"""Composing configs with Hydra, and putting its complaints into one line."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.errors import HydraException, MissingConfigException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import MissingMandatoryValue, OmegaConfBaseException

from olfnet.core.cli import did_you_mean
from olfnet.core.errors import InputError
from olfnet.storage.stored_config import CONF, flatten

_EXTRAS = {"joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "slurm"}


def prepare_override(word: str) -> str:
    """Let every ``trainer.*`` through, listed or not, and quote paths that Hydra cannot parse."""
    key, _, value = word.partition("=")
    if key in ("run_dir", "hydra.run.dir", "hydra.sweep.dir"):
        key = "run_dir"
        if not value.startswith(("'", '"')):
            value = f"'{value}'" if "'" not in value else f'"{value}"'
        return f"{key}={value}"
    if key.endswith("path") and re.fullmatch(r"""[^'",$\[{]+""", value) and value != "null":
        return f"{key}='{value}'"
    return f"++{word}" if key.startswith("trainer.") else word


def check_config_dir(folder: Path) -> None:
    """Refuse a user's config that has the name of a built-in one; Hydra would ignore it."""
    if not folder.is_dir():
        raise InputError(f"the config folder {folder} does not exist")
    for file in sorted(folder.rglob("*.yaml")):
        if (CONF / file.relative_to(folder)).exists() and folder.resolve() != CONF.resolve():
            raise InputError(f"{file} has the name of a built-in config; rename it")


def resolved(config: DictConfig) -> dict[str, Any]:
    """The config as plain data, with its interpolations filled in."""
    try:
        plain: Any = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)
    except MissingMandatoryValue as error:
        raise InputError(f"{error.full_key}=... is missing") from error
    except OmegaConfBaseException as error:
        raise InputError(f"{error.full_key}: {str(error).splitlines()[0]}") from error
    return plain


def compose(overrides: Sequence[str], config_dir: str | Path | None = None) -> dict[str, Any]:
    """The config that these command-line overrides give."""
    words = [prepare_override(word) for word in overrides]
    with plain_errors(words, config_dir):
        return resolved(_compose(words, config_dir))


def _compose(words: Sequence[str], config_dir: str | Path | None) -> DictConfig:
    if config_dir is not None:
        check_config_dir(Path(config_dir))
        words = [*words, f"hydra.searchpath=['file://{Path(config_dir).resolve()}']"]
    with hydra.initialize_config_dir(str(CONF), version_base="1.3"):
        return hydra.compose("config", list(words))


@contextmanager
def plain_errors(words: Sequence[str], config_dir: str | Path | None) -> Iterator[None]:
    """Turn what Hydra raises about these overrides into an :class:`InputError`."""
    try:
        yield
    except MissingConfigException as error:
        group, _, choice = (error.missing_cfg_file or "").rpartition("/")
        if group == "hydra/launcher" and choice in _EXTRAS:
            raise InputError(f"this launcher needs olfnet[{_EXTRAS[choice]}] installed") from error
        if not error.options:
            raise InputError(str(error).splitlines()[0]) from error
        raise InputError(
            f"unknown {group} {choice!r}; {did_you_mean(choice, error.options)}"
        ) from error
    except OverrideParseException as error:
        raise InputError(
            f"cannot read {error.override!r}; write key=value, with quotes round a value that "
            "has spaces or signs in it, as in \"key='a (b)'\""
        ) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        message = " ".join(str(error).split())
        if unknown := re.match(r"Could not override '([^']+)'\. To append", message):
            hint = did_you_mean(unknown[1], _keys(words, config_dir))
            message = f"unknown setting {unknown[1]!r}; {hint}"
        elif ambiguous := re.match(r"Ambiguous value for argument '(.+?)' 1\.", message):
            message = f"{ambiguous[1]} has several values: add -m to sweep, or write a list in [ ]"
        raise InputError(message) from error


def _keys(words: Sequence[str], config_dir: str | Path | None) -> set[str]:
    """The settings that exist under the chosen groups, or under any one choice of a sweep."""
    groups = {folder.name for folder in CONF.iterdir() if folder.is_dir()}
    choices = [word.split(",")[0] for word in words if word.partition("=")[0] in groups]
    try:
        config: Any = OmegaConf.to_container(_compose(choices, config_dir))
    except HydraException:
        return groups
    return groups | {key for key in flatten(config) if not key.endswith("_target_")}

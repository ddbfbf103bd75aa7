"""Who may write to a run folder, and what is in it."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from filelock import FileLock, Timeout

from olfnet.core.errors import InputError
from olfnet.core.files import PARTIAL_SUFFIX, write_json, write_text
from olfnet.storage import run_files

# These say where and how a run is carried out, not what it computes; a resumed run may differ.
_PLACEMENT = re.compile(
    r"run_dir|checkpoint_seconds|logger(\..*)?"
    r"|trainer\.(accelerator|devices|num_nodes|strategy|enable_progress_bar)"
)


def flatten(config: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """A nested config as ``{"data.n_odors": 100, ...}``."""
    flat = {}
    for key, value in config.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def read_config(path: Path) -> dict[str, Any]:
    """A stored config as plain data: nothing in it is interpolated or called."""
    with suppress(yaml.YAMLError):
        if isinstance(config := yaml.safe_load(path.read_bytes()), dict):
            return config
    raise InputError(f"{path} is damaged")


@dataclass(frozen=True)
class RunFolder:
    """A folder, with the config and the command (overrides and choices) that want to run in it."""

    path: Path
    config: Mapping[str, Any]
    command: Mapping[str, Any]
    is_improvised: bool = False
    """Whether this process made up the path, so that no other can know it."""

    def is_finished(self) -> bool:
        """Whether this config has its results here; refuses a folder that another has used."""
        has_results = any(
            (self.path / name).exists() for name in (run_files.METRICS, run_files.LAST)
        )
        if self.path.is_file():
            raise InputError(f"run_dir must be a folder, and {self.path} is a file")
        if not (self.path / run_files.CONFIG).exists():
            if has_results:
                raise InputError(f"{self.path} has results but no config; choose a new run_dir")
            return False
        if (self.path / run_files.ERROR).exists() and not has_results:
            return False  # it failed with nothing to lose, so a mended config may take its place
        before, now = flatten(read_config(self.path / run_files.CONFIG)), flatten(self.config)
        differences = [
            f"{key} ({before.get(key)} there, {now.get(key)} now)"
            for key in sorted({*before, *now})
            if before.get(key) != now.get(key) and not _PLACEMENT.fullmatch(key)
        ]
        if differences:
            raise InputError(
                f"{self.path} holds a run with another {', '.join(differences)}; "
                "choose a new run_dir"
            )
        return (self.path / run_files.METRICS).exists()

    @contextmanager
    def owned(self) -> Iterator[None]:
        """Hold the folder's lock, which the system frees however the process ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        lock = FileLock(self.path / run_files.LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            raise InputError(f"another process is running in {self.path}") from None
        try:
            if not self.is_finished():
                for leftover in self.path.rglob(f".*{PARTIAL_SUFFIX}"):
                    leftover.unlink()
                write_json(self.path / run_files.COMMAND, self.command)
                write_text(
                    self.path / run_files.CONFIG, yaml.safe_dump(self.config, sort_keys=False)
                )
                (self.path / run_files.ERROR).unlink(missing_ok=True)
            try:
                yield
            except Exception as error:
                self.note_failure(error)
                raise
        finally:
            lock.release()

    def note_failure(self, error: Exception) -> None:
        """Leave the cause for ``olfnet.summarize`` to report, if the disk still takes it."""
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        with suppress(InputError, OSError):
            self.path.mkdir(parents=True, exist_ok=True)
            write_json(self.path / run_files.COMMAND, self.command)
            write_text(self.path / run_files.ERROR, f"{kind}{error}\n")

"""Find the studies, run one, and keep what it found."""

import ast
import importlib
import math
import time
from dataclasses import asdict
from pathlib import Path
from typing import Any

from experiments.harness.study import Claim, Outcome
from olfnet import InputError
from olfnet.core.files import csv_text, read_json, write_json, write_text
from olfnet.plots import save_figure


def _files() -> dict[str, Path]:
    files = Path(__file__).parents[1].glob("*/[!_]*.py")
    return dict(sorted((file.stem, file) for file in files if file.parent.name != "harness"))


def studies() -> dict[str, str]:
    """Each study's name and one-line description, found without importing it."""
    return {
        name: (ast.get_docstring(ast.parse(file.read_bytes())) or "").partition("\n")[0]
        for name, file in _files().items()
    }


def study_function(name: str) -> Any:
    """The ``run`` function of a study."""
    return importlib.import_module(f"experiments.{_files()[name].parent.name}.{name}").run


def run_study(name: str, folder: Path, arguments: dict[str, Any]) -> bool:
    """Run a study into ``folder``; return False if it was finished there already."""
    settings = {key: str(value) for key, value in arguments.items()}
    if (folder / "claims.json").exists():
        earlier = read_json(folder / "study.json")["settings"]
        if earlier != settings:
            keys = sorted(k for k in {*earlier, *settings} if earlier.get(k) != settings.get(k))
            raise InputError(
                f"{folder} holds a finished study with another {', '.join(keys)}; choose a new out"
            )
        return False
    folder.mkdir(parents=True, exist_ok=True)
    start = time.perf_counter()
    outcome: Outcome = study_function(name)(**arguments)
    write_text(folder / "results.csv", csv_text(outcome.table))
    save_figure(outcome.figure, folder / "figure.png")
    seconds = round(time.perf_counter() - start, 1)
    write_json(
        folder / "study.json", {"settings": settings, "note": outcome.note, "seconds": seconds}
    )
    write_json(folder / "claims.json", [_plain(claim) for claim in outcome.claims])
    return True


def _plain(claim: Claim) -> dict[str, object]:
    measured = claim.measured
    if not isinstance(measured, str):
        measured = float(f"{float(measured):.4g}") if math.isfinite(measured) else str(measured)
    return {**asdict(claim), "measured": measured, "holds": bool(claim.holds)}

"""The odors of Fig. 5 as the authors' code makes them, for ``data._target_``."""

from dataclasses import replace
from typing import Any, Literal

from olfnet.circuit import Repertoire
from olfnet.data import Task, synthetic_task


def authors_task(
    repertoire: Repertoire, label: Literal["valence", "identity"], seed: int, **settings: Any
) -> Task:
    """``synthetic_task`` with 1 added to each odorant present, which the ORNs have adapted to."""
    task = synthetic_task(repertoire, label, seed=seed, **settings)
    present = task.inputs.sign()
    return replace(task, inputs=task.inputs + present, background=present + task.background)  # type: ignore[operator]

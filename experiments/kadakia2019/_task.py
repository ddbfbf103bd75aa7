"""The odors of Fig. 5 as the authors' code makes them, for ``data._target_``."""

from dataclasses import replace
from typing import Any, Literal

from olfnet.circuit import Repertoire
from olfnet.data import Task, synthetic_task


def authors_task(
    repertoire: Repertoire, label: Literal["valence", "identity"], seed: int, **settings: Any
) -> Task:
    """``synthetic_task`` with 1 added to the concentration of each odorant that is present."""
    task = synthetic_task(repertoire, label, seed=seed, **settings)
    behind = None if task.background is None else task.background + task.background.sign()
    return replace(task, inputs=task.inputs + task.inputs.sign(), background=behind)

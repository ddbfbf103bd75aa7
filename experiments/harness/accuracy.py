"""Test accuracies over a list of settings, for the studies that train classifiers."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from olfnet import progress
from olfnet.analysis import mean_and_margin
from olfnet.training import evaluate

Job = tuple[dict[str, Any], list[str]]
"""What to call a run in the table, and its overrides."""


def accuracies(jobs: Sequence[Job], description: str, also: Sequence[str] = ()) -> pd.DataFrame:
    """A row for each job, with those metrics of ``also`` that it has; equal jobs are run once."""
    done: dict[frozenset[str], dict[str, float]] = {}
    rows = []
    for labels, overrides in progress(jobs, description):
        if (key := frozenset(overrides)) not in done:
            done[key] = evaluate(*overrides)
        accuracy, active = done[key]["test_accuracy"], done[key]["active_kc_share"]
        more = {name: done[key].get(name) for name in also}
        rows.append({**labels, "accuracy": accuracy, "active_kc_share": active, **more})
    return pd.DataFrame(rows)


def over_seeds(table: pd.DataFrame, by: list[str], column: str = "accuracy") -> pd.DataFrame:
    """The mean of ``column`` in each group, with the ``margin`` of its 95% interval."""
    rows = [(*key, *mean_and_margin(group[column])) for key, group in table.groupby(by, sort=False)]
    return pd.DataFrame(rows, columns=[*by, column, "margin"])

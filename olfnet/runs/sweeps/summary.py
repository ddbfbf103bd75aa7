"""The table of a sweep."""

import logging
import os
import re
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
from hydra.errors import HydraException

from olfnet.analysis.intervals import mean_and_margin
from olfnet.core.cli import did_you_mean
from olfnet.core.errors import InputError
from olfnet.runs.sweeps.jobs import Job, find_jobs, parse, what_varied


def summarize(
    sweep_dir: str | os.PathLike[str], *, metric: str = "test_accuracy", baseline: str = ""
) -> pd.DataFrame:
    """One row for each combination of the settings that varied, with statistics over seeds.

    After a column for each of those settings come:

    - ``metric``, ``n_runs``, ``mean``, and the 95% interval ``ci_low`` to ``ci_high``;
    - ``n_pairs``, ``difference``, ``difference_low`` and ``difference_high``: the same for the
      difference from the baseline, over the seeds that both finished;
    - ``missing``: the jobs that failed, are unfinished or never started, one a line.

    Args:
        baseline: Such as ``"orn=fixed"`` or ``"orn=fixed,elimination=none"``. Each row is compared
            with the one that has these values and is otherwise alike. By default, with the first.
    """
    jobs = find_jobs(Path(sweep_dir).expanduser())
    available = {
        name for job in jobs for name, value in job.metrics.items() if not isinstance(value, str)
    }
    if available and metric not in available:
        raise InputError(f"no run has the metric {metric!r}; {did_you_mean(metric, available)}")
    factors = what_varied(jobs)
    results: dict[tuple[Any, ...], dict[Any, float]] = defaultdict(dict)
    missing: dict[tuple[Any, ...], list[str]] = defaultdict(list)
    for job in jobs:
        condition = tuple(job.value(key) for key in factors)
        by_seed, seed = results[condition], (job.value("seed"), job.value("run_seed"))
        if metric not in job.metrics:
            missing[condition].append(f"{job.name} ({job.problem or f'has no {metric}'})")
        elif seed in by_seed:
            logging.getLogger("olfnet").warning("%s repeats another run; it counts once", job.name)
        else:
            by_seed[seed] = job.metrics[metric]
    reference = _reference(baseline, factors, jobs)
    rows = []
    for condition, by_seed in results.items():
        partner = tuple(reference.get(k, v) for k, v in zip(factors, condition, strict=True))
        base = results.get(partner, {}) if partner != condition else {}
        pairs = [value - base[seed] for seed, value in by_seed.items() if seed in base]
        mean, margin = mean_and_margin(by_seed.values())
        difference, difference_margin = mean_and_margin(pairs)
        rows.append(
            {
                **dict(zip(factors, condition, strict=True)),
                "metric": metric,
                "n_runs": len(by_seed),
                "mean": mean,
                "ci_low": mean - margin,
                "ci_high": mean + margin,
                "n_pairs": len(pairs),
                "difference": difference,
                "difference_low": difference - difference_margin,
                "difference_high": difference + difference_margin,
                "missing": "\n".join(missing[condition]),
            }
        )
    return pd.DataFrame(rows)


def _reference(baseline: str, factors: list[str], jobs: list[Job]) -> dict[str, Any]:
    if not baseline:
        first = next((job for job in jobs if job.metrics), jobs[0])
        return {key: first.value(key) for key in factors}
    reference = {}
    for part in re.split(r",(?=[\w.@/]+=)", baseline):
        key, _, text = part.partition("=")
        if key not in factors:
            hint = did_you_mean(key, factors) if factors else "only the seed did"
            raise InputError(f"the baseline names {key!r}, which did not vary; {hint}")
        values = {str(job.value(key)): job.value(key) for job in jobs}
        spellings = [text]
        with suppress(HydraException):
            wanted = parse([part])[key]
            spellings += [str(wanted), *(word for word, v in values.items() if v == wanted)]
        if not (found := [word for word in spellings if word in values]):
            raise InputError(f"no run has {key}={text}; {did_you_mean(text, values)}")
        reference[key] = values[found[0]]
    return reference

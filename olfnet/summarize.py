"""Summarize a sweep: means, 95% intervals, and differences paired by seed.

    python -m olfnet.summarize SWEEP_DIR [metric=test_accuracy] [baseline=KEY=VALUE,...]

Prints the table, names the jobs without a result, and writes summary.csv and summary.png
into SWEEP_DIR. Each row is compared with the baseline: by default, the first row.
"""

import math
from pathlib import Path

from olfnet.core.cli import run_command
from olfnet.core.errors import InputError
from olfnet.core.files import csv_text, write_text
from olfnet.plots import save_figure
from olfnet.plots.summary import summary_figure
from olfnet.runs.sweeps.summary import summarize


def main(sweep_dir: Path, *, metric: str = "test_accuracy", baseline: str = "") -> None:
    """Write and print the summary."""
    table = summarize(sweep_dir, metric=metric, baseline=baseline)
    write_text(sweep_dir / "summary.csv", csv_text(table))
    save_figure(summary_figure(table), sweep_dir / "summary.png")
    statistics = table.loc[:, "mean":"difference_high"].select_dtypes(float)
    shown = table.assign(**statistics.map(lambda x: "-" if math.isnan(x) else f"{x:.3f}"))
    shown = shown.drop(columns=["metric", "missing"]).rename(columns={"mean": metric})
    print(shown.to_string(index=False))
    if missing := [job for jobs in table["missing"] for job in jobs.splitlines()]:
        print("\nWithout a result:", *missing, sep="\n  ")
    if not table["n_runs"].any():
        raise InputError(f"no run in {sweep_dir} has finished")


if __name__ == "__main__":
    run_command(main, __doc__)

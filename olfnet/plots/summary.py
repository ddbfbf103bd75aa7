"""The figure of a sweep."""

import pandas as pd
from matplotlib.figure import Figure

from olfnet.plots.panels import COLORS, label, panels, plain_text


def summary_figure(table: pd.DataFrame) -> Figure:
    """Means and paired differences with their intervals, from ``olfnet.training.summarize``."""
    factors = table.columns[: table.columns.get_loc("metric")]
    names = [
        plain_text(", ".join(f"{key}={row[key]}" for key in factors) or "all runs", 90)
        + (" (incomplete)" if row["missing"] else "")
        for row in table.to_dict("records")
    ]
    figure, (left, right) = panels(2)
    figure.set_size_inches(8 + 0.07 * max(map(len, names)), min(1.6 + 0.3 * len(table), 100))
    rows, metric = range(len(table)), table["metric"].iloc[0]
    for ax, centre, high in ((left, "mean", "ci_high"), (right, "difference", "difference_high")):
        margin = (table[high] - table[centre]).fillna(0)
        ax.errorbar(table[centre], rows, xerr=margin, fmt="o", capsize=3)
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.grid(axis="y", alpha=0.3)
    right.axvline(0, color=COLORS[-1], linewidth=1)
    left.set_yticks(rows, names, fontsize=9)
    right.set_yticks(rows, [""] * len(table))
    label(left, "Mean over seeds, 95% interval", xlabel=metric)
    label(right, "Against the baseline, paired by seed", xlabel=f"difference in {metric}")
    return figure

"""The figure of a run."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from torch import Tensor

from olfnet.plots.panels import label, lines, panels, plain_text

_AXES = {
    "orn": ("receptor", "ORN rate (Hz)"),
    "noise": ("receptor", "ORN rate (Hz)"),
    "normalization": ("glomerulus", "PN rate (Hz)"),
    "expansion": ("KC", "current (Hz)"),
    "elimination": ("KC", "KC rate (Hz)"),
    "readout": ("class", "probability"),
}
_MOST_UNITS = 150
_SHARE = (-0.03, 1.03)


def run_report(
    history: pd.DataFrame,
    by_concentration: pd.DataFrame | None,
    per_class: pd.DataFrame,
    activities: Mapping[str, Tensor],
) -> Figure:
    """The learning curve, test accuracy by concentration and by class, and each stage's output."""
    figure, axes = panels(3 + len(activities), n_columns=3)
    curves = history.rename(columns={"train_loss": "loss (nats)", "train_accuracy": "accuracy"})
    lines(
        axes[0], curves.melt("epoch"), "epoch", "value", by="variable", title="Training", ylabel=""
    )
    if history["train_loss"].max() > 5:
        axes[0].set_yscale("symlog", linthresh=1)
    axes[0].set_ylim(bottom=0)
    axes[0].xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if by_concentration is None:
        label(axes[1], "The task has no concentrations", xticks=[], yticks=[])
    else:
        scale = "log" if by_concentration["concentration"].min() > 0 else "linear"
        title = "Test accuracy by concentration"
        lines(
            axes[1],
            by_concentration,
            "concentration",
            "accuracy",
            title=title,
            xscale=scale,
            ylim=_SHARE,
        )
    recall = per_class["recall"].dropna().sort_values(ascending=False)
    if len(recall) <= 8:
        names = [plain_text(name, 14) for name in per_class["class"][recall.index]]
        axes[2].bar(range(len(recall)), recall, tick_label=names)
        axes[2].tick_params("x", labelsize=8, labelrotation=30 if len(recall) > 3 else 0)
    else:
        axes[2].plot(range(1, len(recall) + 1), recall)
    label(
        axes[2], "Test accuracy by class", xlabel="class, best first", ylabel="recall", ylim=_SHARE
    )
    for ax, (stage, output) in zip(axes[3:], activities.items(), strict=True):
        _activity(ax, stage, output)
    return figure


def _activity(ax: Axes, stage: str, output: Tensor) -> None:
    unit, quantity = _AXES[stage]
    shown = output[:, :_MOST_UNITS].float().numpy()
    top = float(abs(shown).max()) or 1.0
    colors = ("RdBu_r", -top) if shown.min() < 0 else ("viridis", 0.0)
    image = ax.imshow(
        shown, cmap=colors[0], vmin=colors[1], vmax=top, aspect="auto", interpolation="nearest"
    )
    ax.figure.colorbar(image, ax=ax, label=quantity)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if output.shape[1] > _MOST_UNITS:
        unit = f"{unit} (first {_MOST_UNITS} of {output.shape[1]:,})"
    label(ax, stage, xlabel=unit, ylabel="sample")

"""The figure of a run.

Every job of a sweep draws one, so it has fixed margins and few ticks, and gives colour scales in
words: a layout engine and colour bars would each take longer than the fit.
"""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator
from torch import Tensor

from olfnet.plots.panels import COLORS, label, lines, panels, plain_text

_AXES = {
    "orn": ("receptor", "ORN rate", " Hz"),
    "noise": ("receptor", "ORN rate", " Hz"),
    "normalization": ("glomerulus", "PN rate", " Hz"),
    "expansion": ("KC", "current", " Hz"),
    "elimination": ("KC", "KC rate", " Hz"),
    "readout": ("class", "probability", ""),
}
_CURVES = {
    "train_loss": ("loss (nats)", "C0-"),
    "train_accuracy": ("accuracy", "C1-"),
    "val_loss": ("validation loss", "C0--"),
    "val_accuracy": ("validation accuracy", "C1--"),
}
_MOST_UNITS = 150


def run_report(
    history: pd.DataFrame,
    by_concentration: pd.DataFrame | None,
    per_class: pd.DataFrame,
    activities: Mapping[str, Tensor],
    rivals: Mapping[str, float] | None = None,
) -> Figure:
    """The learning curve, test accuracy by concentration and by class, and each stage's output.

    A last panel compares the accuracies of ``rivals``, of which the first is the circuit.
    """
    figure, axes = panels(3 + len(activities) + bool(rivals), n_columns=3)
    figure.set_layout_engine(None)
    figure.subplots_adjust(0.06, 0.045, 0.98, 0.955, wspace=0.22, hspace=0.48)
    _learning_curve(axes[0], history)
    _by_concentration(axes[1], by_concentration)
    _by_class(axes[2], per_class)
    for ax, (stage, output) in zip(axes[3:], activities.items(), strict=False):
        _activity(ax, stage, output)
    if rivals:
        _against(axes[-1], rivals)
    for ax in axes:
        # With its height given, a title does not measure everything around it.
        ax.set_title(ax.get_title(), fontsize=10, y=1.0)
    return figure


def _learning_curve(ax: Axes, history: pd.DataFrame) -> None:
    if history.empty:
        label(ax, "The fit takes no gradient steps", xticks=[], yticks=[])
        return
    for column, (name, style) in _CURVES.items():
        if column in history:
            curve = history[["epoch", column]].dropna()
            marker = "." if len(curve) <= 20 else ""
            ax.plot(curve["epoch"], curve[column], style, marker=marker, label=name)
    label(ax, "Training", xlabel="epoch")
    ax.legend(fontsize=8, frameon=False)
    if history.filter(like="_loss").max(axis=None) > 5:
        ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(bottom=0)
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))


def _by_concentration(ax: Axes, table: pd.DataFrame | None) -> None:
    if table is None:
        label(ax, "The task has no concentrations", xticks=[], yticks=[])
        return
    lines(ax, table, "concentration", "accuracy", title="Test accuracy by concentration")
    ax.set(yticks=(0, 0.5, 1), ylim=(-0.03, 1.03))
    if table["concentration"].max() >= 30 * table["concentration"].min() > 0:
        ax.set_xscale("log")
        ax.xaxis.set_minor_locator(NullLocator())
        ax.xaxis.set_major_formatter("{x:g}")


def _by_class(ax: Axes, per_class: pd.DataFrame) -> None:
    recall = per_class["recall"].dropna().sort_values(ascending=False)
    if len(recall) <= 8:
        names = [plain_text(name, 15) for name in per_class["class"][recall.index]]
        ax.bar(range(len(recall)), recall, tick_label=names)
        ax.tick_params("x", labelsize=8, labelrotation=25 if len(recall) > 3 else 0)
    else:
        ax.plot(range(1, len(recall) + 1), recall)
        ax.set_xlabel("class, best first")
    label(ax, "Test accuracy by class", ylabel="recall", yticks=(0, 0.5, 1), ylim=(-0.03, 1.03))


def _against(ax: Axes, rivals: Mapping[str, float]) -> None:
    names = ["\n".join(name.rsplit(" ", 1)) for name in rivals]
    colors = [COLORS[0]] + [COLORS[-1]] * (len(rivals) - 1)
    bars = ax.bar(range(len(rivals)), list(rivals.values()), color=colors, tick_label=names)
    ax.bar_label(bars, fmt="%.3f", fontsize=8)
    ax.tick_params("x", labelsize=8)
    label(ax, "Test accuracy, and baselines on the PN rates", yticks=(0, 0.5, 1), ylim=(0, 1.1))


def _activity(ax: Axes, stage: str, output: Tensor) -> None:
    cell, quantity, unit = _AXES[stage]
    shown = output[:, :_MOST_UNITS].float().numpy()
    top = float(abs(shown).max()) or 1.0
    ax.imshow(shown, cmap="RdBu_r", vmin=-top, vmax=top, aspect="auto", interpolation="nearest")
    lowest = f"{-top:.3g} (blue)" if shown.min() < 0 else "0 (white)"
    title = f"{stage}\n{quantity}, {lowest} to {top:.3g}{unit} (red)"
    part = f"first {_MOST_UNITS} of " if output.shape[1] > _MOST_UNITS else ""
    names = {"xlabel": f"{cell} ({part}{output.shape[1]:,})", "ylabel": f"sample ({len(shown)})"}
    label(ax, title, xticks=[], yticks=[], **names)

"""Figures from tables and tensors; nothing is computed here."""

from olfnet.plots.panels import COLORS, heatmap, label, lines, panels, save_figure

__all__ = ["COLORS", "heatmap", "label", "lines", "panels", "save_figure"]

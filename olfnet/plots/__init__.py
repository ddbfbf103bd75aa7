"""Figures from tables and tensors; nothing is computed here.

Start with ``panels``, from which a run's ``report`` and a sweep's ``summary`` are made.
"""

from olfnet.plots.panels import COLORS, heatmap, label, lines, panels, save_figure

__all__ = ["COLORS", "heatmap", "label", "lines", "panels", "save_figure"]

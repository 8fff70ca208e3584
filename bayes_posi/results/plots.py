"""Plots. Users' names are drawn as plain text, never as mathematics."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bayes_posi.arrays import Floats

_ADJUSTED, _NAIVE = "#0b5cad", "#9a9a9a"


def forest_plot(
    names: list[str],
    intervals: Mapping[str, tuple[Floats, Floats, Floats]],
    xlabel: str,
    ax: Axes | None,
) -> Axes:
    """One row a feature. `intervals` holds estimates and ends by label: adjusted, then naive."""
    if ax is None:
        _, ax = plt.subplots(figsize=(7, 1.8 + 0.34 * len(names)), layout="constrained")
    ax.set_xlabel(xlabel)
    ax.set_yticks(range(len(names)), names, parse_math=False)
    if not names:
        ax.text(0.5, 0.5, "Nothing was selected", ha="center", transform=ax.transAxes)
        return ax
    ax.axvline(0, color="black", linewidth=0.7)
    for (label, (estimate, lower, upper)), color, nudge in zip(
        intervals.items(), (_ADJUSTED, _NAIVE), (-0.15, 0.15), strict=False
    ):
        rows = np.arange(len(names)) + nudge
        ax.hlines(rows, lower, upper, color=color, linewidth=2.2, label=label)
        ax.plot(estimate, rows, "o", color=color, markersize=4)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=2, frameon=False)
    return ax


def region_plot(
    outlines: list[Floats], center: Floats, names: list[str], title: str, ax: Axes | None
) -> Axes:
    flat = len(names) == 1
    if ax is None:
        _, ax = plt.subplots(figsize=(5, 1.8 if flat else 4.6), layout="constrained")
    ax.axvline(0, color="black", linewidth=0.7)
    ax.set_xlabel(names[0], parse_math=False)
    ax.set_title(title, fontsize="medium")
    if flat:
        ax.hlines(np.zeros(len(outlines)), *np.hstack(outlines), color=_ADJUSTED, linewidth=2.2)
        ax.set_yticks([])
    else:
        ax.axhline(0, color="black", linewidth=0.7)
        ax.set_ylabel(names[1], parse_math=False)
        # As one path, overlaps are filled once and holes not at all.
        path = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
        ax.add_patch(PathPatch(path, facecolor=(_ADJUSTED, 0.2), edgecolor=_ADJUSTED))
        ax.autoscale_view()
    ax.plot(center[0], 0 if flat else center[1], "o", color=_ADJUSTED, markersize=4)
    return ax

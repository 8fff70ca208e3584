"""A selector's path, above the curve of the cross-validation that chose its penalty."""

from collections.abc import Collection
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Curve, Path
from bayes_posi.reports.lettering import Lettering
from bayes_posi.reports.plots import ADJUSTED, PALETTE, log_axis

_MOST_LABELS = 14
_LONGEST_LABEL = 20
_LEFT_OUT = "0.72"
_NOISY = "On the noisy data that the selection saw"


def path_plot(
    path: Path, curve: Curve | None, selected: Collection[str], noisy: bool, ax: Any
) -> Axes:
    """Draw the path above the curve. If `ax` holds just one axes, the curve is left out."""
    if ax is None:
        count = 1 + bool(curve)
        _, ax = plt.subplots(count, figsize=path_size(count), sharex=True, layout="constrained")
    top, *below = list(np.ravel(np.array(ax, dtype=object))) or [None]
    if len(below) > 1 or not all(isinstance(one, Axes) for one in (top, *below)):
        raise InputError(f"ax must be one of matplotlib's Axes, or a pair of them; got {ax!r}.")
    _coefficients(top, path, selected)
    top.set_title(_NOISY * noisy, fontsize="medium")
    if path.in_steps:
        top.xaxis.set_major_locator(MaxNLocator(integer=True))
        top.set(xlabel="Features taken", xlim=(0, path.chosen))
        return top
    lowest, highest = float(path.places.min()), float(path.places.max())
    lowest = min(lowest, curve.lowest(path.chosen)) if curve else lowest
    _penalty_axis(top, path.chosen, (highest, lowest))
    if curve and below:
        curve_plot(curve, path.chosen, below[0], (highest, lowest))
        if top.get_shared_x_axes().joined(top, below[0]):
            top.set_xlabel("")
    return top


def curve_plot(curve: Curve, lam: float, ax: Axes, ends: tuple[float, float] | None = None) -> None:
    """Draw the cross-validated error, with a band of one standard error and a dot at its least."""
    ends = ends or (1.1 * float(curve.lams.max()), curve.lowest(lam))
    seen = (curve.lams <= 1.2 * ends[0]) & (curve.lams >= ends[1] / 1.2)
    lams, mean, error = curve.lams[seen], curve.mean[seen], curve.standard_error[seen]
    ax.fill_between(lams, mean - error, mean + error, color=ADJUSTED, alpha=0.15, linewidth=0)
    ax.plot(lams, mean, color=ADJUSTED, linewidth=1.6)
    ax.plot(curve.best, curve.mean.min(), "o", color=ADJUSTED, markersize=5, clip_on=False)
    ax.set_ylabel(f"Cross-validated\n{curve.measure}")
    _penalty_axis(ax, lam, ends)


def _penalty_axis(ax: Axes, lam: float, ends: tuple[float, float]) -> None:
    log_axis(ax, np.log(ends[0] / ends[1]))
    ax.set(xlim=ends, xlabel="Penalty λ (weaker to the right)")
    ax.axvline(lam, color="black", linestyle="--", linewidth=0.9)


def path_size(panels: int) -> tuple[float, float]:
    return 7.5, 0.8 + 2.6 * panels


def _coefficients(ax: Axes, path: Path, selected: Collection[str]) -> None:
    ax.set_ylabel("Standardized coefficient")
    ax.axhline(0, color="black", linewidth=0.7)
    inside = np.array([name in selected for name in path.names], dtype=bool)
    sizes = np.abs(path.coef[:, np.abs(path.places - path.chosen).argmin()])
    ranked = np.lexsort((-np.abs(path.coef[:, -1]), -sizes, ~inside))
    colors, lines = cycle(PALETTE), {}
    for row in ranked:
        color, width, layer = (next(colors), 1.6, 3) if inside[row] else (_LEFT_OUT, 0.9, 2)
        (lines[row],) = ax.plot(path.places, path.coef[row], color=color, lw=width, zorder=layer)
    named = ranked[: _MOST_LABELS if len(ranked) <= _MOST_LABELS else inside.sum()][:_MOST_LABELS]
    named = named[np.argsort(path.coef[named, -1])]
    lettering, (low, high) = Lettering(path.names[row] for row in named), ax.get_ylim()
    heights = _spread_out((path.coef[named, -1] - low) / (high - low), 1 / (_MOST_LABELS + 1))
    for row, height in zip(named, heights, strict=True):
        ax.annotate(
            lettering.label(path.names[row], _LONGEST_LABEL),
            (path.places[-1], path.coef[row, -1]),
            (1.05, height),
            textcoords="axes fraction",
            arrowprops={"arrowstyle": "-", "color": lines[row].get_color(), "linewidth": 0.7}
            | {"linestyle": ":", "relpos": (0, 0.5), "shrinkA": 1, "shrinkB": 1, "patchA": None},
            annotation_clip=False,
            **{"va": "center", "size": "small", "color": "black" if inside[row] else "0.45"},
            **lettering.style,
        )


def _spread_out(heights: Floats, gap: float) -> Floats:
    """Rising heights between 0 and 1, moved a little so that they lie `gap` apart."""
    steps = gap * np.arange(len(heights))
    bases = heights - steps
    bases = (np.maximum.accumulate(bases) + np.minimum.accumulate(bases[::-1])[::-1]) / 2
    return np.clip(bases, gap / 2, 1 - gap * (len(heights) - 0.5)) + steps

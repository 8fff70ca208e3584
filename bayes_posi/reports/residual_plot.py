"""One check of a fit, as a small plot."""

import numpy as np
from matplotlib.axes import Axes

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.exhibits import Panel
from bayes_posi.reports.plots import ADJUSTED

MOST_POINTS = 1500

_EXTREMES = 50  # at each end of each axis


def residual_plot(panel: Panel, ax: Axes) -> None:
    ax.set(xlabel=panel.labels[0], ylabel=panel.labels[1])
    if panel.level is None:
        ends = panel.x.min(), panel.x.max()
        ax.plot(ends, ends, color="black", linewidth=0.8)
    else:
        ax.axhline(panel.level, color="black", linewidth=0.8)
    if panel.margins is not None:
        ax.errorbar(panel.x, panel.y, panel.margins, fmt="o", color=ADJUSTED, markersize=4)
    else:
        rows = _thinned(panel.x, panel.y)
        ax.plot(panel.x[rows], panel.y[rows], "o", color=ADJUSTED, alpha=0.6, ms=3.5, mew=0)
    ax.locator_params(nbins=5)


def _thinned(x: Floats, y: Floats) -> Ints:
    """Of very many rows, a sample and all the extreme ones."""
    if len(x) <= MOST_POINTS:
        return np.arange(len(x))
    sample = np.random.default_rng(0).choice(len(x), MOST_POINTS - 4 * _EXTREMES, replace=False)
    extreme = np.argsort([x, -x, y, -y])[:, :_EXTREMES]
    return np.union1d(sample, extreme)

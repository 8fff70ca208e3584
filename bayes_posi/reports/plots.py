"""Plots. Users' names are drawn as plain text, never as mathematics."""

from collections.abc import Collection, Iterator, Mapping
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.exhibits import Panel
from bayes_posi.reports.lettering import Lettering
from bayes_posi.reports.view import View

ADJUSTED, _NAIVE = "#0b5cad", "#8a8a8a"
PALETTE = (ADJUSTED, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_LETTERS_AN_INCH = 10.6
_WIDEST_LOG = 20.0  # of a ratio in the frame
_LONGEST = 6  # times the shortest interval for the feature
MOST_POINTS = 1500

_EXTREMES = 50  # at each end of each axis


def plot_view(
    view: View, rows: list[int], standardized: bool, ax: Axes | None, by_increments: bool = False
) -> Axes:
    """A result's forest plot, with the naive intervals too if it adjusts for a selection.

    With `by_increments`, a ratio is for a typical change in its feature, and not for one unit.
    """
    names = list(view.table.index[rows])
    unit = view.naive[1, rows] if standardized else 1.0
    if by_increments:
        names = list(np.array(view.names_per_increment, dtype=object)[rows])
        unit = unit if standardized else 1 / view.increments[rows]
    ends = view.table[["estimate", "lower", "upper"]].to_numpy()[rows].T / unit
    intervals = {f"{view.method}, {view.level}": ends}
    if not view.is_full_model:
        naive = np.vstack([view.naive[0], view.naive_ends])[:, rows] / unit
        if not np.allclose(naive, ends, rtol=1e-12, atol=0):
            intervals["naive (ignores the selection)"] = naive
    return forest_plot(names, intervals, standardized, ax, view.ratio, view.words.quantity)


def forest_plot(
    names: list[str],
    intervals: Mapping[str, Any],
    standardized: bool,
    ax: Axes | None,
    ratio: str = "",
    quantity: str = "coefficient",
) -> Axes:
    """One band a feature. `intervals` has estimates, lower ends and upper ends by label.

    An interval that would dwarf the rest is cut at the frame, where an arrow gives its true end.
    With the name of a `ratio`, the exponentials are drawn, on a log axis.
    """
    count = len(intervals)
    if ax is None:
        _, ax = plt.subplots(figsize=forest_size(len(names), count), layout="constrained")
    ratio = "" if standardized else ratio
    ax.set_xlabel(ratio.capitalize() or quantity.capitalize() + " / standard error" * standardized)
    lettering = Lettering([*names, *intervals])
    _bands(ax, names, lettering)
    if not names:
        ax.text(0.5, 0.5, "Nothing was selected", ha="center", transform=ax.transAxes)
        return ax
    left, right = _frame(np.array(list(intervals.values())))
    at: Any = np.asarray
    if ratio:
        at, (left, right) = _exponential, np.clip([left, right], -_WIDEST_LOG, _WIDEST_LOG)
        log_axis(ax, right - left)
    ax.axvline(at(0), color="black", linewidth=0.7)
    handles = []
    for label, color, nudge in _styles(intervals):
        (estimate, lower, upper), rows = intervals[label], np.arange(len(names)) + nudge
        shown = at(np.clip([lower, upper], left, right))
        handles.append(ax.hlines(rows, shown[0], shown[1], color=color, linewidth=2.2))
        ax.plot(at(estimate), rows, "o", color=color, markersize=4)
        for ends, edge, arrow, side in ((lower, left, "<", -1), (upper, right, ">", 1)):
            for row in np.flatnonzero(side * ends > side * edge):
                ax.plot(at(edge), rows[row], arrow, color=color, markersize=6)
                style = {"ha": "left" if side > 0 else "right", "va": "center", "size": 7}
                place = edge + side * 0.015 * (right - left)
                ax.text(at(place), rows[row], f"{at(ends[row]):.3g}", style, color=color)
    ax.set_xlim(at(left - 0.1 * (right - left)), at(right + 0.1 * (right - left)))
    room = (
        _LETTERS_AN_INCH * inches_across(ax) - max(len(lettering.label(name)) for name in names) / 2
    )
    across = count if sum(len(label) + 8 for label in intervals) < room else 1 + (count > 2)
    options: dict[str, Any] = {"bbox_to_anchor": (0.5, 1.0), "ncols": across}
    _name(ax.legend(handles, ["?"] * count, loc="lower center", **options), intervals, lettering)
    return ax


def inches_across(ax: Axes) -> float:
    """The width of the axes' figure."""
    return ax.figure.bbox.width / ax.figure.dpi


def _exponential(values: Any) -> Any:
    with np.errstate(over="ignore"):
        return np.exp(values)


def log_axis(ax: Axes, width: float) -> None:
    """Use a log scale, with ticks that read as plain ratios. `width` is the log of the range."""
    ax.set_xscale("log")
    narrow = inches_across(ax) < 5
    ticks = (
        LogLocator(subs=(1, 2, 5) if width < (4 if narrow else 6) else (1,))
        if width > 1.7
        else MaxNLocator(4 if narrow else 7, steps=[1, 2, 5])
    )
    ax.xaxis.set(major_locator=ticks, minor_locator=NullLocator(), major_formatter="{x:.10g}")


def forest_size(bands: int, results: int) -> tuple[float, float]:
    return 7.5, min(1.6 + 0.12 * results + bands * (0.12 + 0.12 * results), 150)


def _frame(intervals: Floats) -> tuple[float, float]:
    """Limits that hold 0, the estimates and the ends of ordinary intervals."""
    estimate, lower, upper = intervals.swapaxes(0, 1)
    length = np.nan_to_num(upper - lower, nan=np.inf, posinf=np.inf)
    shortest = length.min(axis=0)
    finite = shortest[np.isfinite(shortest)]
    usual = np.median(finite) if len(finite) else 0.0
    ordinary = np.isfinite(length) & (length <= _LONGEST * np.maximum(shortest, usual))
    points = np.concatenate(
        [[0.0], estimate[np.isfinite(estimate)], lower[ordinary], upper[ordinary]]
    )
    return (points.min(), points.max()) if np.ptp(points) else (-1.0, 1.0)


def region_plot(
    outlines: list[Floats], center: Floats, names: list[str], title: str, ax: Axes | None
) -> Axes:
    flat = len(names) == 1
    if ax is None:
        _, ax = plt.subplots(figsize=(5, 1.8 if flat else 4.6), layout="constrained")
    ax.axvline(0, color="black", linewidth=0.7)
    lettering = Lettering(names)
    ax.set_xlabel(lettering.label(names[0]), **lettering.style)
    ax.set_title(title, fontsize="medium")
    if flat:
        ax.hlines(np.zeros(len(outlines)), *np.hstack(outlines), color=ADJUSTED, linewidth=2.2)
        ax.set_yticks([])
    else:
        ax.axhline(0, color="black", linewidth=0.7)
        ax.set_ylabel(lettering.label(names[1]), **lettering.style)
        # As one path, overlaps are filled once and holes not at all.
        path = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
        ax.add_patch(PathPatch(path, facecolor=(ADJUSTED, 0.2), edgecolor=ADJUSTED))
        ax.autoscale_view()
    ax.plot(center[0], 0 if flat else center[1], "o", color=ADJUSTED, markersize=4)
    return ax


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


def metric_panels(table: Any, metrics: list[str], titles: list[str], level: float) -> Figure:
    """A study's summary: one panel a metric, one band a cell, and one mark a method."""
    methods = list(table["method"].unique())
    size = (2 + 2.8 * len(metrics), min(1.5 + len(titles) * (0.15 + 0.13 * len(methods)), 150))
    figure, axes = plt.subplots(1, len(metrics), figsize=size, squeeze=False, sharey=True)
    figure.set_layout_engine("constrained")
    lettering = Lettering([*titles, *methods])
    for ax, metric in zip(axes[0], metrics, strict=True):
        _bands(ax, titles, lettering)
        ax.set_xlabel(metric, parse_math=False)
        if "coverage" in metric:
            ax.axvline(level, color="black", linewidth=0.7)
        handles = []
        for method, color, nudge in _styles(methods):
            rows = table[(table["metric"] == metric) & (table["method"] == method)]
            rows = rows[np.isfinite(rows["value"] + rows["se"])]
            points = rows["value"].to_numpy(), rows["cell"].to_numpy() + nudge
            bars = 2 * rows["se"].to_numpy()
            handles.append(ax.errorbar(*points, xerr=bars, fmt="o", color=color, markersize=4))
    legend = figure.legend(handles, ["?"] * len(methods), loc="outside upper center", ncols=4)
    _name(legend, methods, lettering)
    return figure


def _bands(ax: Axes, names: list[str], lettering: Lettering) -> None:
    ax.set_yticks(range(len(names)), list(map(lettering.label, names)), **lettering.style)
    ax.set_ylim(max(len(names), 1) - 0.5, -0.5)
    for band in range(1, len(names), 2):
        ax.axhspan(band - 0.5, band + 0.5, color="0.95", zorder=0)


def _styles(labels: Collection[str]) -> Iterator[tuple[str, str, float]]:
    """Each label with its colour and its place within a band."""
    colors = cycle(PALETTE)
    for k, label in enumerate(labels):
        color = _NAIVE if label.startswith("naive") else next(colors)
        yield label, color, 0.8 * ((k + 0.5) / len(labels) - 0.5)


def _name(legend: Legend, labels: Collection[str], lettering: Lettering) -> None:
    """Label a finished legend: matplotlib would hide a label that starts with an underscore."""
    legend.set_frame_on(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=lettering.label(label), **lettering.style)

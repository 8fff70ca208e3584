"""The picture of a series with its segments, of clusters, of a tree and of a network."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.reports.lettering import Lettering
from bayes_posi.reports.plots import ADJUSTED, MOST_POINTS, PALETTE

PICTURE_SIZE = 7.0, 4.2

_GREY = "#9a9a9a"
_MOST_NODES = 31


def drawn(
    plot: Callable[..., None], arguments: Sequence[Any], noisy: bool, ax: Axes | None
) -> Axes:
    ax = ax or plt.subplots(figsize=PICTURE_SIZE, layout="constrained")[1]
    plot(ax, *arguments)
    if noisy:
        ax.set_title("The noisy data that the selection saw", size="medium")
    return ax


def series_plot(
    ax: Axes, index: pd.Index, y: Floats, fit: Floats, changes: list[int], degree: int, name: str
) -> None:
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    ordered = index.dtype.kind in "iufM" and index.is_monotonic_increasing
    times = index if ordered else pd.RangeIndex(1, len(y) + 1)
    lettering = Lettering([name, across := str(times.name or "")])
    ax.plot(times, y, color=_GREY, linewidth=0.8, rasterized=len(y) > MOST_POINTS)
    ax.plot(times, fit, color=ADJUSTED, drawstyle="default" if degree else "steps-mid")
    for k in changes:
        place = times[k - 1] + (times[k] - times[k - 1]) * (0.0 if degree else 0.5)
        ax.axvline(place, color=PALETTE[1], linestyle="--", linewidth=0.9)
    ax.set_xlabel(lettering.label(across), **lettering.style)
    ax.set_ylabel(lettering.label(name), **lettering.style)


def cluster_plot(ax: Axes, X: Floats, labels: Ints, names: Sequence[str]) -> None:
    if X.shape[1] > 2:
        centred = X - X.mean(axis=0)
        X = centred @ np.linalg.eigh(centred.T @ centred)[1][:, :-3:-1]
        names = "First principal component", "Second principal component"
    elif X.shape[1] == 1:
        X, names = np.column_stack([X, np.arange(1, len(X) + 1)]), (*names, "Row")
    for label in range(labels.max() + 1):
        color, marker = PALETTE[label % len(PALETTE)], "os^Dv"[label % 5]
        style: dict[str, Any] = {"rasterized": len(X) > MOST_POINTS, "label": f"cluster {label}"}
        ax.plot(*X[labels == label].T, marker, color=color, markersize=3.5, alpha=0.75, **style)
    lettering = Lettering(names)
    ax.set_xlabel(lettering.label(names[0]), **lettering.style)
    ax.set_ylabel(lettering.label(names[1]), **lettering.style)
    ax.legend(
        loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, ncols=1 + labels.max() // 16
    )


def tree_plot(ax: Axes, nodes: Sequence[tuple[int, str, int, float]]) -> None:
    """An outline, from each node's depth, rule, size and mean, as deep as there is room for."""
    depths = sorted(node[0] for node in nodes)
    shown = [node for node in nodes if len(nodes) <= _MOST_NODES or node[0] < depths[_MOST_NODES]]
    lettering, parents = Lettering(node[1] for node in shown), dict[int, int]()
    for row, (depth, rule, size, mean) in enumerate(shown):
        parents[depth] = row
        if depth:
            ax.plot(
                [depth - 1, depth - 1, depth], [parents[depth - 1], row, row], color=_GREY, zorder=1
            )
        is_last = row + 1 == len(shown) or shown[row + 1][0] <= depth
        ax.plot(depth, row, "s" if is_last else "o", color=PALETTE[int(is_last)], markersize=5)
        text = f"{lettering.label(rule)}:  {size:,} row{'s' * (size > 1)}, mean {mean:.4g}"
        ax.text(
            depth + 0.2, row, text, va="center", size=min(9, 230 / len(shown)), **lettering.style
        )
    if hidden := len(nodes) - len(shown):
        ax.text(0, len(shown), f"{hidden:,} deeper nodes are not drawn.", va="center", size=8)
    ax.set(xlim=(-0.3, 2.5 * max(parents) + 2), ylim=(len(shown) + 0.3, -0.7))
    ax.set_axis_off()


def network_plot(ax: Axes, partial: Floats, names: Sequence[str]) -> None:
    angles = np.pi / 2 - 2 * np.pi * np.arange(len(names)) / len(names)
    places, lettering = np.array([np.cos(angles), np.sin(angles)]), Lettering(names)
    for ends in np.argwhere(np.triu(partial, 1)):
        value = partial[tuple(ends)]
        style: dict[str, Any] = {
            "color": PALETTE[int(value < 0)],
            "linestyle": "-" * (1 + (value < 0)),
        }
        ax.plot(*places[:, ends], linewidth=0.5 + 6 * abs(value), alpha=0.8, **style)
    ax.plot(*places, "o", color="black", markersize=min(6, 150 / len(names)))
    for name, (x, y) in zip(names, 1.07 * places.T, strict=True):
        turn = np.degrees(np.arctan(y / x)) if len(names) > 16 else 0
        style = {"ha": "left" if x > 0 else "right", "va": "center", "rotation_mode": "anchor"}
        label, size = lettering.label(name, 24), min(9, 300 / len(names))
        ax.text(x, y, label, size=size, rotation=turn, **style, **lettering.style)
    ax.set(xlim=(-2, 2), ylim=(-1.4, 1.4), aspect="equal")
    ax.set_axis_off()

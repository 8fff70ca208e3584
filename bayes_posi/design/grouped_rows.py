"""Rows that belong together: in a cluster, in a level of an absorbed effect, or in a stratum."""

from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import Clusters, are_nested, clusters_of, many_clusters
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.fixed_effects import FixedEffects
from bayes_posi.design.frames import Data
from bayes_posi.design.matrix import ImplicitMatrix, column_lengths, extremes

_SMALL, _MANY = 20, 40  # rows a level; levels


class Units(NamedTuple):
    """The independent units for robust errors, and those that folds keep whole."""

    clusters: Clusters | None
    folds: Clusters | None


def within_levels(data: Data) -> tuple[Data, FixedEffects | None]:
    """The data with any absorbed effects swept out of X and y.

    A column that is constant within those levels, or within strata, is set to 0.
    """
    absorbed = data.labels("absorb")
    if not (labels := absorbed or data.labels("strata")):
        return data, None
    effects = FixedEffects(labels, data.weights)
    what, notes = "the absorbed effects" if absorbed else "the strata", [*data.notes]
    X, (low, high, _) = data.matrix, extremes(data.matrix)
    if absorbed or not isinstance(X, ImplicitMatrix):
        varies = (X := effects.swept(data.X)).any(axis=0)
    else:
        varies = _vary_within(X - low, FixedEffects(labels, None)) & (high > low)
    if len(lost := np.flatnonzero(~varies & (high > low))):
        notes.append(
            f"{listing(data.names[j] for j in lost)} is determined by {what}, so no coefficient "
            "can be estimated for it. The others are adjusted for it all the same."
        )
    if not absorbed:
        return data._replace(matrix=data.matrix * varies, notes=notes), None
    y = effects.swept(data.y[:, None])[:, 0]
    if not y.any() or effects.rank >= len(y) - 1:
        raise InputError(
            "The absorbed effects fit y exactly, so nothing is left to explain. Check that y "
            "varies within their levels, or absorb fewer columns."
        )
    notes.append(
        f"An effect was absorbed for each of {' and '.join(effects.names)}, so the coefficients "
        "rest only on how rows differ within a level."
    )
    return data._replace(matrix=X, y=y, notes=notes), effects


def _vary_within(X: ImplicitMatrix, effects: FixedEffects) -> Bools:
    """A column that the effects determine is orthogonal to any noise that they are swept from."""
    probes = effects.swept(np.random.default_rng(0).standard_normal((len(X), 4)))
    return np.abs(probes.T @ X).max(axis=0) > COLLINEAR * column_lengths(X)


def units_of(data: Data, robust: bool, notes: list[str]) -> Units:
    """A fit within small levels ties their rows' residuals together, so each level is one unit."""
    levels = (
        many_clusters(c.to_numpy(object)) for c in data.labels("absorb") + data.labels("strata")
    )
    tied = next(
        (c for c in levels if c and (c.count >= _MANY or len(c.codes) <= _SMALL * c.count)), None
    )
    what = "absorbed level" if data.labels("absorb") else "stratum"
    if labels := data.labels("cluster"):
        clusters = clusters_of(labels, notes)
        if tied and data.labels("strata") and not are_nested(tied.codes, clusters.codes):
            notes.append(
                "The clusters divide the strata, whose rows are compared with each other. In "
                "matched sets that makes the intervals too short: cluster by the sets."
            )
        return Units(clusters, clusters)
    if robust and tied:
        notes.append(f"The robust errors take each {what} as a cluster, of {tied.count:,}.")
    return Units(tied if robust else None, tied)

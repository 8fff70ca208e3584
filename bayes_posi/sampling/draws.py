"""Draws of the estimate under the selection, and their quantiles with Monte Carlo errors."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from bayes_posi._support.arrays import Bools, Floats, Ints

STARTS = ("observed", "dispersed")

_NORMAL_SCORES = ndtri((np.arange(40) + 0.5) / 40)


@dataclass(frozen=True, eq=False)
class Draws:
    """A run's draws, over (feature, unit, start, draw) or the part of that which applies.

    A unit is a pair of chains. Units are independent, and take the plug-in means in rotation.

    Attributes:
        estimates: Least squares of y* on the selected features, in the original units.
        flipped: Whether the lasso on y* gives the feature the opposite of its observed sign.
        plug_ins: The coefficients of each plug-in mean.
        accept_prob: The mean acceptance chance of the sweep that led to each draw.
        crossings: How often each chain changed its sign pattern on the way to each draw.
        divergences: How many of its trajectories diverged on that way.
        warmup: The sweeps that were discarded.
        thinning: The sweeps from one draw to the next.
    """

    estimates: Floats
    flipped: Bools
    plug_ins: Floats
    accept_prob: Floats
    crossings: Ints
    divergences: Ints
    warmup: int
    thinning: int


class Quantiles(NamedTuple):
    value: Floats
    mcse: Floats


def pooled_quantiles(values: Floats, levels: list[float]) -> Quantiles:
    """Quantiles of (statistic, unit, ...) draws, as (level, statistic) arrays.

    The error of the empirical distribution function comes from its spread between the units, and
    so counts the variation between plug-in means. It is mapped through the empirical quantile
    function, not through a density: between two sign patterns the density can be nil.
    """
    values = values.reshape(*values.shape[:2], -1)
    pooled, units = values.reshape(len(values), -1).copy(), values.shape[1]
    found, errors = [], []
    for level in levels:
        # To sort all the draws would take much of a short run. Shares lie in [0, 1], which bounds
        # their spread, and so the draws that are needed, unless they tie or are very few.
        reach = np.sqrt(level * (1 - level) / (units - 1)) * _NORMAL_SCORES[[0, -1]]
        first, last = rank_of(level + reach, pooled.shape[1])
        pooled.partition([first, last], axis=1)
        pooled[:, first:last].sort(axis=1)
        quantile = pooled[:, rank_of(level, pooled.shape[1])].copy()
        # NumPy's own sum is slow along so short an axis.
        shares = np.einsum("ijk->ij", values <= quantile[:, None, None], dtype=int)
        spread = shares.std(axis=1, ddof=1) / values.shape[2] / np.sqrt(units)
        nearby = rank_of(level + spread[:, None] * _NORMAL_SCORES, pooled.shape[1])
        if nearby.min() < first or nearby.max() > last:
            pooled.sort(axis=1)
        found.append(quantile)
        errors.append(np.take_along_axis(pooled, nearby, axis=1).std(axis=1, ddof=1))
    return Quantiles(np.array(found), np.array(errors))


def order_statistic(draws: Floats, level: float) -> float:
    return float(np.sort(draws)[rank_of(level, len(draws))])


def rank_of(levels: Floats | float, total: int) -> Ints:
    """The rank of the k-th most extreme of N draws, for the largest k with k / (N + 1) < the tail.

    This is the convention of a Monte Carlo test, so intervals and p-values agree exactly.
    """
    rank = np.maximum(np.ceil(np.minimum(levels, 1 - levels) * (total + 1) - 1e-9) - 1, 1)
    return np.where(levels < 0.5, rank - 1, total - rank).astype(int)

"""The noise of a series whose mean changes, and the ways in which it can mislead a test."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.patterns.optimal_segmentation import OptimalSegmentation
from bayes_posi.patterns.selection import coarse
from bayes_posi.patterns.trend_filtering import broken_line

_MAD_OF_NORMAL = 0.6745
_TRIM = 3.5  # standard deviations; it cuts the variance of a normal by under 1%
_BEYOND_DOUBT = 4.0  # times log n: twice the penalty of the BIC
_MARGIN = 2.5  # about three standard errors of the estimate from differences, times root n
_FALSE_ALARM = 0.005


class Noise(NamedTuple):
    sigma: float
    source: str
    freedom: int | None


def noise_of(y: Floats, degree: int) -> Noise:
    """Sigma from the residuals about the changes that are beyond doubt, unless that is too large.

    Differences of neighbours ignore every change, but are smallest just when chance makes runs,
    which look like changes. So they only set an upper bound.
    """
    n, sizes = len(y), np.abs(np.diff(y, degree + 1)) / (2, 6)[degree] ** 0.5
    rough = np.median(sizes) / _MAD_OF_NORMAL
    rough = rough if rough > 1e-9 * sizes.max() else sizes.max()  # most neighbours are equal
    for _ in range(3):
        rough = np.sqrt(np.mean(sizes[sizes <= _TRIM * rough] ** 2)) or rough
    changes, spread, bound = [], 0.0, rough * (1 + _MARGIN / n**0.5)
    if rough > 1e-12 * np.abs(y).max():
        if not degree:
            changes = OptimalSegmentation(in_units(y, bound), _BEYOND_DOUBT * np.log(n)).changes
        residual, freedom = (
            y - fitted(y, changes, degree),
            max(n - 2 * len(changes) - 1 - degree, 1),
        )
        spread = np.linalg.norm(residual) / freedom**0.5
    if spread <= 1e-9 * rough or not spread:
        raise InputError("The series has no noise from which to estimate sigma. Pass sigma.")
    if spread > bound:
        return Noise(float(bound), "differences", freedom)
    return Noise(float(spread), "clear changes", freedom)


def in_units(y: Floats, sigma: float) -> Floats:
    """Centred, and over sigma."""
    scaled = (y - y.mean()) / sigma
    if scaled @ scaled > 1e14:
        raise InputError(
            f"The noise, {sigma:.3g}, is so small beside the series' range, {np.ptp(y):.3g}, that "
            "rounding would hide it. Analyse the stretches between the largest jumps one by one."
        )
    return scaled


def fitted(y: Floats, changes: Sequence[int], degree: int) -> Floats:
    """The least-squares steps, or broken line."""
    if degree:
        return y.mean() + broken_line(y - y.mean(), tuple((k - 1, 0) for k in changes))[0][0]
    lengths = np.diff([0, *changes, len(y)])
    return np.repeat(np.add.reduceat(y, [0, *changes]) / lengths, lengths)


def series_notes(
    y: Floats, changes: Sequence[int], degree: int, sigma: float, places: Sequence[str]
) -> list[str]:
    """On correlation, a trend, unequal or coarse noise, and outliers. `places` names the points."""
    n, residual, notes = len(y), y - fitted(y, changes, degree), []
    segment = np.searchsorted(changes, np.arange(n), side="right")
    if n < len(changes) + 8 or (total := residual @ residual) <= 1e-18 * n * sigma**2:
        return []
    limit = -special.ndtri(_FALSE_ALARM)
    # Each fitted level takes about 1 / n from the correlation of neighbours.
    correlation = residual[1:] @ residual[:-1] / total + (2 * len(changes) + 1 + degree) / n
    if correlation * n**0.5 > limit and correlation > 0.05:
        notes.append(
            f"Neighbouring residuals are correlated ({min(correlation, 0.99):.2f}). Runs of such "
            "noise look like changes, so these p-values are too small. Average the series over "
            "blocks that are longer than its memory, and remove any seasons."
        )
    if not degree:
        time = np.arange(n, dtype=float)
        within, line = time - fitted(time, changes, 0), y - fitted(y, [], 1)
        drift = abs(within @ residual) / np.sqrt((within @ within + 1) * total / n)
        allowance = (2 + 2 * np.log(n) * (len(changes) - 1)) * sigma**2  # for the steps' freedom
        if drift > limit or (changes and line @ line < total + allowance):
            notes.append(
                "The series seems to follow a trend, which steps can only mimic, so a small "
                "p-value need not mean a sudden change. Use degree=1 (--degree 1) for changes of "
                "slope, or remove the trend first."
            )
    sizes = np.abs(residual) - np.abs(residual).mean()
    if np.abs(np.cumsum(sizes)).max() > special.kolmogi(_FALSE_ALARM) * np.linalg.norm(sizes):
        notes.append(
            "The noise is larger in some stretches than in others, and there these p-values are "
            "too small. Try a logarithm, or analyse those stretches apart."
        )
    if coarse(y[:, None], ["y"]):
        notes.append(
            "The series takes only a few values, so its noise is far from normal and these "
            "p-values may be too small. Average it over blocks."
        )
    around = np.median(np.lib.stride_tricks.sliding_window_view(np.pad(y, 3, "reflect"), 7), axis=1)
    lone = (np.bincount(segment)[segment] <= 3) & (not degree)
    gaps = np.where(lone, y - around, residual)
    if len(far := np.flatnonzero(np.abs(gaps) > -sigma * special.ndtri(_FALSE_ALARM / n))):
        notes.append(
            f"The value(s) at {listing((places[k] for k in far.tolist()), 5)} are outliers, far "
            "from their neighbours. One can pass for two changes, or make a change near it look "
            "real. Check them, and try again without them."
        )
    return notes

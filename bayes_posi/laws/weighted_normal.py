"""Laws with the density N(t; mean, 1) W(t) for a smooth weight W, as seen from an observation at 0.

The weight is costly, so its logarithm is interpolated between knots. Knots are added only where
they could change an answer. Many laws are handled at once, each with its own knots.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_posi._support.arrays import Floats, Ints

# If a law's mode lay beyond this, the observation's p-value would be below the least float.
REACH = 45.0
FIRST_KNOTS = np.array([-REACH, -5.0, -2.0, 0.0, 2.0, 5.0, REACH])

_TOLERANCE = 2e-3  # the relative error that one cell may put in the mass on its side of 0
_STEEPEST = 24.0  # the fall of the log density across a cell that its quadrature can follow
_UNDERFLOW = 800.0
_MOST_ROUNDS = 60
_MOST_STEPS = 100

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_HERMITE = np.array([_NODES**2 * (3 - 2 * _NODES), _NODES * (1 - _NODES) ** 2])
_HERMITE = np.vstack([_HERMITE, _NODES**2 * (_NODES - 1)])


class LogWeight(NamedTuple):
    """log W is `value + correction`. The derivatives are those of `value` alone."""

    value: Floats
    slope: Floats
    curvature: Floats
    correction: Floats


Weight: TypeAlias = Callable[[Ints, Floats], LogWeight]  # of the laws' numbers, and one t for each


def solve_means(
    weight: Weight, knots: list[Floats], log_odds: Floats, nulls: Floats
) -> tuple[Floats, Floats]:
    """The means at which t > 0 has these `log_odds`, both by (goal, law); and its odds at `nulls`.

    Args:
        knots: For each law, `FIRST_KNOTS` and any other place that must not be stepped over.
    """
    laws = np.repeat(np.arange(len(knots)), [len(own) for own in knots])
    places = np.concatenate(knots)
    known = np.array(weight(laws, places))
    means: Floats = np.zeros((len(log_odds), len(knots)))
    for _ in range(_MOST_ROUNDS):
        order = np.lexsort((places, laws))
        laws, places, known = laws[order], places[order], known[:, order]
        cells = _Cells(laws, places, LogWeight(*known))
        means = cells.means_at(log_odds, means)
        rough, null_odds = cells.rough(means, nulls)
        if not len(rough):
            return means, null_odds
        # Halving on this scale closes in on 0 quickly from the ends of the reach.
        middles = np.sinh(np.arcsinh(cells.ends[:, rough]).mean(axis=0))
        known = np.hstack([known, weight(cells.laws[rough], middles)])
        laws, places = np.r_[laws, cells.laws[rough]], np.r_[places, middles]
    raise FloatingPointError("The selection's probability could not be traced as a smooth curve.")


class _Cells:
    """The stretches between knots, by law and place. A side is one law's t < 0 or t > 0."""

    def __init__(self, laws: Ints, places: Floats, weight: LogWeight) -> None:
        left = np.flatnonzero((laws[1:] == laws[:-1]) & (places[1:] > places[:-1]))
        pair = np.array([left, left + 1])
        self.laws, self.ends = laws[left], places[pair]
        self._sides = 2 * self.laws + (self.ends[0] >= 0)
        self._firsts = np.flatnonzero(np.diff(self._sides, prepend=-1))
        value, self._slopes, curvature, correction = (part[pair] for part in weight)
        width, rise, drift = (np.diff(part, axis=0)[0] for part in (self.ends, value, correction))
        first, last = self._slopes * width
        self._width, self._nodes = width, self.ends[0, :, None] + width[:, None] * _NODES
        curve = np.column_stack([rise, first, last]) @ _HERMITE + drift[:, None] * _NODES
        log_weight = np.minimum(curve + (value + correction)[0, :, None], 0.0)
        self._base = log_weight - self._nodes**2 / 2 + np.log(width[:, None] * _WEIGHTS)
        # The cubic matches values and slopes, so how it misses the curvatures measures its error.
        own = np.array([6 * rise - 4 * first - 2 * last, 2 * first + 4 * last - 6 * rise])
        self._error = np.abs(own - curvature * width**2).max(axis=0) / 32 + np.abs(drift) / 8

    def _masses(self, means: Floats) -> tuple[Floats, Floats, Floats]:
        """For rows of means: each cell's log mass and mean of t, and each side's log mass."""
        logs = self._base + means[:, self.laws, None] * self._nodes
        peak = logs.max(axis=2)
        heights = np.exp(np.maximum(logs - peak[..., None], -700.0))
        totals = heights.sum(axis=2)
        masses = peak + np.log(totals)
        centres = np.einsum("mcn,cn->mc", heights, self._nodes) / totals
        return masses, centres, np.logaddexp.reduceat(masses, self._firsts, axis=1)

    @np.errstate(under="ignore")
    def means_at(self, goals: Floats, means: Floats) -> Floats:
        """Newton's method from `means`, kept inside a bracket. The log odds rise with the mean."""
        low, high = np.full(means.shape, -np.inf), np.full(means.shape, np.inf)
        for _ in range(_MOST_STEPS):
            masses, centres, sides = self._masses(means)
            shares = np.exp(masses - sides[:, self._sides])
            rate = _across(np.add.reduceat(shares * centres, self._firsts, axis=1))
            miss = _across(sides) - goals
            if np.abs(miss).max() < 1e-7:
                break
            low, high = np.where(miss < 0, means, low), np.where(miss < 0, high, means)
            longest = 4 + 2 * np.abs(means)
            low_or_near = np.maximum(low, means - 2 * longest)
            high_or_near = np.minimum(high, means + 2 * longest)
            means = means - np.clip(miss / rate, -longest, longest)
            outside = (means < low) | (means > high) | (np.abs(miss / rate) > 0.9 * (high - low))
            means = np.where(outside, (low_or_near + high_or_near) / 2, means)
        return means

    @np.errstate(under="ignore")
    def rough(self, means: Floats, nulls: Floats) -> tuple[Ints, Floats]:
        """The cells to split, and the log odds at `nulls`."""
        means = np.vstack([means, nulls])
        masses, _, sides = self._masses(means)
        odds = _across(sides)
        # A tiny p-value needs only its logarithm to a few digits, and one that underflows none.
        tolerance = _TOLERANCE * (1 + np.abs(odds) / 10)[:, self.laws]
        certain = masses[-1] - self._error - sides[-1, self._sides ^ 1] > _UNDERFLOW
        tolerance[-1, np.isin(self.laws, self.laws[certain])] = np.inf
        shares = np.exp(np.minimum(masses - sides[:, self._sides] + self._error, 0.0))
        falls = np.abs(self._slopes - self.ends + means[:, None, self.laws]).max(axis=1)
        error = self._error + (falls * self._width > _STEEPEST)
        return np.flatnonzero((error * shares > tolerance).any(axis=0)), odds[-1]


def _across(by_side: Floats) -> Floats:
    """Each law's upper side less its lower."""
    return by_side[:, 1::2] - by_side[:, ::2]

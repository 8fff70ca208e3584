"""The normal law cut to a union of intervals, and the means that make an observation typical.

Everything is measured from the observation, in standard deviations. When the observation is 1e-8
from an end, the means of interest are 1e8 away, and only such relative masses keep their digits.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import chdtri, erfcx

from bayes_posi._support.arrays import Floats

NODES, WEIGHTS = (part / 2 for part in np.polynomial.legendre.leggauss(8))  # on (-1/2, 1/2)

_FARTHEST = np.arcsinh(1e40)
_GRID = np.r_[-_FARTHEST, -20, np.arange(-8, 9, 2), 20, _FARTHEST]


class Sides(NamedTuple):
    """Truncation sets as distances from the observation, over (set, side, interval).

    Side 0 is below the observation and side 1 above. An empty interval pads a short list.
    """

    near: Floats
    far: Floats

    def log_masses(self, excess: Floats) -> Floats:
        """The mass on each side, up to a common factor, if observation - mean = `excess`."""
        excess = excess[:, None, None] * np.array([[-1.0], [1.0]])
        return np.logaddexp.reduce(log_mass(self.near, self.far, excess), axis=2)

    def log_odds(self, excess: Floats) -> Floats:
        """The log odds of the pivot: of falling below the observation."""
        below, above = self.log_masses(excess).T
        return below - above

    def take(self, rows: np.ndarray) -> "Sides":
        return Sides(self.near[rows], self.far[rows])

    def excess_at(self, log_odds: Any) -> Floats:
        """The excess at which the pivot has each of these log odds, over (log odds, set).

        The sets may each have their own, in columns. It is infinite only if the observation lies
        on the very end of its set.
        """
        goals = np.reshape(log_odds, (len(log_odds), -1))
        rows, goals = np.broadcast_arrays(np.arange(len(self.near)), goals)

        def miss(point: Floats, rows: np.ndarray, goals: Floats) -> Floats:
            # On these scales the function is nearly a line, from the centre to the far tails.
            odds = self.take(rows.ravel()).log_odds(np.sinh(point).ravel()).reshape(point.shape)
            return np.arcsinh(np.clip(odds, -1e200, 1e200)) - np.arcsinh(goals)

        tolerances = {"xatol": 1e-11, "xrtol": 1e-11}
        # One call on a grid saves half of the search's steps, which cost far more than their sums.
        grid = np.broadcast_arrays(_GRID[:, None, None], rows, goals)
        above = np.clip((miss(*grid) < 0).sum(axis=0), 1, len(_GRID) - 1)
        root = find_root(
            miss, (_GRID[above - 1], _GRID[above]), args=(rows, goals), tolerances=tolerances
        )
        return np.where(root.success, np.sinh(root.x), np.copysign(np.inf, -root.f_bracket[0]))


@np.errstate(divide="ignore", under="ignore")
def log_mass(start: Floats, end: Floats, excess: Floats) -> Floats:
    """log of the integral of exp(-excess * d - d^2 / 2) from `start` to `end`."""
    peak = np.clip(-excess, start, end)
    slope = np.abs(peak + excess)
    return np.log(_decay(slope, end - peak) + _decay(slope, peak - start)) - peak * (
        excess + peak / 2
    )


def _decay(slope: Floats, width: Floats) -> Floats:
    """The integral of exp(-slope * d - d^2 / 2) from 0 to `width`, for a slope of at least 0."""
    drop = width * (slope + width / 2)
    wide = erfcx(slope / np.sqrt(2)) - np.exp(-drop) * erfcx((slope + width) / np.sqrt(2))
    # That difference cancels where the density barely drops, and there quadrature is exact.
    short = np.where(drop < 0.1, width, 0.0)
    points = short[..., None] * (0.5 + NODES)
    narrow = short * (np.exp(-points * (slope[..., None] + points / 2)) @ WEIGHTS)
    return np.where(drop < 0.1, narrow, np.sqrt(np.pi / 2) * wide)


def two_sided(log_odds: Floats) -> Floats:
    """The p-value of a pivot with these log odds."""
    return 2 * np.exp(-np.logaddexp(0.0, np.abs(log_odds)))


def ball_radius(size: int, alpha: float) -> float:
    """The radius of the 1 - alpha/2 confidence ball for a mean in `size` dimensions."""
    return float(np.sqrt(chdtri(size, alpha / 2)))

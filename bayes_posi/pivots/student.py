"""The truncated t pivot of Tian, Loftus and Taylor (2018), and the intervals that invert it."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.tails import StudentT
from bayes_posi.pivots.circles import half_angle_tangents
from bayes_posi.pivots.pseudolikelihood import ResidualLaw

# Standard errors from the estimate. By the ends of this, the pivot has reached its limit.
_REACH = np.sinh(np.r_[np.arange(0, 4, 0.1), np.arange(4, 34, 0.4)])


@dataclass(frozen=True, eq=False)
class StudentPivot:
    """One coefficient's pivot. Each slack of `law` moves by `rates` as y moves by 1 along it.

    Given the sufficient statistics under a null value, the coefficient's error and the residual's
    length lie on a half circle about that value, and the t statistic is a function of the angle.
    """

    law: ResidualLaw
    rates: Floats

    def log_odds(self, t: Floats) -> Floats:
        """The log odds of a smaller statistic, for null values that give the statistics `t`."""
        law, root = self.law, np.sqrt(self.law.freedom)
        # A negative statistic is mirrored, since an angle near pi would lose its digits.
        mirror = np.where(np.reshape(t, (-1, 1)) < 0, -1.0, 1.0)
        cotangent = np.abs(np.reshape(t, (-1, 1))) / root
        along = mirror * self.rates * law.length
        outward = along * cotangent + law.on_stretch
        sideways = law.on_stretch * cotangent - along
        tangents = np.hstack(list(half_angle_tangents(law.slack, outward, sideways)))
        angle = np.arctan2(1.0, cotangent)
        turns = np.clip(2 * np.arctan(np.nan_to_num(tangents)), -angle, np.pi - angle)
        turns = np.sort(np.hstack([turns, -angle, 0 * angle, np.pi - angle]), axis=1)

        middles = (turns[:, 1:, None] + turns[:, :-1, None]) / 2
        slack = law.slack + sideways[:, None] * np.sin(middles)
        holds = np.all(slack >= 2 * outward[:, None] * np.sin(middles / 2) ** 2, axis=2)
        with np.errstate(divide="ignore"):
            ends = np.where(turns == np.pi - angle, -np.inf, root / np.tan(angle + turns))
        masses = np.full(holds.shape, -np.inf)
        masses[holds] = StudentT(law.freedom).log_mass(ends[:, 1:][holds], ends[:, :-1][holds])
        smaller = middles[..., 0] > 0
        below, above = (np.where(side, masses, -np.inf) for side in (smaller, ~smaller))
        odds = np.logaddexp.reduce(below, axis=1) - np.logaddexp.reduce(above, axis=1)
        return mirror[:, 0] * odds

    def invert(self, alpha: float, observed: float) -> tuple[float, float, float]:
        """The statistics at the interval's lower end, its upper end, and the pivot's median.

        Far out the circle flattens, and the pivot returns to a limit that depends on the residual
        alone. So the interval is the stretch about the median that is not rejected. A scan brackets
        its ends, and takes in the `observed` statistic so that a rejected 0 is never inside.
        """
        scan = np.unique(np.r_[-_REACH, _REACH, observed])
        odds, critical = self.log_odds(scan), np.log(2 / alpha - 1)

        def crossing(first: float, second: float, goal: float) -> float:
            def miss(t: float) -> float:
                return float(np.arctan(self.log_odds(np.array(t))[0] - goal))

            return optimize.brentq(miss, first, second, xtol=1e-10, rtol=1e-10)

        changes = np.flatnonzero(np.diff(odds > 0))
        if not len(changes):  # the data are on the very edge of the selection
            return np.inf, -np.inf, -np.copysign(np.inf, odds[0])
        nearest = changes[np.abs(scan[changes] + scan[changes + 1]).argmin()]
        median = crossing(scan[nearest], scan[nearest + 1], 0.0)
        ends = []
        for side in (1, -1):
            rejected = np.flatnonzero((side * (scan - median) > 0) & (np.abs(odds) > critical))
            ends.append(side * np.inf)
            if len(rejected):
                first = rejected[::side][0]
                inner = side * max(side * median, side * scan[first - side])
                ends[-1] = crossing(inner, scan[first], np.sign(odds[first]) * critical)
        return ends[0], ends[1], median

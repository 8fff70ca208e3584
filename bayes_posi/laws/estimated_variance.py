"""Student's t and F tails, for a test that was derived with the covariance known.

A selective test gives a tail probability, and so a normal score. If the standard error is off by
some factor, that score is off by about the same factor. So it is referred to Student's t, as an
ordinary z statistic would be. Where the selection has no bearing, this is the textbook's t test.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayes_posi.arrays import Floats
from bayes_posi.laws.tails import ChiSquare

_LEAST_LOG_TAIL = -700.0  # near the least float
_SCORES = np.linspace(0, 6, 121)


class JointFreedom(NamedTuple):
    """A whitened error's squared length is `scale * size` times F(`size`, `freedom`)."""

    size: int
    freedom: float
    scale: float = 1.0

    def log_tail(self, chi_log_tail: Floats) -> Floats:
        """From the log p-value that the test has with the covariance known."""
        squares = special.chdtri(self.size, np.exp(np.maximum(chi_log_tail, _LEAST_LOG_TAIL)))
        if (far := chi_log_tail < _LEAST_LOG_TAIL).any():
            for _ in range(4):  # out here the log tail falls at a rate of nearly a half
                reached = ChiSquare(self.size).log_mass(squares[far], np.array(np.inf))
                squares[far] += 2 * (reached - np.maximum(chi_log_tail[far], -1e100))
        tail = special.fdtrc(self.size, self.freedom, squares / (self.scale * self.size))
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(tail), np.minimum(chi_log_tail, _LEAST_LOG_TAIL))

    def stretches(self, shape: tuple[int, ...]) -> Floats:
        """Random factors that give normal errors this law. They are the same on every call."""
        squares = np.random.default_rng(0).chisquare(self.freedom, shape)
        return np.sqrt(self.scale * self.freedom / squares)


@dataclass(frozen=True, eq=False)
class Freedom:
    """The degrees of freedom of an estimated covariance, for the rows of a result.

    Attributes:
        each: Those of each row's own variance.
        sets: Those of the joint covariance of some sets of rows, each in rising order. Any other
            set has the least of its rows'.
        one_variance: Whether only a common factor, sigma, was estimated.
    """

    each: Floats
    sets: tuple[tuple[tuple[int, ...], float], ...] = ()
    one_variance: bool = False

    def of_ball(self, matrix: Any) -> JointFreedom:
        """For a shape that does not use the estimated correlations. `matrix` may be sparse."""
        return JointFreedom(matrix.shape[0], float(self.each[_used(matrix)].min()))

    def of_ellipsoid(self, matrix: Any) -> JointFreedom:
        """For one that does. They are estimated too, so the law is Hotelling's."""
        size, least, _ = law = self.of_ball(matrix)
        if self.one_variance:
            return law
        rows = tuple(_used(matrix).tolist())
        # A covariance of full rank has at least as many degrees of freedom as dimensions.
        total = max(dict(self.sets).get(rows, least) if len(rows) == size else least, size)
        return JointFreedom(size, total - size + 1, total / (total - size + 1))


def _used(matrix: Any) -> np.ndarray:
    return np.flatnonzero(abs(matrix).sum(axis=0))


def t_quantile(freedom: Any, alpha: Any) -> Any:
    """For a two-sided interval. With no `freedom`, it is the normal law's."""
    return -special.stdtrit(np.inf if freedom is None else freedom, alpha / 2)


def t_tail(freedom: Any, size: Any) -> Floats:
    """The two-sided p-value of a statistic of this size."""
    return 2 * special.stdtr(np.inf if freedom is None else freedom, -np.abs(size))


def log_odds_of(score: Any) -> Floats:
    """Those of the chance that a standard normal lies below `score`."""
    return special.log_ndtr(score) - special.log_ndtr(-score)


def pivot_p_value(freedom: Any, log_odds: Floats) -> Floats:
    """The two-sided p-value of a pivot that has these log odds with the covariance known."""
    return t_tail(freedom, special.ndtri_exp(-np.logaddexp(0.0, np.abs(log_odds))))


def quantile_gaps(freedom: Floats, count: int) -> Floats:
    """For each of `freedom`, how far t's quantiles lie beyond the normal's, at `count` ranks."""
    scores = special.ndtri(np.arange(1, count + 1) / (count + 1))
    # Interpolated, since t's quantile function is slow.
    knots = np.arcsinh(t_quantile(freedom[:, None], 2 * special.ndtr(-_SCORES)))
    excess = [np.interp(np.abs(scores), _SCORES, row - np.arcsinh(_SCORES)) for row in knots]
    return np.sinh(np.arcsinh(scores) + np.sign(scores) * excess) - scores

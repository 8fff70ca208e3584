"""Student's t and F tails, for a test that was derived with the covariance known.

A selective test gives a tail probability, and so a normal score. If the standard error is off by
some factor, that score is off by about the same factor. So it is referred to Student's t, as an
ordinary z statistic would be. Where the selection has no bearing, this is the textbook's t test.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg, special

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.tails import ChiSquare

_LEAST_LOG_TAIL = -700.0  # near the least float
_SCORES = np.linspace(0, 6, 121)


class JointFreedom(NamedTuple):
    """A whitened error's squared length is `scale * size` times F(`size`, `freedom`)."""

    size: int
    freedom: float
    scale: float = 1.0

    def log_tail(self, chi_log_tail: Floats) -> Floats:
        """The log p-value, from the one that the test has with the covariance known."""
        squares = special.chdtri(self.size, np.exp(np.maximum(chi_log_tail, _LEAST_LOG_TAIL)))
        if (far := chi_log_tail < _LEAST_LOG_TAIL).any():
            for _ in range(4):  # out here the log tail falls at a rate of nearly a half
                reached = ChiSquare(self.size).log_mass(squares[far], np.array(np.inf))
                squares[far] += 2 * (reached - np.maximum(chi_log_tail[far], -1e100))
        tail = special.fdtrc(self.size, self.freedom, squares / (self.scale * self.size))
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(tail), np.minimum(chi_log_tail, _LEAST_LOG_TAIL))

    def stretch(self, error_rate: float) -> float:
        """How many times larger a region must be than with the covariance known."""
        share = special.betaincinv(self.freedom / 2, self.size / 2, error_rate)
        square = self.scale * self.freedom * (1 - share) / share
        return float(np.sqrt(square / special.chdtri(self.size, error_rate)))


class Sandwich(Protocol):
    """How a sandwich covariance varies from one data set to another."""

    def jointly(self, matrix: Floats) -> float:
        """The degrees of freedom of the covariance of `matrix` times the estimates."""

    def summarized(self) -> "SandwichMoments | None":
        """The same without the rows of the data, unless that would be too large."""


class SandwichMoments(NamedTuple):
    """The first two moments of a sandwich, for each guess at the noise.

    Attributes:
        roots: Square roots of its mean.
        forms: Whitened by those, its entries on a subspace have variances whose sum is this
            quadratic form in the upper triangle of the subspace's projector.
        most: The units, less one.
    """

    roots: Floats
    forms: Floats
    most: Floats

    def jointly(self, matrix: Floats) -> float:
        found = []
        for root, form in zip(self.roots, self.forms, strict=True):
            rows = matrix @ root
            basis = linalg.orth(rows.T / linalg.norm(rows, axis=1), rcond=1e-6)
            upper, size = (basis @ basis.T)[np.triu_indices(len(basis))], basis.shape[1]
            found.append(size * (size + 1) / (upper @ form @ upper))
        return float(np.clip(min(found), 1, self.most))

    def summarized(self) -> "SandwichMoments":
        return self


@dataclass(frozen=True, eq=False)
class Freedom:
    """The degrees of freedom of an estimated covariance, for the rows of a result.

    Attributes:
        each: Those of each row's own variance.
        sandwich: Without it, several rows or a contrast of them have the least of those.
        one_variance: Whether only a common factor, sigma, was estimated.
    """

    each: Floats
    sandwich: Sandwich | None = None
    one_variance: bool = False

    def of_ball(self, matrix: Any) -> JointFreedom:
        """The law for a region that ignores the estimated correlations. `matrix` may be sparse."""
        if self.sandwich is None:
            return JointFreedom(matrix.shape[0], self._jointly(matrix))
        return JointFreedom(
            matrix.shape[0], min(self._jointly(matrix[[k]]) for k in range(matrix.shape[0]))
        )

    def of_ellipsoid(self, matrix: Any) -> JointFreedom:
        """The law for a region that uses the estimated correlations, which is Hotelling's."""
        size, total = matrix.shape[0], self._jointly(matrix)
        if self.one_variance:
            return JointFreedom(size, total)
        total = max(total, size)  # as for any covariance of full rank
        return JointFreedom(size, total - size + 1, total / (total - size + 1))

    def _jointly(self, matrix: Any) -> float:
        used = np.flatnonzero(abs(matrix).sum(axis=0))
        if self.sandwich is None or len(used) == 1:
            return float(self.each[used].min())
        # The summary where there is one, so that a saved result agrees to the last digit.
        return (self.sandwich.summarized() or self.sandwich).jointly(
            matrix @ np.eye(len(self.each))
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds no rows of the data."""
        summary = self.sandwich and self.sandwich.summarized()
        return Freedom, (self.each, summary, self.one_variance)


def t_quantile(freedom: Any, alpha: Any) -> Any:
    """The critical value of a two-sided interval. With no `freedom`, it is the normal law's."""
    return -special.stdtrit(np.inf if freedom is None else freedom, alpha / 2)


def t_tail(freedom: Any, size: Any) -> Floats:
    """The two-sided p-value of a statistic of this size."""
    return 2 * special.stdtr(np.inf if freedom is None else freedom, -np.abs(size))


def log_odds_of(score: Any) -> Floats:
    """The log odds that a standard normal lies below `score`."""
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

"""The chance that added noise would repeat the selection, as the estimate moves along lines.

Each line is `estimate + t * move`, where t counts the standard errors of one contrast.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr, logsumexp

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.rays import Ray, padded
from bayes_posi.laws.many_orthants import log_orthant_hessian, log_orthants, tilted_log_orthants
from bayes_posi.laws.weighted_normal import FIRST_KNOTS, REACH, LogWeight, Weight
from bayes_posi.pivots.spans import Span

_LARGE_CORRECTION = 0.05
_POINTS = 512
_NEGLIGIBLE = -3000.0  # a log probability that no correction can make matter
_NOISE_REACH = 8.0
_LEAST_ROOM = 1e-8


class SelectionWeights(Protocol):
    def along(self, moves: Floats) -> tuple[Weight, list[Floats]]:
        """The weight on the line of each row of `moves`, and the knots to start from."""

    def curvature(self) -> Floats:
        """Minus the Hessian of the log chance at the estimate, as far as it is known."""


@dataclass(frozen=True, eq=False)
class OrthantWeights:
    """The chance that `depth + normals @ (move + noise)` is > 0, over all the noise.

    The rows are scaled to give their noise unit variances, and the covariance `correlation`.
    """

    depth: Floats
    normals: Floats
    correlation: Floats

    @classmethod
    def of(cls, excess: Floats, signs: Floats, noise_root: Floats) -> "OrthantWeights":
        """Given that `excess + move + noise` has these signs; a sign of 0 asks nothing."""
        normals = np.diag(signs)[signs != 0]
        slack, root = normals @ excess, normals @ noise_root
        scales = np.linalg.norm(root, axis=1, keepdims=True)
        return cls(slack / scales[:, 0], normals / scales, (root / scales) @ (root / scales).T)

    def along(self, moves: Floats) -> tuple[Weight, list[Floats]]:
        rates = moves @ self.normals.T

        def weight(lines: Ints, places: Floats) -> LogWeight:
            if not len(self.depth):
                return LogWeight(*np.zeros((4, len(lines))))
            means = self.depth + places[:, None] * rates[lines]
            found = log_orthants(means, self.correlation, rates[lines])
            correction = found.correction.copy()
            hard = (np.abs(correction) > _LARGE_CORRECTION) & (found.value > _NEGLIGIBLE)
            if hard.any():
                guides = found.gradient[hard], found.precision[hard]
                simulated = tilted_log_orthants(means[hard], self.correlation, *guides, _POINTS)
                correction[hard] = simulated - found.value[hard]
            slope = (found.gradient * rates[lines]).sum(axis=1)
            return LogWeight(found.value, slope, found.curvature, correction)

        return weight, [FIRST_KNOTS] * len(moves)

    def curvature(self) -> Floats:
        if not len(self.depth):
            return self.normals.T @ self.normals
        return -self.normals.T @ log_orthant_hessian(self.depth, self.correlation) @ self.normals


@dataclass(frozen=True, eq=False)
class LineWeights:
    """The chance of any event, over the noise along each line, given the rest of the noise.

    The noisy estimate then stays on a parallel line, where `span` says when the event holds.
    """

    span: Span
    given: str
    noise: Floats
    noise_root: Floats

    def along(self, moves: Floats) -> tuple[Weight, list[Floats]]:
        whitened = moves @ self._whitening.T
        spreads = 1 / np.linalg.norm(whitened, axis=1)
        seen = spreads**2 * (whitened @ self._whitening @ self.noise)
        units = np.linalg.solve(self.span.root, moves.T).T
        stretches = self.span.holds_along(np.vstack([-units, units]), self.given)
        reaches = np.tile(REACH + np.abs(seen) + _NOISE_REACH * spreads, 2)
        near, far = padded([Ray(s).explore(d) for s, d in zip(stretches, reaches, strict=True)])
        # An event with no room fixes the noisy estimate, and that width must survive rounding.
        far = np.where((near == 0) & (far > 0), np.maximum(far, _LEAST_ROOM), far)
        (near_below, near_above), (far_below, far_above) = np.split(near, 2), np.split(far, 2)
        starts = seen[:, None] + np.hstack([-far_below, near_above])
        ends = seen[:, None] + np.hstack([-near_below, far_above])

        def weight(lines: Ints, places: Floats) -> LogWeight:
            spread = spreads[lines]
            bounds = (np.array([starts[lines], ends[lines]]) - places[:, None]) / spread[:, None]
            value, mean, variance = _cut_normal(*bounds)
            return LogWeight(value, mean / spread, (variance - 1) / spread**2, 0 * value)

        edges = np.hstack([starts, ends])
        return weight, [np.union1d(FIRST_KNOTS, row[np.abs(row) < REACH].round(6)) for row in edges]

    def curvature(self) -> Floats:
        return np.zeros(self.noise_root.shape)

    @cached_property
    def _whitening(self) -> Floats:
        return np.linalg.inv(self.noise_root)


@np.errstate(divide="ignore", invalid="ignore", under="ignore")  # an empty interval has no mass
def _cut_normal(starts: Floats, ends: Floats) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance of the standard normal on each row's intervals."""
    inner = log_ndtr(np.where(starts > 0, -starts, ends))
    outer = log_ndtr(np.where(starts > 0, -ends, starts))
    masses = np.where(ends > starts, inner + np.log(-np.expm1(outer - inner)), -np.inf)
    value = logsumexp(masses, axis=1)
    edges = np.array([starts, ends])
    real = np.isfinite(edges) & (ends > starts)
    edges = np.where(real, edges, 0.0)
    heights = np.exp(np.where(real, -(edges**2) / 2 - value[:, None], -np.inf)) / np.sqrt(2 * np.pi)
    mean = (heights[0] - heights[1]).sum(axis=1)
    moments = heights * (edges - mean[:, None])
    return value, mean, np.maximum(1 + (moments[0] - moments[1]).sum(axis=1), 0.0)

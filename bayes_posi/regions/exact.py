"""A joint set with a finite-sample guarantee, from a truncated chi test of each point."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.optimize.elementwise import find_root
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist
from scipy.special import logsumexp

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.rays import Ray, padded
from bayes_posi.laws.estimated_variance import Freedom, JointFreedom
from bayes_posi.laws.tails import ChiSquare
from bayes_posi.pivots.spans import Span
from bayes_posi.regions.region import Region, log_unit_ball, refuse_flat, unit_rays

_DIRECTIONS = 1000
_NO_MASS_BEYOND = 12.0  # standard errors past both the data and the mode
_LOG_RADII = (-30.0, 16.0)  # past these the chi-square masses lose their digits


@dataclass(frozen=True, eq=False, repr=False)
class ExactRegion(Region):
    """The points that a test given the selection does not reject.

    Under a null value, the whitened error of the estimate has a length and a direction. Given the
    direction, and all of y that does not bear on these axes, the length has a chi law cut to where
    the selection holds. The p-value falls along each ray from the estimate, so the set is a star.
    """

    notes: tuple[str, ...]
    _span: Span
    _given: str
    _basis: Floats  # the estimate's error is `_root @ _basis.T @ noise`
    _root: Floats
    _freedom: JointFreedom | None

    def p_value(self, point: Any = None) -> float | Floats:
        """The joint p-value of a point, given as to `contains`; by default of the origin."""
        points = self._points(np.zeros(len(self.names)) if point is None else point)
        found = self._p_values(points.reshape(-1, len(self.names))).reshape(points.shape[:-1])
        return float(found) if found.ndim == 0 else found

    @property
    def log_volume(self) -> float:
        """By quadrature over directions on two axes, and by simulation on more."""
        size, radii = len(self.names), self._boundary[1]
        mean_power = logsumexp(size * np.log(radii)) - np.log(len(radii))
        return float(log_unit_ball(size) + mean_power + np.linalg.slogdet(self._root)[1])

    @property
    def diameter(self) -> float:
        """Between boundary points; on three or more axes, a little under the truth."""
        return float(pdist(self._boundary_points).max())

    def _contains(self, points: Floats) -> Bools:
        return self._p_values(points) > self.alpha

    def _outlines(self, axes: list[int]) -> list[Floats]:
        points = self._boundary_points[:, axes]
        if len(axes) == 1:
            return [np.sort(points, axis=0)]
        if len(self.names) > 2:
            points = points[ConvexHull(points / np.ptp(points, axis=0)).vertices]
        return [np.vstack([points, points[:1]])]

    def _p_values(self, points: Floats) -> Floats:
        errors = np.linalg.solve(self._root, (self.center - points).T).T
        radii = linalg.norm(errors, axis=1)
        errors[radii == 0] = 1.0  # any direction gives the estimate itself a p-value of 1
        reach = radii.max(initial=0.0) + len(self.names) ** 0.5 + _NO_MASS_BEYOND
        sets = self._sets(errors / linalg.norm(errors, axis=1, keepdims=True), reach)
        return np.exp(self._log_p(np.clip(radii, *np.exp(_LOG_RADII)), sets))

    def _sets(self, directions: Floats, reach: float = np.inf) -> Floats:
        """Where the selection holds, over (outward or inward, near or far, direction, interval)."""
        moves = np.vstack([directions, -directions]) @ self._basis.T
        rays = [
            Ray(stretches).explore(reach)
            for stretches in self._span.holds_along(moves, self._given)
        ]
        return np.reshape(padded(rays), (2, 2, len(directions), -1)).swapaxes(0, 1)

    def _log_p(self, radii: Floats, sets: Floats) -> Floats:
        law, radii = ChiSquare(len(self.names)), radii[:, None]
        farther, nearer = (radii + sets[0]) ** 2, np.maximum(radii - sets[1], 0.0) ** 2
        beyond, within = (
            np.logaddexp.reduce(law.log_mass(ends[0], ends[1]), axis=1)
            for ends in (farther, nearer[::-1])
        )
        log_p = -np.logaddexp(0.0, np.maximum(within, -1e300) - np.maximum(beyond, -1e300))
        log_p[np.isneginf(np.maximum(within, beyond))] = 0.0  # no room to move, so no evidence
        return log_p if self._freedom is None else self._freedom.log_tail(log_p)

    @cached_property
    def _boundary(self) -> tuple[Floats, Floats]:
        """Evenly spread directions of the whitened error, and the radius at which each rejects."""
        size = len(self.names)
        directions = unit_rays(size).T[: -1 if size == 2 else None]
        if size > 2:
            directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, size))
            directions /= linalg.norm(directions, axis=1, keepdims=True)
        sets = self._sets(directions)

        def miss(log_radii: Floats, rows: np.ndarray) -> Floats:
            log_p = self._log_p(np.exp(log_radii), sets[:, :, rows])
            return np.arcsinh(np.maximum(log_p, -1e100) - np.log(self.alpha))

        rows = np.arange(len(directions))
        root = find_root(miss, _LOG_RADII, args=(rows,), tolerances={"xatol": 1e-8})
        if not root.success.all():
            raise InputError(
                "The data lie so near the edge of the selection that this region's boundary is out "
                "of reach; contains and p_value still work. Change the selection a little, or "
                "raise alpha."
            )
        return directions, np.exp(root.x)

    @property
    def _boundary_points(self) -> Floats:
        directions, radii = self._boundary
        return self.center - (radii[:, None] * directions) @ self._root.T

    def _size(self) -> str:
        return f"p-value {self.p_value():.2g} at the origin" + "".join(
            f"\nNote: {n}" for n in self.notes
        )


def exact_region(
    span: Span,
    given: str,
    matrix: Floats,
    names: list[str],
    alpha: float,
    notes: tuple[str, ...],
    freedom: Freedom | None,
) -> ExactRegion:
    normals = matrix @ span.root
    refuse_flat(normals.T, "exact")
    basis, triangle = linalg.qr(normals.T, mode="economic")
    center = matrix @ span.estimate
    joint = freedom.of_ellipsoid(matrix) if freedom else None
    return ExactRegion(names, center, alpha, "exact", notes, span, given, basis, triangle.T, joint)

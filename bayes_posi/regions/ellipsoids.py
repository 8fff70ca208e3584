"""Regions that are one ellipsoid, or the union of a few."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import logsumexp

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.global_state import ignoring
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.regions.deviations import Deviations
from bayes_posi.regions.region import Region, log_unit_ball, unit_rays

_COMPONENT_COUNTS = (2, 3, 5, 8)
_VOLUME_DRAWS = 4000
_MOST_FITTED_POINTS = 8000


@dataclass(frozen=True, eq=False, repr=False)
class Ellipsoids(Region):
    """The union over k of `_centres[k] + _roots[k] @ u` for |u| <= 1."""

    _centres: Floats
    _roots: Floats

    @cached_property
    def log_volume(self) -> float:
        """Exact for one ellipsoid. Overlaps are counted by simulation, to within 1%."""
        size = len(self.names)
        rng = np.random.default_rng(0)
        # Dropping two coordinates of a point on a sphere leaves it uniform in the ball.
        normal = rng.standard_normal((_VOLUME_DRAWS, size + 2))
        inside = (1 - 1e-9) * normal[:, :size] / np.linalg.norm(normal, axis=1, keepdims=True)
        own_shares = [
            np.mean(1 / self._count_containing(centre + inside @ root.T))
            for centre, root in zip(self._centres, self._roots, strict=True)
        ]
        return float(
            log_unit_ball(size) + logsumexp(np.linalg.slogdet(self._roots)[1], b=own_shares)
        )

    @cached_property
    def diameter(self) -> float:
        """For each pair of ellipsoids, alternate between a chord and the ends farthest along it."""
        longest = 0.0
        for i, j in combinations_with_replacement(range(len(self._centres)), 2):
            roots = self._roots[[i, j]]
            axes = np.linalg.svd(roots)[0][:, :, :3].transpose(0, 2, 1).reshape(-1, roots.shape[1])
            chords = np.vstack([axes, -axes])
            for _ in range(50):
                projections = chords @ roots
                reach = projections / np.linalg.norm(projections, axis=2, keepdims=True) @ roots.mT
                chords = self._centres[i] - self._centres[j] + reach.sum(axis=0)
            longest = max(longest, float(np.linalg.norm(chords, axis=1).max()))
        return longest

    def _count_containing(self, points: Floats) -> Ints:
        return (_squared_distances(points, self._centres, self._roots) <= 1).sum(axis=0)

    def _contains(self, points: Floats) -> Bools:
        return self._count_containing(points) > 0

    def _outlines(self, axes: list[int]) -> list[Floats]:
        shadows = np.linalg.cholesky(self._roots[:, axes] @ self._roots[:, axes].mT)
        return list(self._centres[:, None, axes] + (shadows @ unit_rays(len(axes))).mT)


def ellipsoid_set(
    names: list[str], estimate: Floats, alpha: float, shape: str, deviations: Deviations
) -> Ellipsoids:
    """One ellipsoid, or for "hpd" a level set of the likeliest component of a normal mixture."""
    points, held_out = deviations.halves()
    mean, root = whitening(points)
    log_weights: Floats
    means, roots, log_weights = mean[None], root[None], np.zeros(1)
    if shape == "hpd":
        means, roots, log_weights = _mixture(np.linalg.solve(root, (points - mean).T).T)
        means, roots = mean + means @ root.T, root @ roots
    offsets = 2 * (np.linalg.slogdet(roots)[1] - log_weights)
    scores = _squared_distances(held_out.points, means, roots) + offsets[:, None]
    squared_radii = held_out.level(scores.min(axis=0))[0] - offsets
    kept = squared_radii > 0
    roots = roots[kept] * np.sqrt(squared_radii[kept])[:, None, None]
    return Ellipsoids(names, estimate - mean, alpha, shape, estimate - means[kept], roots)


def whitening(points: Floats) -> tuple[Floats, Floats]:
    """The mean of rows of points, and a lower triangular root of their covariance."""
    mean = points.mean(axis=0)
    root = np.transpose(np.linalg.qr((points - mean) / np.sqrt(len(points) - 1), mode="r"))
    return mean, root * np.sign(np.diag(root))


def _mixture(points: Floats) -> tuple[Floats, Floats, Floats]:
    """The means, covariance roots and log weights, with as many components as BIC will pay for."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    points = points[:: -(-len(points) // _MOST_FITTED_POINTS)]
    with ignoring(ConvergenceWarning), one_blas_thread():
        # A rough fit costs volume, never coverage: the level is set on other draws.
        best = GaussianMixture(1).fit(points)
        for count in _COMPONENT_COUNTS:
            fit = GaussianMixture(count, reg_covar=1e-3, random_state=0).fit(points)
            if fit.bic(points) >= best.bic(points):
                break
            best = fit
    return best.means_, np.linalg.cholesky(best.covariances_), np.log(best.weights_)


def _squared_distances(points: Floats, centres: Floats, roots: Floats) -> Floats:
    pairs = zip(centres, np.linalg.inv(roots), strict=True)
    return np.array(
        [(((points - centre) @ inverse.T) ** 2).sum(axis=1) for centre, inverse in pairs]
    )

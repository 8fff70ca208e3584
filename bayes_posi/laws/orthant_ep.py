"""Expectation propagation (EP) for P(x > 0), where x is normal with unit variances.

EP puts a normal factor, a "site", in place of each constraint, and adjusts the sites until each
leaves the same mean and variance as its constraint would (Cunningham, Hennig and Lacoste-Julien,
2011). It keeps its relative accuracy however far outside the orthant the mean lies.

The steps take NumPy or JAX arrays, for one mean or a stack. Only the loop over them differs:
`many_orthants` drops each mean as it settles, and `orthant_probability` can be compiled.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

MOST_ITERATIONS = 200

_FAR = 12.0
_LEAST_PRECISION = 1e-12


class Sites(NamedTuple):
    """Each is the factor exp(-precision * (x - location)^2 / 2)."""

    precision: Any
    location: Any


class Cavities(NamedTuple):
    """The normal law of each coordinate under every site but its own.

    Attributes:
        gradient: That of the log probability, in the mean.
        inverse: Of I + D correlation D, where the diagonal D holds the roots of the precisions.
        log_determinant: Of that same matrix.
    """

    centre: Any
    variance: Any
    gradient: Any
    inverse: Any
    log_determinant: Any


class Propagation(NamedTuple):
    """The steps of EP, in the array library `xp`.

    Attributes:
        special: That library's `scipy.special`.
        invert: Gives the inverse and the log determinant of positive definite matrices.
    """

    xp: Any
    special: Any
    invert: Callable[[Any], tuple[Any, Any]]

    def moments(self, depth: Any) -> tuple[Any, Any]:
        """The hazard and the mean of N(depth, 1) cut to above 0, with `depth` held to `_FAR`."""
        near = self.xp.clip(depth, -_FAR, _FAR)
        density = self.xp.exp(-0.5 * near**2) * (2 / self.xp.pi) ** 0.5
        hazard = density / self.special.erfc(-near / 2**0.5)
        return hazard, hazard + near

    def sites(self, depth: Any, scale: Any = 1.0) -> Sites:
        """Those that mimic cutting `scale` times N(depth, 1) to above 0."""
        xp, (hazard, mean) = self.xp, self.moments(depth)
        # Far outside, the variance is lost to cancellation. Laplace's continued fraction keeps it.
        far, second = xp.maximum(-depth, _FAR), 0.0
        for term in range(10, 1, -1):
            second = term / (far + second)
        first, is_far = 1 / (far + second), depth < -_FAR
        precision = xp.where(
            is_far, 1 / (first * (second - first)) - 1, hazard * mean / (1 - hazard * mean)
        )
        location = xp.where(is_far, second, depth + 1 / mean)
        return Sites(xp.maximum(precision, _LEAST_PRECISION) / scale**2, scale * location)

    def system(self, correlation: Any, root: Any) -> Any:
        """I + D correlation D, for the diagonal D that holds `root`."""
        return self.xp.eye(len(correlation)) + root[..., None] * correlation * root[..., None, :]

    def cavities(self, mean: Any, correlation: Any, sites: Sites) -> Cavities:
        root = self.xp.sqrt(sites.precision)
        inverse, log_determinant = self.invert(self.system(correlation, root))
        gradient = root * times(inverse, root * (sites.location - mean))
        # This form has no cancellation, however tightly a constraint binds.
        variance = times(inverse * correlation, root) / (root * inverse.diagonal(0, -2, -1))
        centre = mean + gradient @ correlation - variance * gradient
        return Cavities(centre, variance, gradient, inverse, log_determinant)

    def matched(self, sites: Sites, centre: Any, variance: Any) -> tuple[Sites, Any]:
        """The sites that these cavities call for, and their largest distance from `sites`."""
        scale = self.xp.sqrt(variance)
        new = self.sites(centre / scale, scale)
        change = self.xp.sqrt(new.precision) * abs(new.location - sites.location)
        change += abs(new.precision - sites.precision) / (1 / variance + new.precision)
        return new, change.max(axis=-1)

    def log_scale(self, sites: Sites, centre: Any, variance: Any) -> Any:
        """The log of the constant that gives the sites the mass that their constraints leave."""
        relative = sites.precision * variance
        terms = self.special.log_ndtr(centre / self.xp.sqrt(variance)) + 0.5 * self.xp.log1p(
            relative
        )
        terms += 0.5 * sites.precision * (centre - sites.location) ** 2 / (1 + relative)
        return terms.sum(axis=-1)

    def covariance(self, correlation: Any, sites: Sites, inverse: Any) -> Any:
        """That of x under all the sites."""
        root = self.xp.sqrt(sites.precision)
        return (inverse * root[..., None, :]) @ correlation / root[..., None]


def damped(old: Sites, new: Sites, share: Any) -> Sites:
    """This share of the way to `new`, in the natural parameters."""
    precision = (1 - share) * old.precision + share * new.precision
    step = share * new.precision / precision * (new.location - old.location)
    return Sites(precision, old.location + step)


def times(matrices: Any, vectors: Any) -> Any:
    return (matrices @ vectors[..., None])[..., 0]

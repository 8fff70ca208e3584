"""log P(x > 0) for x ~ N(mean, correlation) at many means, in NumPy, however far out they lie.

The error of expectation propagation (EP) comes from pairs of constraints that bind together, and
has a known leading term (Opper, Paquet and Winther, 2013). Where that term is not small, the
probability can be simulated instead.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg.lapack import dtrtri

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.orthant_ep import MOST_ITERATIONS, Propagation, Sites, damped, times

_TOLERANCE = 3e-3  # the probability is stationary in the sites, so its error is about the square
_BATCH_ENTRIES = 2**18
_BATCH_DRAWS = 2**17


def _invert(matrices: Floats) -> tuple[Floats, Floats]:
    lower = np.linalg.cholesky(matrices)
    log_determinant = 2 * np.log(np.einsum("kii->ki", lower)).sum(axis=1)
    for matrix in lower:
        dtrtri(matrix.T, overwrite_c=True)
    return lower.mT @ lower, log_determinant


_EP = Propagation(np, special, _invert)


class Orthants(NamedTuple):
    """What EP finds, with one row for each mean.

    Attributes:
        value: The log probability, by EP.
        gradient: Of `value`, in the mean.
        curvature: The second derivative along that mean's own direction.
        correction: What to add to `value`.
        precision: That of each site, which says how tightly its constraint binds.
    """

    value: Floats
    gradient: Floats
    curvature: Floats
    correction: Floats
    precision: Floats


def log_orthants(means: Floats, correlation: Floats, directions: Floats) -> Orthants:
    size = max(1, _BATCH_ENTRIES // correlation.size)
    parts = [
        _propagate(means[first : first + size], correlation, directions[first : first + size])
        for first in range(0, len(means), size)
    ]
    return Orthants(*map(np.concatenate, zip(*parts, strict=True)))


def log_orthant_hessian(mean: Floats, correlation: Floats) -> Floats:
    root = np.sqrt(log_orthants(mean[None], correlation, mean[None]).precision)
    return -(root.T * _invert(_EP.system(correlation, root))[0][0] * root)


def _propagate(means: Floats, correlation: Floats, directions: Floats) -> Orthants:
    """Damped parallel EP. Each mean leaves the batch as soon as its sites have settled."""
    sites, live = _EP.sites(means), np.arange(len(means))
    value, curvature, correction = np.zeros((3, len(means)))
    gradient, precision = np.zeros((2, *means.shape))
    for iteration in range(MOST_ITERATIONS):
        cavities = _EP.cavities(means[live], correlation, sites)
        new, change = _EP.matched(sites, cavities.centre, cavities.variance)
        done = (change < _TOLERANCE) | (iteration == MOST_ITERATIONS - 1)
        if done.any():
            rows, settled = live[done], Sites(*(part[done] for part in sites))
            centre, variance, slope, inverse, log_determinant = (part[done] for part in cavities)
            distance = (slope * (settled.location - means[rows])).sum(axis=1)
            value[rows] = (
                _EP.log_scale(settled, centre, variance) - (log_determinant + distance) / 2
            )
            gradient[rows], precision[rows] = slope, settled.precision
            curvature[rows] = -_quadratic(inverse, np.sqrt(settled.precision) * directions[rows])
            covariance = _EP.covariance(correlation, settled, inverse)
            correction[rows] = _pair_terms(centre / np.sqrt(variance), covariance)
        if not len(live := live[~done]):
            break
        sites = Sites(*(part[~done] for part in damped(sites, new, 1 / (1 + iteration / 8))))
    return Orthants(value, gradient, curvature, correction, precision)


def _pair_terms(depth: Floats, covariance: Floats) -> Floats:
    """EP's error, from the third and fourth cumulants of the cut cavities that it ignores."""
    hazard, mean = _EP.moments(depth)
    variance = 1 - hazard * mean
    third = hazard * (mean**2 - variance)
    fourth = hazard * (3 * mean * variance - mean**3 - third)
    skewness, kurtosis = third / variance**1.5, fourth / variance**2
    scales = np.sqrt(np.einsum("kii->ki", covariance))
    correlation = covariance / (scales[:, :, None] * scales[:, None, :])
    np.einsum("kii->ki", correlation)[...] = 0
    cubes = correlation * correlation * correlation
    return _quadratic(cubes, skewness) / 12 + _quadratic(cubes * correlation, kurtosis) / 48


def _quadratic(matrices: Floats, vectors: Floats) -> Floats:
    return (times(matrices, vectors) * vectors).sum(axis=1)


def tilted_log_orthants(
    means: Floats, correlation: Floats, gradients: Floats, priority: Floats, points: int
) -> Floats:
    """The log probability for each row of `means`, by simulation that is accurate in the tails.

    The coordinates are drawn one after another, each within its constraint (Genz, 1992), from
    normal laws that are tilted towards the later constraints (Botev, 2017).

    Args:
        gradients: Rough gradients of the answers, which give the shifts.
        priority: The constraints are taken in falling order of this. Neither can bias the answer.
        points: A power of 2.
    """
    size = len(correlation)
    log_uniform, found = _log_uniform(size, points), []
    step = max(1, _BATCH_DRAWS // (size * points))
    for first in range(0, len(means), step):
        rows = slice(first, first + step)
        order = np.argsort(-priority[rows], axis=1)
        mean, gradient = (np.take_along_axis(part[rows], order, 1) for part in (means, gradients))
        lower = np.linalg.cholesky(correlation[order[:, :, None], order[:, None, :]])
        shifts = (gradient[:, None] @ np.tril(lower, -1))[:, 0, :, None]
        draws, log_weight = np.zeros((len(mean), size, points)), np.zeros((len(mean), points))
        for k in range(size):
            reached = mean[:, k, None] + (lower[:, None, k, :k] @ draws[:, :k])[:, 0]
            log_mass = special.log_ndtr(shifts[:, k] + reached / lower[:, k, k, None])
            draws[:, k] = shifts[:, k] - special.ndtri_exp(log_mass + log_uniform[k])
            log_weight += log_mass + shifts[:, k] * (shifts[:, k] / 2 - draws[:, k])
        found.append(special.logsumexp(log_weight, axis=1) - np.log(points))
    return np.concatenate(found)


@lru_cache(maxsize=8)
def _log_uniform(size: int, points: int) -> Floats:
    """The same Sobol points every time, so that an answer is a function of the data alone."""
    from scipy.stats import qmc

    return np.log(qmc.Sobol(size, seed=0).random(points).T + 2.0**-32)

"""log P(x > 0) for x ~ N(mean, correlation) at many means, in NumPy, however far out they lie.

Expectation propagation (EP) puts a normal "site" in place of each wall. Its error comes from pairs
of walls that bind together, and has a known leading term (Opper, Paquet and Winther, 2013). Where
that term is not small, the probability is simulated instead.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import erfcx, log_ndtr

from bayes_posi._support.arrays import Floats

_TOLERANCE = 3e-3  # the probability is stationary in the sites, so its error is about the square
_MOST_ITERATIONS = 200
_LEAST_PRECISION = 1e-12
_BATCH_ENTRIES = 2**18
_FAR = 12.0


class Orthants(NamedTuple):
    """One row a mean.

    Attributes:
        value: The log probability, by EP.
        gradient: Of `value`, in the mean.
        curvature: The second derivative along that mean's own direction.
        correction: What to add to `value`.
        precision: Each wall's site's, which says how hard that wall binds.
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
    precision = log_orthants(mean[None], correlation, mean[None]).precision
    root = np.sqrt(precision)
    return -(root.T * _inverse(root, correlation)[0][0] * root)


def _propagate(means: Floats, correlation: Floats, directions: Floats) -> Orthants:
    """Damped parallel EP. Each mean leaves the batch as soon as its sites have settled."""
    precision, location = _site(means)
    value, curvature, correction = np.zeros((3, len(means)))
    gradient, live = np.zeros(means.shape), np.arange(len(means))
    for iteration in range(_MOST_ITERATIONS):
        old, place = precision[live], location[live]
        root, gap = np.sqrt(old), place - means[live]
        inverse, log_determinant = _inverse(root, correlation)
        force = root * (inverse @ (root * gap)[..., None])[..., 0]
        # The cavity: each coordinate's law without its own site, in a form with no cancellation.
        own = np.einsum("kii->ki", inverse)
        variance = ((inverse * correlation) @ root[..., None])[..., 0] / (root * own)
        centre = means[live] + force @ correlation - variance * force
        scale = np.sqrt(variance)
        depth, relative = centre / scale, old * variance
        wanted, wanted_place = _site(depth)
        new, new_place = wanted / variance, scale * wanted_place
        change = np.sqrt(new) * np.abs(new_place - place) + np.abs(wanted - relative) / (1 + wanted)
        done = (change.max(axis=1) < _TOLERANCE) | (iteration == _MOST_ITERATIONS - 1)
        if done.any():
            terms = log_ndtr(depth) + 0.5 * np.log1p(relative) - 0.5 * force * gap
            terms += 0.5 * old * (centre - place) ** 2 / (1 + relative)
            rows, pull = live[done], root[done] * directions[live[done]]
            value[rows] = (terms.sum(axis=1) - 0.5 * log_determinant)[done]
            gradient[rows] = force[done]
            curvature[rows] = -((inverse[done] @ pull[..., None])[..., 0] * pull).sum(axis=1)
            covariance = (inverse[done] * root[done, None]) @ correlation / root[done, :, None]
            correction[rows] = _pair_terms(depth[done], covariance)
        live, going = live[~done], ~done
        if not len(live):
            break
        share = 1 / (1 + iteration / 8)
        precision[live] = ((1 - share) * old + share * new)[going]
        location[live] += share * (new * (new_place - place))[going] / precision[live]
    return Orthants(value, gradient, curvature, correction, precision)


def _inverse(root: Floats, correlation: Floats) -> tuple[Floats, Floats]:
    """Of I + D correlation D, for each row of `root` as the diagonal D; and its log determinant."""
    matrices = root[:, :, None] * correlation * root[:, None, :]
    np.einsum("kii->ki", matrices)[...] += 1
    lower = np.linalg.cholesky(matrices)
    log_determinant = 2 * np.log(np.einsum("kii->ki", lower)).sum(axis=1)
    for matrix in lower:
        dtrtri(matrix.T, overwrite_c=True)
    return lower.mT @ lower, log_determinant


def _site(depth: Floats) -> tuple[Floats, Floats]:
    """The precision and location of the factor that mimics cutting N(depth, 1) to above 0."""
    near = np.clip(depth, -_FAR, _FAR)
    hazard = np.sqrt(2 / np.pi) / erfcx(-near / np.sqrt(2))
    mean = hazard + near
    precision, location = hazard * mean / (1 - hazard * mean), np.maximum(depth, near) + 1 / mean
    if (far := depth < -_FAR).any():
        # There the variance is lost to cancellation, and Laplace's continued fraction keeps it.
        distance, second = -depth[far], 0 * depth[far]
        for term in range(10, 1, -1):
            second = term / (distance + second)
        first = 1 / (distance + second)
        precision[far], location[far] = 1 / (first * (second - first)) - 1, second
    return np.maximum(precision, _LEAST_PRECISION), location


def _pair_terms(depth: Floats, covariance: Floats) -> Floats:
    """EP's error, from the third and fourth cumulants of the cut cavities that it ignores."""
    depth = np.clip(depth, -_FAR, _FAR)
    hazard = np.sqrt(2 / np.pi) / erfcx(-depth / np.sqrt(2))
    mean = hazard + depth
    variance = 1 - hazard * mean
    third = hazard * (mean**2 - variance)
    fourth = hazard * (3 * mean * variance - mean**3 - third)
    skewness, kurtosis = third / variance**1.5, fourth / variance**2
    scales = np.sqrt(np.einsum("kii->ki", covariance))
    correlation = covariance / (scales[:, :, None] * scales[:, None, :])
    np.einsum("kii->ki", correlation)[...] = 0
    cubes = correlation * correlation * correlation

    def form(matrices: Floats, vectors: Floats) -> Floats:
        return ((matrices @ vectors[..., None])[..., 0] * vectors).sum(axis=1)

    return form(cubes, skewness) / 12 + form(cubes * correlation, kurtosis) / 48

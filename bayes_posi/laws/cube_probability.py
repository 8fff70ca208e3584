"""The probability that a normal vector lies in a cube, by expectation propagation (EP).

The event is |loadings @ e + offset| <= 1 for standard normal e. EP (Cunningham, Hennig and
Lacoste-Julien, 2011) puts a normal "site" in place of each constraint, and adjusts the sites until
each leaves the same mean and variance as its constraint would.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.special import erfcx

from bayes_posi._support.arrays import Floats

_MOST_ITERATIONS = 150
_TOLERANCE = 1e-2  # the probability is stationary in the sites, so its error is about the square
_QUICK_ITERATIONS = 4
_CHEAP_FLOPS = 3e6
_BATCH_ENTRIES = 2**21
_MOST_CORRECTED_ROWS = 2000


class _Sites(NamedTuple):
    precision: Floats
    linear: Floats  # the site is exp(linear * u - precision * u^2 / 2), for u = loadings @ e


class CubeProbability:
    """The cube's log probability at many offsets, relative to that at `reference`.

    Attributes:
        log_reference: The log probability at the reference offset.
        converged: Whether EP settled there. If not, nothing else here can be trusted.
    """

    def __init__(self, loadings: Floats, reference: Floats) -> None:
        # A constraint that no noise reaches simply holds or fails.
        self._random = np.any(loadings != 0, axis=1)
        self._loadings = np.ascontiguousarray(loadings[self._random])
        self._reference = reference[self._random]
        blank = np.zeros((1, len(self._loadings)))
        values, sites, settled = self._fit(self._reference[None], _Sites(blank, blank), -np.inf)
        self.log_reference = float(values[0])
        self.converged = bool(settled[0])
        self._sites = _Sites(sites.precision[0], sites.linear[0])
        self._whitened, _ = _whiten(self._loadings, self._sites.precision)
        self._variance = np.einsum("ij,ij->i", self._whitened, self._whitened)

    def log_ratio(self, offsets: Floats, negligible: float) -> Floats:
        """One value for each row of `offsets`; -inf where it is provably below `negligible`."""
        ratios = np.where((np.abs(offsets[:, ~self._random]) > 1).any(axis=1), -np.inf, 0.0)
        if not self._loadings.size:
            return ratios
        offsets = offsets[:, self._random]
        doubtful = ratios == 0
        if len(offsets) * self._loadings.size * self._loadings.shape[1] > _CHEAP_FLOPS:
            quick, doubt = self._quick(offsets)
            trusted = doubtful & (doubt < 0.3 + 0.15 * np.clip(-quick, 0, 60))
            ratios[trusted] = quick[trusted]
            doubtful &= ~trusted
        pending = np.flatnonzero(doubtful)
        size = max(1, _BATCH_ENTRIES // self._loadings.size)
        for first in range(0, len(pending), size):
            batch = pending[first : first + size]
            start = self._shifted_sites(offsets[batch])
            values = self._fit(offsets[batch], start, self.log_reference + negligible)[0]
            ratios[batch] = values - self.log_reference
        return ratios

    def curvature(self, directions: Floats) -> Floats:
        """The Hessian of the log probability along columns of `directions`, under the sites."""
        directions = directions[self._random]
        weighted = self._sites.precision[:, None] * directions
        absorbed = self._whitened.T @ weighted
        return absorbed.T @ absorbed - directions.T @ weighted

    def _shifted_sites(self, offsets: Floats) -> _Sites:
        precision, linear = self._sites
        moved = linear - precision * (offsets - self._reference)
        return _Sites(np.broadcast_to(precision, moved.shape), moved)

    @np.errstate(all="ignore")  # an empty polytope sends the iteration to infinity
    def _fit(
        self, offsets: Floats, start: _Sites, floor: float
    ) -> tuple[Floats, _Sites, np.ndarray]:
        """Damped parallel EP for a batch of offsets, each dropped as soon as it is decided."""
        precision, linear = np.array(start.precision), np.array(start.linear)
        values = np.zeros(len(offsets))
        live = np.arange(len(offsets))
        for iteration in range(_MOST_ITERATIONS):
            whitened, log_determinant = _whiten(self._loadings, precision[live])
            variance = np.einsum("kij,kij->ki", whitened, whitened)
            mean = (whitened @ (linear[live, None, :] @ whitened).mT)[..., 0]
            match = _match(_Sites(precision[live], linear[live]), mean, variance, offsets[live])
            values[live] = match.value + 0.5 * (
                np.log(match.cavity_variance / variance).sum(axis=1) - log_determinant
            )
            new_precision = (1 / match.variance_ratio - 1) / match.cavity_variance
            new_linear = match.gradient + new_precision * match.tilted_mean
            change = np.maximum(
                np.abs(match.tilted_mean - mean) / np.sqrt(variance),
                np.abs(new_precision - precision[live]) * variance,
            ).max(axis=1, initial=0.0)
            lost = ~np.isfinite(change) | (self._log_bound(match.gradient, offsets[live]) < floor)
            values[live[lost]] = -np.inf
            going = ~lost & (change > _TOLERANCE)
            live = live[going]
            if not live.size:
                break
            damping = 0.8 / (1 + iteration / 15)
            precision[live] += damping * (new_precision[going] - precision[live])
            linear[live] += damping * (new_linear[going] - linear[live])
        settled = np.isfinite(values)
        settled[live] = False
        return values, _Sites(precision, linear), settled

    def _log_bound(self, gradient: Floats, offsets: Floats) -> Floats:
        """A true upper bound: the polytope lies in the half-space that `gradient` points into."""
        margin = -(gradient * offsets + np.abs(gradient)).sum(axis=1)
        spread = np.linalg.norm(gradient @ self._loadings, axis=1)
        return np.where(margin > 0, -0.5 * (margin / spread) ** 2, 0.0)

    @np.errstate(all="ignore")
    def _quick(self, offsets: Floats) -> tuple[Floats, Floats]:
        """Log ratios with the sites' precisions held at the reference's, and how doubtful each is.

        One factorization then serves every offset. What is lost is second order in the mismatch
        of the variances, and the leading term of Opper, Paquet and Winther (2013) restores most.
        """
        offsets = np.vstack([self._reference, offsets])
        sites = _Sites(self._sites.precision, self._shifted_sites(offsets).linear)
        for _ in range(_QUICK_ITERATIONS):
            mean = sites.linear @ self._whitened @ self._whitened.T
            match = _match(sites, mean, self._variance, offsets)
            step = (match.tilted_mean - mean) / self._variance
            sites = sites._replace(linear=sites.linear + 0.9 * step)
        mismatch = np.nan_to_num(match.variance_ratio * match.cavity_variance / self._variance - 1)
        rows = np.argsort((mismatch**2).sum(axis=0))[-_MOST_CORRECTED_ROWS:]
        unit = self._whitened[rows] / np.sqrt(self._variance[rows, None])
        squared_correlation = (unit @ unit.T) ** 2
        np.fill_diagonal(squared_correlation, 0.0)
        correction = 0.25 * ((mismatch[:, rows] @ squared_correlation) * mismatch[:, rows]).sum(1)
        doubt = np.abs(correction) + (step**2 * self._variance).sum(axis=1)
        values = match.value + correction
        return values[1:] - values[0], doubt[1:]


def _whiten(loadings: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """A root of the covariance of `loadings @ e` under the sites, and log det of e's precision."""
    weighted = loadings * np.sqrt(precision)[..., None]
    information = weighted.mT @ weighted
    diagonal = np.arange(loadings.shape[1])
    # The relative ridge keeps the factorization alive while a polytope is being found empty.
    information[..., diagonal, diagonal] *= 1 + 1e-13
    information[..., diagonal, diagonal] += 1
    root = np.linalg.cholesky(information)
    log_determinant = 2 * np.log(root[..., diagonal, diagonal]).sum(axis=-1)
    if root.size:
        for index in np.ndindex(root.shape[:-2]):
            root[index] = dtrtri(root[index], lower=True)[0]
    return loadings @ root.mT, log_determinant


class _Match(NamedTuple):
    value: Floats  # the log probability, less the terms that depend on the precisions alone
    gradient: Floats
    tilted_mean: Floats
    cavity_variance: Floats
    variance_ratio: Floats


def _match(sites: _Sites, mean: Floats, variance: Floats, offsets: Floats) -> _Match:
    """Take each site out (the cavity), and put its constraint in (the tilted law)."""
    cavity_variance = variance / np.maximum(1 - sites.precision * variance, 1e-14)
    old_gradient = sites.linear - sites.precision * mean
    cavity_mean = mean - cavity_variance * old_gradient
    scale = np.sqrt(cavity_variance)
    log_mass, moved, variance_ratio = interval_moments(cavity_mean + offsets, scale)
    value = (log_mass - 0.5 * old_gradient * cavity_mean).sum(axis=-1)
    tilted_mean = cavity_mean + scale * moved
    return _Match(value, moved / scale, tilted_mean, cavity_variance, variance_ratio)


def interval_moments(mean: Floats, scale: Floats) -> tuple[Floats, Floats, Floats]:
    """Of N(mean, scale^2) cut to [-1, 1]: its log mass, and its standardized mean and variance."""
    # Past 8 standard deviations inside, a bound has no effect in float64.
    near = np.maximum((np.abs(mean) - 1) / scale, -8.0)
    far = (np.abs(mean) + 1) / scale
    decay = np.exp(0.5 * (near - far) * (near + far))
    scaled_mass = 0.5 * (erfcx(near / np.sqrt(2)) - decay * erfcx(far / np.sqrt(2)))
    density = 1 / (np.sqrt(2 * np.pi) * scaled_mass)
    moved = density * (1 - decay)
    variance = 1 + density * (near - far * decay) - moved**2
    # Far out, and on a narrow interval, that difference cancels; these limits take over.
    limit = np.minimum(1 / np.maximum(near, 1) ** 2, 1 / (3 * scale**2))
    variance = np.where(limit < 1e-6, limit, np.clip(variance, 1e-12, 1))
    return np.log(scaled_mass) - 0.5 * near**2, -np.sign(mean) * moved, variance

"""Where to draw the points of an `EventQuadrature`, and how to weight them."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, stats
from scipy.special import gammaln
from tqdm import tqdm

from bayes_posi._support.arrays import Floats
from bayes_posi._support.progress import progress_bar
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.problem import Problem
from bayes_posi.distributions.cut_normals import CutNormals
from bayes_posi.distributions.event_quadrature import EventQuadrature, pick
from bayes_posi.distributions.residual_length import Residual

_REACHES = (3.0, 10.0, 30.0)  # of each pilot's prior, in standard errors
_SCALE_SPREAD = 0.3  # of log sigma, where the data do not say
_PILOT_POINTS = 1024
_WARMUP = 4
_PROBES = 200


class Anchors(NamedTuple):
    """Coefficients, as standard errors from the estimate, and sigma over the problem's own."""

    centres: Floats
    scales: Floats


class _Points(NamedTuple):
    """Points, one a row, with the log of the volume that each stands for."""

    values: Floats
    log_volumes: Floats


class QuadratureMaker:
    """Makes quadratures of an event over the estimate, and with a `residual` over its length too.

    `free_scale` asks for a quadrature that serves a range of sigma.
    """

    def __init__(
        self, problem: Problem, event: Event, free_scale: bool, residual: Residual | None = None
    ) -> None:
        target, origin = problem.target, problem.statistic.value
        self._estimate, self._root = problem.estimate, problem.root
        self._whitening, self._free_scale = np.linalg.inv(problem.root), free_scale
        matrix = target.basis @ (target.triangle @ problem.root)
        self._normals = self._residual_held = CutNormals(event, origin, matrix)
        self._length, self._freedom = 0.0, 0
        if residual is not None:
            # In these units the length is about as variable as each other coordinate.
            self._length = linalg.norm(residual.vector) / problem.statistic.sigma
            self._freedom = residual.freedom
            matrix = np.column_stack([matrix, residual.vector / (self._length * 2**0.5)])
            event &= Polyhedron(-residual.vector, residual.vector @ (residual.vector - origin))
            self._normals = CutNormals(event, origin, matrix)
        normals = self._normals
        self._count = 128 if normals.costly else int(np.clip(64 * (normals.size // 2), 128, 512))
        self._points = 2048 if normals.costly else 4096 if normals.size <= 4 else 8192

    def around(self, anchors: Anchors | None, progress: bool = False) -> EventQuadrature:
        """A quadrature for `anchors`; by default, for what is plausible under a wide prior."""
        rng, last = np.random.default_rng(0), None  # a constant of the method
        pilot, final = (
            _WARMUP + points // self._count for points in (_PILOT_POINTS // 2, 2 * self._points)
        )
        final -= self._normals.costly * self._points // self._count
        reaches = _REACHES * (anchors is None)
        with progress_bar("Exploring the event", len(reaches) * pilot + final, progress) as bar:
            anchors = anchors or self._nearby(self._count, rng)
            for reach in reaches:
                last = self._draw(self._guarded(anchors, rng), last, pilot, 1, rng, bar)
                anchors = self._plausible(self._rule(last), anchors, reach, rng)
            thinning = 1 if self._normals.costly else 2
            last = self._draw(self._guarded(anchors, rng), last, final, thinning, rng, bar)
        return self._rule(last)

    def anchors_at(self, means: Floats, scales: Floats) -> Anchors:
        return Anchors((means - self._estimate) @ self._whitening.T, scales)

    def error(self, rule: EventQuadrature, at: Anchors) -> float:
        """The error of log P(selection), from how its halves differ and how few points carry it."""
        rows, half = np.linspace(0, len(at.scales) - 1, _PROBES).astype(int), len(rule.squares) // 2
        terms = rule.log_terms(at.centres[rows], at.scales[rows])
        first, second = (_log_sum(part) for part in (terms[:, :half], terms[:, half:]))
        fewness = np.exp(_log_sum(2 * terms) - 2 * np.logaddexp(first, second))
        return float(max(np.std(first - second) / 2, np.sqrt(fewness.mean())))

    def _nearby(self, count: int, rng: np.random.Generator) -> Anchors:
        spread = self._free_scale * _SCALE_SPREAD
        centres = 1.3 * rng.standard_normal((count, len(self._estimate)))
        return Anchors(centres, np.exp(spread * rng.standard_normal(count)))

    def _guarded(self, anchors: Anchors, rng: np.random.Generator) -> Anchors:
        """Some anchors stay by the data, and some lie on the way to 0, where priors centre."""
        rows, few = rng.permutation(max(self._count, len(anchors.scales))), self._count // 8
        centres, scales = (each[rows[: self._count] % len(each)] for each in anchors)
        zero = -self._whitening @ self._estimate
        centres[: 2 * few] = self._nearby(2 * few, rng).centres
        centres[:few] = zero + rng.random((few, 1)) * (centres[:few] - zero)
        order = rng.permutation(self._count)
        return Anchors(centres[order], scales[order])

    def _draw(
        self,
        anchors: Anchors,
        last: _Points | None,
        sweeps: int,
        thinning: int,
        rng: np.random.Generator,
        bar: tqdm,
    ) -> _Points:
        means, scales = anchors
        if self._freedom:
            lengths = scales * self._freedom**0.5 - self._length
            means = np.column_stack([means, lengths * 2**0.5])
        starts = None
        if last is not None:
            terms = _log_densities(last.values, means, scales) + last.log_volumes
            starts = last.values[pick(terms, rng)]
        path = self._normals.run(means, scales, starts, sweeps, rng, bar.update)
        path = path[_WARMUP::thinning].swapaxes(0, 1)
        values = path.reshape(-1, path.shape[-1])
        halves = zip(*(np.split(each, 2) for each in (path, means, scales)), strict=True)
        # Weights are known up to a factor, which the chance of one more normal law fixes.
        centre, spread = np.median(values, axis=0), _robust_covariance(values)
        law = stats.multivariate_normal(centre, spread, allow_singular=True)
        tries = rng.multivariate_normal(centre, spread, len(values) // 2)
        chance = max(self._normals.contains(tries).mean(), 1 / len(values))
        volumes = np.array([_log_volumes(*half) for half in halves])
        volumes -= _log_sum(volumes + law.logpdf(values).reshape(2, -1))[:, None]
        return _Points(values, volumes.ravel() + np.log(chance / 2))

    def _rule(self, points: _Points) -> EventQuadrature:
        size, freedom = len(self._estimate), self._freedom
        values = np.ascontiguousarray(points.values[:, :size].T)
        squares = np.sum(values**2, axis=0)
        log_weights = points.log_volumes - size / 2 * np.log(2 * np.pi)
        if freedom:
            lengths = self._length + points.values[:, -1] / 2**0.5
            squares += lengths**2
            log_weights += (freedom - 1) * np.log(lengths / 2**0.5) - gammaln(freedom / 2)
        frame = self._estimate, self._root, self._whitening
        return EventQuadrature(
            values, squares, log_weights, np.float64(freedom), *frame, self._residual_held
        )

    def _plausible(
        self, rule: EventQuadrature, start: Anchors, reach: float, rng: np.random.Generator
    ) -> Anchors:
        """Rough draws from the posterior that `rule` gives, by differential evolution."""

        def log_posterior(states: Floats) -> Floats:
            centres, scales = states[:, :-1], np.exp(states[:, -1])
            prior = np.sum((centres / reach) ** 2, axis=1) + (states[:, -1] / _SCALE_SPREAD) ** 2
            observed = -((self._length / scales) ** 2) / 2
            return observed - _log_sum(rule.log_terms(centres, scales)) - prior / 2

        states = np.column_stack([start.centres, np.log(start.scales)])
        heights, (count, size) = log_posterior(states), states.shape
        for _ in range(20 + 10 * size):
            jumps = states[rng.permutation(count)] - states[rng.permutation(count)]
            tried = states + jumps * rng.uniform(0, 3, (count, 1)) / size**0.5
            found = log_posterior(tried)
            kept = heights - found < rng.standard_exponential(count)
            states[kept], heights[kept] = tried[kept], found[kept]
        return Anchors(states[:, :-1], np.exp(states[:, -1]))


def _log_densities(points: Floats, means: Floats, scales: Floats) -> Floats:
    """Normal log densities over (anchor, point), but for a constant in each row."""
    return (means @ points.T - np.sum(points**2, axis=1) / 2) / scales[:, None] ** 2


def _log_volumes(path: Floats, means: Floats, scales: Floats) -> Floats:
    """Minus the log density of the anchors' mixture, whose normalizers Sinkhorn's scaling finds."""
    count, length, size = path.shape
    terms = _log_densities(path.reshape(-1, size), means, scales)
    own = terms.reshape(count, count, length)[np.arange(count), np.arange(count)]
    terms -= own.mean(axis=1, keepdims=True)
    peaks = terms.max(axis=0)
    kernel, factors = np.exp(terms - peaks), np.ones(count)
    for _ in range(500):
        before, factors = factors, length / (kernel @ (1 / (factors @ kernel)))
        if np.abs(factors / before - 1).max() < 1e-4:
            break
    return -peaks - np.log(factors @ kernel)


def _robust_covariance(values: Floats) -> Floats:
    """The covariance of the half of the points which lie nearest to the middle."""
    offsets = values - np.median(values, axis=0)
    distances = linalg.norm(offsets, axis=1)
    return np.atleast_2d(np.cov(offsets[distances <= np.median(distances)].T))


def _log_sum(terms: Floats) -> Floats:
    """The log-sum-exp of each row. SciPy's takes several times as long."""
    peaks = terms.max(axis=1)
    return peaks + np.log(np.exp(terms - peaks[:, None]).sum(axis=1))

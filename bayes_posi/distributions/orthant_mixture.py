"""A selection that holds while the estimate lies in an orthant, or in one of several."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import log_ndtr, logsumexp
from jax.scipy.stats import norm
from numpyro.distributions import constraints
from numpyro.distributions.transforms import AffineTransform, ComposeTransform, Transform

from bayes_posi._support.arrays import Floats
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.problem import Problem
from bayes_posi.distributions.transforms import OrthantTransform
from bayes_posi.laws.orthant_probability import TOLERANCE, log_orthant_probability, orthant_cavities
from bayes_posi.laws.truncated_normal import open_uniform, step_in_orthant

_TRIES = 16
_SLOW_AXES = 6
_SWEEPS = (16, 400)


class Flips(NamedTuple):
    """A pattern's log probability, less the observed one's, is about `single @ x + x @ pair @ x`.

    x marks the flipped signs.
    """

    single: Array
    pair: Array


class _Axes(NamedTuple):
    """The covariance of what the selector saw is `axes @ diag(scale^2 + added) @ axes.T`."""

    axes: Any
    inverse: Any
    added: Any
    sweeps: Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class OrthantMixture:
    """The chance of the selection is the weighted sum of the orthants' probabilities.

    Attributes:
        rows: The contested coefficients. `signs` and `corners` have a column for each, and a row
            for each orthant. The first is the observed one.
        root: That of the estimate's covariance, when `scale` is 1.
        noise: The covariance of the noise that was added to those rows before the selection, or 0.
        shifts: If the orthants are too many to compute one by one: flipping sign j moves the
            corner by `shifts[j]` times column j of the covariance.
    """

    rows: Any
    signs: Any
    corners: Any
    log_weights: Any
    root: Any
    noise: Any
    shifts: Any
    tolerance: Any
    _axes: _Axes

    def log_chance(self, mean: Array, scale: Any) -> Array:
        """log P(selection), for one vector of coefficients."""
        return logsumexp(self._log_masses(mean, scale)) if len(self.rows) else jnp.zeros(())

    def log_weight(self, value: Array) -> Array:
        """log P(selection | estimate), for a stack of estimates."""
        gaps = self.signs * (value[..., None, self.rows] - self.corners)
        return jnp.max(jnp.where(jnp.all(gaps > 0, axis=-1), self.log_weights, -jnp.inf), -1)

    def observed_log_weight(self, estimate: Floats) -> float:
        """`log_weight` at the observed estimate, which needs no compiling where it is 0."""
        return 0.0

    def arrays_only(self) -> "OrthantMixture":
        return self

    def draw(self, key: Array, means: Any, scales: Any) -> Array:
        """One estimate for each row of `means`."""
        return _draw(self, key, means, scales)

    def replicates(self, key: Array, posterior: Any, prior: Any) -> list[Floats]:
        """Estimates for the (means, scales) of a posterior, and for those of a prior."""
        drawn = self.draw(key, *map(np.concatenate, zip(posterior, prior, strict=True)))
        return np.split(np.asarray(drawn), [len(posterior[0])])

    def inequalities(self, estimate: Floats) -> tuple[Floats, Floats]:
        """Independent constraints on t in `estimate + root @ t`: inward normals, and distances."""
        if len(self.signs) > 1:
            return self.root[:0], np.empty(0)
        scaled = self.signs[0] / np.linalg.norm(self.root[self.rows], axis=1)
        depths = scaled * (estimate[self.rows] - self.corners[0])
        return self.root[self.rows] * scaled[:, None], depths

    def bijection(self, estimate: Floats) -> Transform | None:
        """A smooth map onto the estimates that allow the selection, if there is one."""
        if len(self.signs) > 1:
            return None
        signs = jnp.zeros(len(estimate)).at[self.rows].set(self.signs[0])
        return self._onto(signs, jnp.asarray(estimate).at[self.rows].set(self.corners[0]))

    def _onto(self, signs: Array, corner: Any) -> Transform:
        orthant = OrthantTransform(signs, jnp.linalg.norm(self.root, axis=1))
        return ComposeTransform([orthant, AffineTransform(corner, 1.0, constraints.real_vector)])

    def flips(self, mean: Array, scale: Any) -> tuple[Array, Flips]:
        """The observed orthant's log probability, and how the others differ from it.

        A flip changes only the factor of its own lasso coefficient, so that coefficient's cavity
        gives the ratio. Two flips interact through the distances that their coefficients move.
        """
        gap, covariance = self._turned(mean, scale, self.signs[0], self.corners[0])
        log_probability, centre, variance, joint = orthant_cavities(gap, covariance, self.tolerance)
        shifts, spread = self.shifts / scale**2, jnp.sqrt(variance)
        kept, flipped = centre / spread, -(centre / spread + shifts * spread)
        single = shifts * (centre - gap + 0.5 * shifts * (variance - jnp.diag(covariance)))
        single += log_ndtr(flipped) - log_ndtr(kept)
        moves = spread * (_positive_mean(flipped) + _positive_mean(kept)) / jnp.diag(joint)
        pair = joint * jnp.outer(moves, moves) - covariance * jnp.outer(shifts, shifts)
        return log_probability, Flips(single, 0.5 * pair * (1 - jnp.eye(len(gap))))

    def _log_masses(self, mean: Array, scale: Any) -> Array:
        def one(orthant: tuple[Array, Array]) -> Array:
            return log_orthant_probability(*self._turned(mean, scale, *orthant), self.tolerance)

        if self.shifts is not None:
            observed, (single, pair) = self.flips(mean, scale)
            x = (1 - self.signs * self.signs[0]) / 2
            return observed + jnp.sum(x * (single + x @ pair), axis=1) + self.log_weights
        if len(self.signs) == 1:
            return one((self.signs[0], self.corners[0]))[None]
        # Not vmap: JAX's batched LAPACK calls deadlock when every core is running one.
        return lax.map(one, (self.signs, self.corners)) + self.log_weights

    def _turned(self, mean: Array, scale: Any, signs: Array, corner: Array) -> tuple[Array, Array]:
        """The mean and covariance of what the selector saw, with the orthant made positive."""
        root = self.root[self.rows] * signs[:, None]
        covariance = scale**2 * (root @ root.T) + self.noise * jnp.outer(signs, signs)
        return signs * (mean[self.rows] - corner), covariance


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class _NoisyOrthant(OrthantMixture):
    """One orthant that holds the estimate plus noise, so that any estimate is possible."""

    def log_weight(self, value: Array) -> Array:
        gaps = self.signs * (value[..., self.rows] - self.corners).reshape(-1, len(self.rows))
        noise = self.noise * jnp.outer(self.signs[0], self.signs[0])
        found = lax.map(lambda gap: log_orthant_probability(gap, noise), gaps)
        return found.reshape(value.shape[:-1])

    def observed_log_weight(self, estimate: Any) -> float:
        return float(self.log_weight(estimate))

    def inequalities(self, estimate: Floats) -> tuple[Floats, Floats]:
        return self.root[:0], np.empty(0)

    def bijection(self, estimate: Floats) -> Transform:
        return self._onto(jnp.zeros(len(estimate)), estimate)


def observed_orthant(problem: Problem, orthant: Orthant) -> OrthantMixture:
    rows = np.flatnonzero(problem.target.contested)
    kind, noise = OrthantMixture, problem.root[rows, :0]
    if problem.holdback is not None and len(rows):
        kind, noise = _NoisyOrthant, problem.holdback.noise_root[rows]
    pattern = orthant.signs[None, rows], orthant.corner[None, rows], np.zeros(1)
    axes = _axes_of(problem.root[rows], noise)
    return kind(rows, *pattern, problem.root, noise @ noise.T, None, np.float64(TOLERANCE), axes)


def _positive_mean(depth: Array) -> Array:
    """The mean of N(depth, 1), given that it is positive."""
    near = jnp.maximum(depth, -30.0)
    return (near + jnp.exp(norm.logpdf(near) - log_ndtr(near))) / jnp.maximum(-depth / 30, 1.0)


def _axes_of(root: Floats, noise: Floats) -> _Axes:
    lengths = np.linalg.norm(root, axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(root / lengths, full_matrices=False)
    axes, inverse = lengths * vectors * values, (vectors / values / lengths).T
    added, turn = np.linalg.eigh(inverse @ noise @ (inverse @ noise).T)
    # Gibbs steps forget their start at a rate that falls with the condition number.
    sweeps = np.clip(6 * values.max(initial=1) / values.min(initial=1), *_SWEEPS)
    return _Axes(axes @ turn, turn.T @ inverse, added, np.int64(sweeps))


@jax.jit
def _draw(mixture: OrthantMixture, key: Array, means: Array, scales: Array) -> Array:
    """Draw what the selector saw, within its orthant, and then the estimate given that."""
    pattern_key, seen_key, free_key, noise_key = jax.random.split(key, 4)
    rows, (_, inverse, added, _) = mixture.rows, mixture._axes
    free = scales[:, None] * jax.random.normal(free_key, means.shape) @ mixture.root.T
    if not len(rows):
        return means + free
    pattern = jnp.zeros(len(means), dtype=int)
    if len(mixture.signs) > 1:
        log_masses = lax.map(lambda law: mixture._log_masses(*law), (means, scales))
        pattern = jax.random.categorical(pattern_key, log_masses)
    signs, spreads = mixture.signs[pattern], jnp.sqrt(scales[:, None] ** 2 + added)
    gaps = signs * (means[:, rows] - mixture.corners[pattern])
    seen = _in_orthant(seen_key, gaps.T, signs.T, spreads.T, mixture._axes).T * spreads
    innovation = seen - free[:, rows] @ inverse.T
    innovation -= jnp.sqrt(added) * jax.random.normal(noise_key, seen.shape)
    gain = mixture.root @ (inverse @ mixture.root[rows]).T
    return means + free + (innovation * (scales[:, None] / spreads) ** 2) @ gain.T


def _in_orthant(key: Array, gaps: Array, signs: Array, spreads: Array, frame: _Axes) -> Array:
    """Standard normal z given `gaps + signs * (axes @ (spreads * z)) > 0`, one draw a column.

    Rejection sampling starts each chain, and is exact where it succeeds. Gibbs steps then move one
    coefficient at a time, and along the axes in which correlated features cancel.
    """
    axes, inverse, _, sweeps = frame
    start_key, sweep_key = jax.random.split(key)

    def room_of(z: Array) -> Array:
        return gaps + signs * (axes @ (spreads * z))

    def attempt(number: Array, z: Array) -> Array:
        tried = jax.random.normal(jax.random.fold_in(start_key, number), z.shape)
        return jnp.where(jnp.all(room_of(tried) > 0, axis=0), tried, z)

    inside = jnp.maximum(gaps, 0.1 * jnp.sqrt(axes**2 @ spreads**2))
    z = lax.fori_loop(0, _TRIES, attempt, inverse @ (signs * (inside - gaps)) / spreads)
    size = len(axes)
    moves = jnp.vstack([jnp.eye(size), axes.T[:_SLOW_AXES]])
    on_axes = moves @ inverse.T

    def step(number: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (z, room), j = state, number % len(moves)
        heading = on_axes[j][:, None] / spreads
        length = jnp.linalg.norm(heading, axis=0)
        closing = -signs * moves[j][:, None] / length
        uniform = open_uniform(jax.random.fold_in(sweep_key, number), length.shape)
        distance = step_in_orthant(jnp.sum(heading * z, axis=0) / length, room, closing, uniform)
        return z + heading * (distance / length), room - distance * closing

    return lax.fori_loop(0, sweeps * len(moves), step, (z, room_of(z)))[0]

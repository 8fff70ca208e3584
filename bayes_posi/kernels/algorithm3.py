"""One sweep of Min and Zhou's Algorithm 3, for one chain."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_posi.distributions.geometry import Geometry, signs_of


class Target(NamedTuple):
    """pi(theta | A) for one plug-in mean, given by its coordinates on the geometry's bases."""

    geometry: Geometry
    sigma: Array
    active_mean: Array
    residual_mean: Array

    @classmethod
    def at(cls, geometry: Geometry, sigma: Array, mean: Array) -> "Target":
        return cls(geometry, sigma, mean @ geometry.active_basis, mean @ geometry.residual_basis)

    def active_noise(self, coef: Array) -> Array:
        return (self.geometry.active_coordinates(coef) - self.active_mean) / self.sigma


class Point(NamedTuple):
    """theta, with y* minus its mean in units of sigma: the log density is -|noise|^2 / 2."""

    coef: Array
    subgradient: Array
    active_noise: Array
    residual_noise: Array


def point_at(theta: Array, target: Target) -> Point:
    geometry = target.geometry
    coef, subgradient = geometry.split(theta)
    residual = geometry.residual_coordinates(coef, subgradient)
    # Recomputed so that rounding cannot carry a long chain off constraint (3.5).
    subgradient = geometry.subgradient(coef, residual)
    residual_noise = (residual - target.residual_mean) / target.sigma
    return Point(coef, subgradient, target.active_noise(coef), residual_noise)


def conditional_scales(geometry: Geometry, sigma: Array) -> Array:
    """The untruncated conditional standard deviation of each coefficient, then each free entry."""
    free = sigma / jnp.linalg.norm(geometry.free_to_residual, axis=1)
    return jnp.concatenate([geometry.scales(sigma), free])


def update_coefficients(
    key: Array, point: Point, target: Target, step_sizes: Array, may_flip: bool
) -> tuple[Point, Array]:
    """Lines 2 to 10: a random walk on each coefficient. Also returns the acceptance chances.

    A proposal that changes a sign keeps the free subgradients, so it must leave the others
    feasible; at p > n it seldom does.
    """
    geometry, sigma = target.geometry, target.sigma
    normal_key, uniform_key = jax.random.split(key)
    steps = step_sizes * jax.random.normal(normal_key, step_sizes.shape)
    uniforms = jax.random.uniform(uniform_key, step_sizes.shape)
    free_loadings = geometry.sign_loadings[geometry.free].T
    flip_to_residual = -free_loadings @ geometry.free_to_residual / sigma
    flip_to_subgradient = geometry.sign_loadings.T - free_loadings @ geometry.free_to_subgradient

    def update(point: Point, j: Array) -> tuple[Point, Array]:
        value = point.coef[j] + steps[j]
        turn = (signs_of(value) - signs_of(point.coef[j])) * geometry.penalized[j]
        moved = (geometry.triangle[:, j] * steps[j] + geometry.shift[:, j] * turn) / sigma
        proposal = point._replace(
            coef=point.coef.at[j].set(value), active_noise=point.active_noise + moved
        )
        feasible = turn == 0
        if may_flip:
            proposal = proposal._replace(
                subgradient=point.subgradient + turn * flip_to_subgradient[j],
                residual_noise=point.residual_noise + turn * flip_to_residual[j],
            )
            feasible |= jnp.all(jnp.abs(proposal.subgradient) <= 1)
        chance = feasible * jnp.exp(jnp.minimum(_energy(point) - _energy(proposal), 0.0))
        return choose(uniforms[j] < chance, proposal, point), chance

    if not len(step_sizes):
        return point, step_sizes
    return lax.scan(update, point, jnp.arange(len(step_sizes)))


def update_subgradients(
    key: Array, point: Point, target: Target, step_sizes: Array
) -> tuple[Point, Array]:
    """Lines 11 to 15: a uniform proposal on the feasible range of each free subgradient.

    The range is cut to a window placed at random over the current value, which keeps the proposal
    symmetric. A wide window gives the paper's proposal; a tuned one also works when the noise
    reaches only a sliver of the range.
    """
    geometry = target.geometry
    uniforms = jax.random.uniform(key, (3, len(step_sizes)))

    def update(point: Point, k: Array) -> tuple[Point, Array]:
        slope = geometry.free_to_subgradient[k]
        direction = geometry.free_to_residual[k] / target.sigma
        # (3.14) and (3.15), whose bounds swap where the slope is negative.
        ahead = jnp.sign(slope) * point.subgradient
        forward = jnp.abs(slope) / jnp.maximum(1 - ahead, 1e-100)
        backward = jnp.abs(slope) / jnp.maximum(1 + ahead, 1e-100)
        window = 3 * step_sizes[k]
        lower = -jnp.minimum(1 / backward.max(), window * uniforms[0, k])
        upper = jnp.minimum(1 / forward.max(), window * (1 - uniforms[0, k]))
        step = lower + uniforms[1, k] * (upper - lower)
        cost = step * (direction @ point.residual_noise + 0.5 * step * (direction @ direction))
        chance = jnp.exp(jnp.minimum(-cost, 0.0))
        step *= uniforms[2, k] < chance
        moved = point._replace(
            subgradient=point.subgradient + step * slope,
            residual_noise=point.residual_noise + step * direction,
        )
        return moved, chance

    if not len(step_sizes):
        return point, step_sizes
    return lax.scan(update, point, jnp.arange(len(step_sizes)))


def choose(accepted: Array, proposal: Point, current: Point) -> Point:
    return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposal, current)


def _energy(point: Point) -> Array:
    return 0.5 * (jnp.sum(point.active_noise**2) + jnp.sum(point.residual_noise**2))

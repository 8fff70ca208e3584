"""Algorithm 3, the added moves and step-size tuning as one pure transition."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from bayes_posi.distributions.geometry import Geometry, signs_of
from bayes_posi.kernels.algorithm3 import (
    Point,
    Target,
    conditional_scales,
    point_at,
    update_coefficients,
    update_subgradients,
)
from bayes_posi.kernels.crossing import cross
from bayes_posi.kernels.truncated_normal import open_uniform, step_in_orthant

_BEST_ACCEPTANCE = 0.44  # for a random walk in one dimension
_BEST_NORMAL_STEP = 2.4
_LARGEST_STEP = 10.0

# Many chains share the geometry and sigma, and each has its own plug-in mean.
EACH_OWN_MEAN = Target(None, None, 0, 0)  # type: ignore[arg-type]


class Chain(NamedTuple):
    theta: Array
    step_sizes: Array  # the coefficients', then the free subgradients'
    accept_prob: Array  # the mean over the last sweep's coordinate updates
    crossings: Array  # sweeps so far that changed the sign pattern


def start_chain(theta: Array, geometry: Geometry, sigma: Array) -> Chain:
    step_sizes = _BEST_NORMAL_STEP * conditional_scales(geometry, sigma)
    return Chain(theta, step_sizes, jnp.zeros(()), jnp.zeros((), dtype=int))


def tuning_rate(sweep: Array, warmup: Array | int) -> Array:
    """A Robbins-Monro rate that stops with the warm-up, after which the kernel is fixed."""
    return jnp.where(sweep < warmup, (1.0 + sweep) ** -0.6, 0.0)


def mh_step(key: Array, chain: Chain, target: Target, groups: Array | None, rate: Array) -> Chain:
    """One sweep. With `groups` None the signs stay as they are."""
    coef_key, subgradient_key, slide_key, cross_key = jax.random.split(key, 4)
    geometry = target.geometry
    point = before = point_at(chain.theta, target)
    coef_steps, subgradient_steps = geometry.split(chain.step_sizes)
    point, coef_chances = update_coefficients(
        coef_key, point, target, coef_steps, may_flip=groups is not None
    )
    point, subgradient_chances = update_subgradients(
        subgradient_key, point, target, subgradient_steps
    )
    point = _slide(slide_key, point, target)
    if groups is not None:
        point, _ = cross(cross_key, point, target, groups)

    chances = jnp.concatenate([coef_chances, subgradient_chances])
    step_sizes = jnp.minimum(
        chain.step_sizes * jnp.exp(rate * (chances - _BEST_ACCEPTANCE)),
        _LARGEST_STEP * conditional_scales(geometry, target.sigma),
    )
    crossed = jnp.any((signs_of(point.coef) != signs_of(before.coef)) & geometry.penalized)
    theta = jnp.concatenate([point.coef, point.subgradient])
    return Chain(theta, step_sizes, chances.mean(), chain.crossings + crossed)


def _slide(key: Array, point: Point, target: Target) -> Point:
    """Draw along the directions in which correlated features cancel, where the walk crawls."""
    geometry = target.geometry

    def update(point: Point, inputs: tuple[Array, Array]) -> tuple[Point, None]:
        direction, uniform = inputs
        unit = geometry.triangle @ direction
        closing = -signs_of(point.coef) * geometry.penalized * direction * target.sigma
        step = step_in_orthant(unit @ point.active_noise, jnp.abs(point.coef), closing, uniform)
        coef = point.coef + step * target.sigma * direction
        return point._replace(coef=coef, active_noise=point.active_noise + step * unit), None

    if not point.coef.size:
        return point
    uniforms = open_uniform(key, geometry.slow_directions.shape[:1])
    return lax.scan(update, point, (geometry.slow_directions, uniforms))[0]

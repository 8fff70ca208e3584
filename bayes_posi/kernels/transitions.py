"""One sweep over the whole augmented estimator, by Algorithm 3 or by NUTS, as a pure function."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc_util import IntegratorState, build_tree, velocity_verlet

from bayes_posi.distributions.constraints import coefficient_chart, residual_chart
from bayes_posi.distributions.geometry import Geometry, signs_of
from bayes_posi.distributions.transforms import VectorTransform
from bayes_posi.kernels.algorithm3 import (
    Point,
    Target,
    conditional_scales,
    point_at,
    update_coefficients,
    update_subgradients,
)
from bayes_posi.kernels.crossing import Crossings, cross, refresh_subgradient
from bayes_posi.laws.truncated_normal import open_uniform, step_in_orthant

# Many chains share the geometry and sigma, and each has its own plug-in mean.
EACH_OWN_MEAN = Target(None, None, 0, 0)  # type: ignore[arg-type]
_WALK_ACCEPTANCE = 0.44  # for a random walk in one dimension
_BEST_NORMAL_STEP = 2.4
_LARGEST_WALK_STEP = 10.0
_NUTS_ACCEPTANCE = 0.85
_LARGEST_NUTS_STEP = 1.0
_DEEPEST_TREE = 6
_CROSSINGS_PER_SWEEP = 4


class Chain(NamedTuple):
    theta: Array
    step_sizes: Array  # the coefficients', then the subgradients'
    accept_prob: Array  # the mean over the last sweep's updates
    crossings: Array  # changes of the sign pattern so far
    divergences: Array  # sweeps so far in which a trajectory diverged


def new_chain(theta: Array, step_sizes: Array) -> Chain:
    none = jnp.zeros((), dtype=int)
    return Chain(theta, step_sizes, jnp.zeros(()), none, none)


def tuning_rate(sweep: Array, warmup: Array | int) -> Array:
    """A Robbins-Monro rate that stops with the warm-up, after which the kernel is fixed."""
    return jnp.where(sweep < warmup, (1.0 + sweep) ** -0.6, 0.0)


def slide(key: Array, point: Point, target: Target) -> Point:
    """Draw along the directions in which correlated features cancel, where other moves crawl."""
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


@dataclass(frozen=True)
class MHTransition:
    """Algorithm 3 with tuned steps. Without `added_moves` it is otherwise as published."""

    added_moves: bool = True

    def start(self, theta: Array, geometry: Geometry, sigma: Array) -> Chain:
        return new_chain(theta, _BEST_NORMAL_STEP * conditional_scales(geometry, sigma))

    def step(
        self, key: Array, chain: Chain, target: Target, groups: Crossings | None, rate: Array
    ) -> Chain:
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
        if self.added_moves:
            point = slide(slide_key, point, target)
            if groups is not None:
                point, _ = cross(cross_key, point, target, groups)

        chances = jnp.concatenate([coef_chances, subgradient_chances])
        step_sizes = jnp.minimum(
            chain.step_sizes * jnp.exp(rate * (chances - _WALK_ACCEPTANCE)),
            _LARGEST_WALK_STEP * conditional_scales(geometry, target.sigma),
        )
        crossed = jnp.any((signs_of(point.coef) != signs_of(before.coef)) & geometry.penalized)
        theta = jnp.concatenate([point.coef, point.subgradient])
        return Chain(
            theta, step_sizes, chances.mean(), chain.crossings + crossed, chain.divergences
        )


@dataclass(frozen=True)
class NUTSTransition:
    """NUTS within a sign pattern, and exact moves between patterns.

    Given the signs, the coefficients and the inactive subgradient are independent. Each gets a
    trajectory and a step size of its own, since the polytope needs far shorter steps.

    With `whole_theta` False, the subgradient matters only to the crossings. It then stays while the
    signs are held, and else moves by exact Hamiltonian Monte Carlo, which is many times cheaper.
    """

    whole_theta: bool = True

    def start(self, theta: Array, geometry: Geometry, sigma: Array) -> Chain:
        return new_chain(theta, jnp.array([0.5, (4.0 + geometry.loadings.shape[1]) ** -0.5]))

    def step(
        self, key: Array, chain: Chain, target: Target, groups: Crossings | None, rate: Array
    ) -> Chain:
        coef_key, residual_key, slide_key, cross_key = jax.random.split(key, 4)
        point = point_at(chain.theta, target)
        chances, diverged = jnp.full(2, _NUTS_ACCEPTANCE), jnp.zeros((), dtype=bool)
        crossings = jnp.zeros((), dtype=int)
        updates = [
            (0, coef_key, _update_coefficients, point.coef.size),
            (1, residual_key, _update_residual, self.whole_theta and point.residual_noise.size),
        ]
        used = [part for part, *_, present in updates if present]
        for part, part_key, update, _ in (updates[part] for part in used):
            point, chance, diverging = update(part_key, point, target, chain.step_sizes[part])
            chances, diverged = chances.at[part].set(chance), diverged | diverging
        point = slide(slide_key, point, target)
        if groups is not None:
            if not self.whole_theta:
                point = refresh_subgradient(residual_key, point, target)
            keys = jax.random.split(cross_key, _CROSSINGS_PER_SWEEP)
            point, crossed = lax.scan(lambda at, key: cross(key, at, target, groups), point, keys)
            crossings = crossed.sum()
        step_sizes = chain.step_sizes * jnp.exp(2 * rate * (chances - _NUTS_ACCEPTANCE))
        return Chain(
            jnp.concatenate([point.coef, point.subgradient]),
            jnp.minimum(step_sizes, _LARGEST_NUTS_STEP),
            chances[jnp.array(used or [0])].mean(),
            chain.crossings + crossings,
            chain.divergences + diverged,
        )


def _update_coefficients(
    key: Array, point: Point, target: Target, step_size: Array
) -> tuple[Point, Array, Array]:
    geometry = target.geometry

    def noise(coef: Array) -> Array:
        return point.active_noise + geometry.triangle @ (coef - point.coef) / target.sigma

    chart = coefficient_chart(geometry, signs_of(point.coef), target.sigma)
    coef, chance, diverging = _no_u_turn(key, point.coef, chart, noise, step_size)
    return point._replace(coef=coef, active_noise=noise(coef)), chance, diverging


def _update_residual(
    key: Array, point: Point, target: Target, step_size: Array
) -> tuple[Point, Array, Array]:
    geometry = target.geometry
    offset = geometry.subgradient(point.coef, target.residual_mean)
    chart = residual_chart(geometry, offset, target.sigma)
    noise, chance, diverging = _no_u_turn(key, point.residual_noise, chart, lambda z: z, step_size)
    subgradient = offset + target.sigma * geometry.loadings @ noise
    return point._replace(subgradient=subgradient, residual_noise=noise), chance, diverging


def _no_u_turn(
    key: Array,
    value: Array,
    chart: VectorTransform,
    noise: Callable[[Array], Array],
    step_size: Array,
) -> tuple[Array, Array, Array]:
    """One NUTS draw of a value on `chart` whose `noise` is standard normal."""

    def potential(position: Array) -> Array:
        image, log_jacobian = chart.call_with_intermediates(position)
        return _half_square(None, noise(image)) - log_jacobian

    momentum_key, tree_key = jax.random.split(key)
    position = chart.inv(value)
    momentum = jax.random.normal(momentum_key, position.shape)
    state = IntegratorState(position, momentum, *jax.value_and_grad(potential)(position))
    leapfrog = velocity_verlet(potential, _half_square)[1]
    unit_mass = jnp.ones_like(position)
    tree = build_tree(
        leapfrog, _half_square, state, unit_mass, step_size, tree_key, max_tree_depth=_DEEPEST_TREE
    )
    drawn = chart(tree.z_proposal)
    # A polytope too thin to find the centre of shows up as a divergence, and the value stays.
    drawn = jnp.where(jnp.isfinite(drawn).all(), drawn, value)
    return drawn, tree.sum_accept_probs / tree.num_proposals, tree.diverging


def _half_square(_: Array | None, vector: Array) -> Array:
    return 0.5 * vector @ vector


# Each is hashable, so that it can be a static argument of `jit`.
Transition = MHTransition | NUTSTransition

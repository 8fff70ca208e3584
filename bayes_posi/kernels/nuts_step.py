"""NUTS within a sign pattern and exact moves between patterns, as one pure transition.

Given the signs, the coefficients and the inactive subgradient are independent. Each gets a
trajectory and a step size of its own, since the polytope needs far shorter steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array, lax
from numpyro.infer.hmc_util import IntegratorState, build_tree, velocity_verlet

from bayes_posi.distributions.charts import coefficient_chart, residual_chart
from bayes_posi.distributions.geometry import Geometry, signs_of
from bayes_posi.distributions.transforms import VectorTransform
from bayes_posi.kernels.algorithm3 import Point, Target, point_at
from bayes_posi.kernels.chain import Chain, new_chain, slide
from bayes_posi.kernels.crossing import Crossings, cross, refresh_subgradient

_TARGET_ACCEPTANCE = 0.85
_LARGEST_STEP = 1.0
_DEEPEST_TREE = 6
_CROSSINGS_PER_SWEEP = 4


@dataclass(frozen=True)
class NUTSTransition:
    """One sweep of `AugmentedNUTS`.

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
        chances, diverged = jnp.full(2, _TARGET_ACCEPTANCE), jnp.zeros((), dtype=bool)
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
        step_sizes = chain.step_sizes * jnp.exp(2 * rate * (chances - _TARGET_ACCEPTANCE))
        return Chain(
            jnp.concatenate([point.coef, point.subgradient]),
            jnp.minimum(step_sizes, _LARGEST_STEP),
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

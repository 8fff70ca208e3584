"""Algorithm 3, the added moves and step-size tuning as one pure transition."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from bayes_posi.distributions.geometry import Geometry, signs_of
from bayes_posi.kernels.algorithm3 import (
    Target,
    conditional_scales,
    point_at,
    update_coefficients,
    update_subgradients,
)
from bayes_posi.kernels.chain import Chain, new_chain, slide
from bayes_posi.kernels.crossing import Crossings, cross

_BEST_ACCEPTANCE = 0.44  # for a random walk in one dimension
_BEST_NORMAL_STEP = 2.4
_LARGEST_STEP = 10.0


@dataclass(frozen=True)
class MHTransition:
    """One sweep of `AugmentedMH`; without `added_moves`, the published one but for the tuning."""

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
            chain.step_sizes * jnp.exp(rate * (chances - _BEST_ACCEPTANCE)),
            _LARGEST_STEP * conditional_scales(geometry, target.sigma),
        )
        crossed = jnp.any((signs_of(point.coef) != signs_of(before.coef)) & geometry.penalized)
        theta = jnp.concatenate([point.coef, point.subgradient])
        return Chain(
            theta, step_sizes, chances.mean(), chain.crossings + crossed, chain.divergences
        )

"""Unconstrained coordinates for the two parts of theta, within one sign pattern."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions.constraints import Constraint

from bayes_posi.distributions.geometry import Geometry
from bayes_posi.distributions.transforms import (
    BoxTransform,
    OrthantTransform,
    PolytopeTransform,
    VectorTransform,
)


def coefficient_chart(geometry: Geometry, signs: Array, sigma: Array) -> OrthantTransform:
    scales = sigma / jnp.linalg.norm(geometry.triangle, axis=0)
    return OrthantTransform(signs * geometry.penalized, scales)


def residual_chart(geometry: Geometry, offset: Array, sigma: Array) -> VectorTransform:
    """Onto the noise z for which `sigma * loadings @ z + offset` is a feasible subgradient."""
    rows, rank = geometry.loadings.shape
    if rank in (0, rows):
        return _SkewedBox(geometry, offset, sigma)
    return PolytopeTransform(sigma * geometry.loadings, offset)


class _SkewedBox(VectorTransform):
    """At n > p every inactive subgradient is free, and the polytope is the image of a box."""

    _fields = ("to_free", "to_noise", "log_skew", "offset", "box")

    def __init__(self, geometry: Geometry, offset: Array, sigma: Array) -> None:
        self.to_free = sigma * geometry.loadings[geometry.free].T
        self.to_noise = geometry.free_to_residual / sigma
        self.log_skew = jnp.linalg.slogdet(self.to_noise)[1]
        self.offset = offset[geometry.free]
        self.box = BoxTransform(1 / jnp.linalg.norm(self.to_noise, axis=1))

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        free, log_jacobian = self.box.call_with_intermediates(x)
        return (free - self.offset) @ self.to_noise, log_jacobian + self.log_skew

    def _inverse(self, y: Array) -> Array:
        return self.box.inv(y @ self.to_free + self.offset)


class FeasibleTransform(VectorTransform):
    """Onto the theta with these `signs`. The Jacobian is that of its free coordinates.

    Attributes:
        coefficients: The part that gives the active coefficients.
        residual: The part that gives the residual noise, and with it the inactive subgradient.
    """

    _fields = ("codomain", "geometry", "sigma", "offset", "coefficients", "residual")

    def __init__(
        self, codomain: Constraint, geometry: Geometry, signs: Array, sigma: Array
    ) -> None:
        self.codomain, self.geometry, self.sigma = codomain, geometry, sigma
        self.offset = geometry.sign_loadings @ signs
        self.coefficients = coefficient_chart(geometry, signs, sigma)
        self.residual = residual_chart(geometry, self.offset, sigma)

    def call_with_intermediates(self, x: Array) -> tuple[Array, Array]:
        active, inactive = self.geometry.split(x)
        coef, from_coef = self.coefficients.call_with_intermediates(active)
        noise, from_noise = self.residual.call_with_intermediates(inactive)
        loadings = self.sigma * self.geometry.loadings
        theta = jnp.concatenate([coef, noise @ loadings.T + self.offset], axis=-1)
        return theta, from_coef + from_noise + jnp.linalg.slogdet(loadings[self.geometry.free])[1]

    def _inverse(self, y: Array) -> Array:
        coef, subgradient = self.geometry.split(jnp.asarray(y))
        noise = self.geometry.residual_coordinates(coef, subgradient) / self.sigma
        return jnp.concatenate([self.coefficients.inv(coef), self.residual.inv(noise)], axis=-1)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.geometry.triangle) + self.geometry.loadings.shape[0])

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], len(self.geometry.triangle) + self.geometry.loadings.shape[1])

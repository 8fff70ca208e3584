"""The set of augmented estimators that a selection allows, and its unconstrained coordinates."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import biject_to

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.event import GIVEN
from bayes_posi.core.selection import Selection, require_fixed_penalty
from bayes_posi.distributions.geometry import Geometry, geometry_of, signs_of
from bayes_posi.distributions.transforms import (
    BoxTransform,
    OrthantTransform,
    PolytopeTransform,
    VectorTransform,
)
from bayes_posi.models.lasso_conditions import lasso_of

_ROUNDING = 1e-7


def coefficient_chart(geometry: Geometry, signs: Array, sigma: Array) -> OrthantTransform:
    return OrthantTransform(signs * geometry.penalized, geometry.scales(sigma))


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


class FeasibleSet(Constraint):
    """The values of theta = (b_A, s_I) that meet Min and Zhou's (3.5) and (3.6).

    theta lists the lasso coefficients of the selected features, in the original units, and then
    the subgradients of the other features, each part in the order of X's columns. Given
    the signs, `numpyro.distributions.biject_to` maps unconstrained space onto the set.

    Args:
        selection: The fitted lasso.
        given: "active_set" allows every sign pattern; "signs" only the observed one.
    """

    event_dim = 1

    def __init__(self, selection: Selection, *, given: str = "active_set") -> None:
        event = lasso_of(selection)
        require_fixed_penalty(selection)
        self.given = checks.choice("given", given, GIVEN)
        observed = selection.coef[event.active], selection.subgradient[event.inactive]
        with jax.ensure_compile_time_eval():
            self._geometry = geometry_of(event)
            self._sigma = jnp.asarray(selection.sigma)
            self._observed = jnp.concatenate(observed)

    def __call__(self, theta: Array) -> Array:
        geometry = self._geometry
        coef, subgradient = geometry.split(jnp.asarray(theta))
        implied = geometry.subgradient(coef, geometry.residual_coordinates(coef, subgradient))
        in_row_space = jnp.abs(subgradient - implied) <= _ROUNDING
        in_cube = jnp.abs(subgradient) <= 1 + _ROUNDING
        allowed = coef != 0
        if self.given == "signs":
            allowed &= signs_of(coef) == signs_of(geometry.split(self._observed)[0])
        allowed = jnp.isfinite(coef) & (allowed | ~geometry.penalized)
        return jnp.all(in_row_space & in_cube, axis=-1) & jnp.all(allowed, axis=-1)

    def feasible_like(self, prototype: Array) -> Array:
        """The observed theta, in the shape of `prototype`."""
        return jnp.broadcast_to(self._observed, jnp.shape(prototype))

    def eq(self, other: object, static: bool = False) -> Any:
        if not isinstance(other, FeasibleSet) or other.given != self.given:
            return False
        equal = np.array_equal if static else jnp.array_equal
        pairs = zip(jax.tree.leaves(self), jax.tree.leaves(other), strict=True)
        return self is other or (np if static else jnp).array([equal(*two) for two in pairs]).all()

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        names = ("_geometry", "_sigma", "_observed")
        return tuple(getattr(self, name) for name in names), (names, {"given": self.given})

    def __repr__(self) -> str:
        return f"FeasibleSet(given={self.given!r})"


def geometry_in(feasible: FeasibleSet) -> Geometry:
    return feasible._geometry


@biject_to.register(FeasibleSet)
def _transform_to(feasible: FeasibleSet) -> FeasibleTransform:
    if feasible.given != "signs":
        raise InputError(
            "Given the active set, theta lies in one separate piece for each sign pattern, and no "
            'smooth map covers them. Use the kernel bayes_posi.AugmentedNUTS, or given="signs".'
        )
    geometry = feasible._geometry
    # Otherwise the polytope's centre would be searched for again at every step of a sampler.
    with jax.ensure_compile_time_eval():
        signs = signs_of(geometry.split(feasible._observed)[0])
        return FeasibleTransform(feasible, geometry, signs, feasible._sigma)

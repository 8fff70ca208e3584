"""The set of augmented estimators that a selection allows."""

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
from bayes_posi.distributions.charts import FeasibleTransform
from bayes_posi.distributions.geometry import Geometry, geometry_of, signs_of
from bayes_posi.models.lasso_conditions import lasso_of

_ROUNDING = 1e-7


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

"""The lasso's KKT conditions as JAX arrays, in the free coordinates of Min and Zhou's (3.11)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from bayes_posi._support.errors import InputError
from bayes_posi.models.joint_moves import slow_directions
from bayes_posi.models.lasso_conditions import LassoConditions

_SLOW_DIRECTIONS = 4


class Geometry(NamedTuple):
    """The affine map between theta = (b_A, s_I) and y, for each sign pattern s.

    The response has coordinates `triangle @ b_A + shift @ s` on `active_basis`, and coordinates z
    on `residual_basis`, where `s_I = loadings @ z + sign_loadings @ s`. The entries `free` of s_I
    determine z, and so the rest of s_I: that is constraint (3.5).
    """

    active_basis: Array
    triangle: Array
    shift: Array
    penalized: Array
    slow_directions: Array  # rows: how the coefficients can move while the fit barely does
    residual_basis: Array
    loadings: Array
    sign_loadings: Array
    free: Array
    free_to_residual: Array  # row k: how z moves with the k-th free entry
    free_to_subgradient: Array  # row k: how s_I moves with it
    log_jacobian: Array

    def split(self, theta: Array) -> tuple[Array, Array]:
        size = self.triangle.shape[0]
        return theta[..., :size], theta[..., size:]

    def scales(self, sigma: Array) -> Array:
        """Each coefficient's standard deviation given the others, without the truncation."""
        return sigma / jnp.linalg.norm(self.triangle, axis=0)

    def active_coordinates(self, coef: Array) -> Array:
        return coef @ self.triangle.T + signs_of(coef) @ self.shift.T

    def residual_coordinates(self, coef: Array, subgradient: Array) -> Array:
        from_signs = signs_of(coef) @ self.sign_loadings[self.free].T
        return (subgradient[..., self.free] - from_signs) @ self.free_to_residual

    def subgradient(self, coef: Array, residual: Array) -> Array:
        return residual @ self.loadings.T + signs_of(coef) @ self.sign_loadings.T


def signs_of(coef: Array) -> Array:
    return jnp.where(coef < 0, -1.0, 1.0)


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError(
            "JAX is in 32-bit mode, which is too coarse for the event's constraints. Build and "
            "run the model inside `with jax.enable_x64(True):`, or call numpyro.enable_x64()."
        )


def geometry_of(event: LassoConditions) -> Geometry:
    require_float64()
    basis, loadings, sign_loadings = event.polytope
    rank = basis.shape[1]
    # Pivoting picks free entries that are far from dependent.
    free = linalg.qr(loadings.T, mode="r", pivoting=True)[1][:rank]
    free_to_residual = np.linalg.inv(loadings[free]).T
    log_jacobian = np.linalg.slogdet(event.triangle)[1] - np.linalg.slogdet(loadings[free])[1]
    fields = (
        event.basis,
        event.triangle,
        event.shift,
        event.penalized,
        slow_directions(event.triangle)[1][:_SLOW_DIRECTIONS],
        basis,
        loadings,
        sign_loadings,
        free,
        free_to_residual,
        free_to_residual @ loadings.T,
        log_jacobian,
    )
    return Geometry(*jax.device_put(fields))

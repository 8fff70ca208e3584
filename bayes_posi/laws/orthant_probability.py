"""The log probability of the positive orthant under a normal law, in JAX and differentiable.

It is by expectation propagation, since a selective posterior spends much of its time far outside.
Separation of variables on fixed points fails there: no one order of the variables suits every mean.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy import special
from jax.scipy.linalg import solve_triangular

from bayes_posi.laws.orthant_ep import MOST_ITERATIONS, Propagation, Sites, damped

TOLERANCE = 1e-5  # the probability is stationary in the sites, so its error is about the square


def _whitened(matrix: Array, values: Array) -> tuple[Array, Array]:
    """`values` over the Cholesky factor of `matrix`, and the log determinant of `matrix`."""
    lower = lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(lower, values, lower=True), 2 * jnp.log(jnp.diag(lower)).sum()


def _invert(matrix: Array) -> tuple[Array, Array]:
    root, log_determinant = _whitened(matrix, jnp.eye(len(matrix)))
    return root.T @ root, log_determinant


_EP = Propagation(jnp, special, _invert)


def log_orthant_probability(mean: Array, covariance: Array, tolerance: Any = TOLERANCE) -> Array:
    """log P(x > 0) for x ~ N(mean, covariance); exact if the coordinates are independent."""
    return _propagate(*_standardized(mean, covariance)[1:], tolerance)[0]


def orthant_cavities(mean: Array, covariance: Array, tolerance: Any) -> tuple[Array, ...]:
    """The log probability, each cavity's mean and variance, and the covariance in the orthant.

    The derivatives of the last three are those of one more iteration.
    """
    scales, mean, correlation = _standardized(mean, covariance)
    log_probability, sites = _propagate(mean, correlation, tolerance)
    sites, _ = _EP.matched(sites, *_EP.cavities(mean, correlation, sites)[:2])
    found = _EP.cavities(mean, correlation, sites)
    joint = _EP.covariance(correlation, sites, found.inverse) * jnp.outer(scales, scales)
    return log_probability, found.centre * scales, found.variance * scales**2, joint


def _standardized(mean: Array, covariance: Array) -> tuple[Array, Array, Array]:
    scales = jnp.sqrt(jnp.diag(covariance))
    return scales, mean / scales, covariance / jnp.outer(scales, scales)


def _propagate(mean: Array, correlation: Array, tolerance: Any) -> tuple[Array, Sites]:
    # At the fixed point the sites' own dependence on the arguments drops out of the gradient.
    fixed = lax.stop_gradient((mean, correlation))

    def step(state: Any) -> Any:
        sites, _, _, count = state
        cavities = _EP.cavities(*fixed, sites)[:2]
        new, change = _EP.matched(sites, *cavities)
        share = jnp.where(change > tolerance, 1 / (1 + jnp.maximum(count - 3, 0) / 8), 0.0)
        return damped(sites, new, share), cavities, change, count + 1

    def unsettled(state: Any) -> Array:
        return (state[2] > tolerance) & (state[3] < MOST_ITERATIONS)

    start = _EP.sites(fixed[0]), (fixed[0], fixed[0]), jnp.array(jnp.inf), jnp.zeros(())
    sites, cavities, _, _ = lax.while_loop(unsettled, step, start)
    root = jnp.sqrt(sites.precision)
    gap, log_determinant = _whitened(_EP.system(correlation, root), root * (sites.location - mean))
    return _EP.log_scale(sites, *cavities) - 0.5 * (log_determinant + gap @ gap), sites

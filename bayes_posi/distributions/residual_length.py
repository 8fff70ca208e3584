"""What the residual's length says about sigma, given the selection."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import gammaln, logsumexp
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, any_problem_of, provenance_of
from bayes_posi.models.linear_model import LinearModel, one_variance_model

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(32)
_NEGLIGIBLE = 40.0  # a fall of the log density


class Residual(NamedTuple):
    """The full model's residual if `is_full`, which needs no assumption; else the selected's."""

    vector: Floats
    freedom: int
    is_full: bool


class ResidualLength(NamedTuple):
    """sigma times a chi variable, which the selection keeps between `lowest` and `highest`."""

    length: Any
    freedom: Any
    lowest: Any = np.float64(0.0)
    highest: Any = np.float64(np.inf)

    def log_density(self, sigma: Array) -> Array:
        unit = self.length / sigma
        return log_chi(jnp.log(unit), self.freedom) - jnp.log(self.length) - self._log_mass(sigma)

    def _log_mass(self, sigma: Array) -> Array:
        """The log mass of the interval, by quadrature each side of the peak, even far in a tail."""
        freedom, log_sigma = self.freedom, jnp.log(sigma)
        low, high = jnp.log(self.lowest), jnp.log(self.highest)
        fixed = lax.stop_gradient(log_sigma)
        peak = jnp.clip(fixed + 0.5 * jnp.log(freedom), low, high)
        square = jnp.exp(2 * (peak - fixed))
        steep, ratio = _NEGLIGIBLE / jnp.abs(freedom - square), _NEGLIGIBLE / square
        left = jnp.maximum(low, peak - jnp.minimum(steep, jnp.sqrt(ratio) + ratio))
        right = jnp.minimum(high, peak + jnp.minimum(steep, jnp.sqrt(ratio)))
        halves = jnp.stack([left - peak, right - peak])[:, None] / 2
        heights = log_chi(peak + halves * (1 + _NODES) - log_sigma, freedom)
        return logsumexp(heights + jnp.log(jnp.abs(halves) * _WEIGHTS))


def log_chi(log_value: Array, freedom: Any) -> Array:
    """The density of the logarithm of a chi variable."""
    constant = (1 - freedom / 2) * np.log(2) - gammaln(freedom / 2)
    return freedom * log_value - 0.5 * jnp.exp(2 * log_value) + constant


def require_sigma(selection: Selection) -> LinearModel:
    return one_variance_model(
        selection,
        "sigma is a parameter only of a linear model with independent noise of one variance. "
        "This selection is of another kind, or has other errors, so leave out sigma and its prior.",
    )


def residual_of(selection: Selection) -> Residual:
    problem, provenance = any_problem_of(selection), provenance_of(selection)
    design, y = require_sigma(selection).design, problem.statistic.centred
    if design.summarized and not design.summarized.has_residual:
        raise InputError("The summaries say nothing of sigma. Pass yty to lasso_from_summaries.")
    n, p = design.shape
    is_full, basis = (
        n - design.absorbed > 2 * p and not provenance.selector.scale_free,
        problem.target.basis,
    )
    if is_full:
        lengths = np.maximum(linalg.norm(design.X, axis=0), 1e-300)
        basis = linalg.orth(design.X / lengths, rcond=1e-10)
    vector, freedom = y - basis @ (y @ basis), design.dimension - basis.shape[1]
    if freedom < 1 or linalg.norm(vector) <= 1e-12 * linalg.norm(y):
        raise InputError(
            "The features fit y exactly, so no residual is left to learn sigma from. Check that "
            "the response is not among the features, or take sigma as known."
        )
    return Residual(vector, freedom, is_full)

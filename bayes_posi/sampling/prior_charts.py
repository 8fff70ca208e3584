"""Coordinates in which a posterior is roughly a standard normal: NUTS is not free of units."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.transforms import IdentityTransform
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi.distributions.adjusted_likelihood import Likelihood

_WIDE = 1.5  # a prior's spread, in standard errors, from which on the likelihood sets the shape
_NEAR = 2.5  # a constraint's distance, in standard errors
_BEND = 0.4


class Chart(NamedTuple):
    """A linear map, but for the coordinates with a `bend`, which grow as squares below `knee`."""

    origin: Any
    matrix: Any
    bend: Any
    knee: Any

    def __call__(self, unit: Array) -> tuple[Array, Array]:
        """The position, and the log Jacobian but for a constant."""
        beyond = jax.nn.softplus(self.knee - unit)
        slopes = 1 + self.bend * beyond * jax.nn.sigmoid(self.knee - unit)
        bent = unit - 0.5 * self.bend * beyond**2
        return self.origin + self.matrix @ bent, jnp.log(slopes).sum()


def coefficient_chart(prior: Distribution, draws: Floats | None, likelihood: Likelihood) -> Chart:
    """The coefficients' chart. A bend evens out the skew of a barely selected feature."""
    estimate, chance = likelihood.estimate, likelihood.chance
    errors, transform = linalg.norm(chance.root, axis=1), biject_to(prior.support)
    is_real = isinstance(getattr(transform, "base_transform", transform), IdentityTransform)
    if not is_real or (draws is not None and (_middle(draws)[1] < _WIDE * errors).any()):
        return plain_chart(prior, draws, estimate, errors)
    bend, knee, matrix = np.zeros(len(estimate)), np.zeros(len(estimate)), chance.root
    normals, depths = chance.inequalities(estimate)
    normals, depths = normals[depths < _NEAR], depths[depths < _NEAR]
    if count := len(normals):
        # A mean that moves along one normal presses the estimate against that constraint alone.
        scales = np.sqrt(np.diag(np.linalg.inv(normals @ normals.T)))
        matrix = chance.root @ np.hstack([normals.T * scales, linalg.null_space(normals)])
        bend[:count], knee[:count] = _BEND, -depths * scales
    return Chart(estimate, matrix, bend, knee)


def plain_chart(prior: Distribution, draws: Floats | None, estimate: Any, errors: Any) -> Chart:
    """A centre and a scale for each unconstrained coordinate: the prior's or the data's."""
    transform = biject_to(prior.support)
    shape = transform.inverse_shape(np.shape(estimate))
    origin, scales = np.zeros(shape), np.full(shape, np.inf)
    if draws is not None:
        origin, scales = _middle(transform.inv(draws))
        usable = np.isfinite(origin) & np.isfinite(scales) & (scales > 0)  # vague priors overflow
        origin, scales = np.where(usable, origin, 0.0), np.where(usable, scales, np.inf)
    if shape == np.shape(estimate):
        centre, slope = jax.jvp(transform.inv, (estimate,), (errors,))
        spread = np.abs(slope)
        sharper = np.isfinite(centre) & (spread > 0) & (spread < scales)
        origin, scales = np.where(sharper, centre, origin), np.where(sharper, spread, scales)
    scales = np.ravel(np.where(np.isfinite(scales), scales, 1.0))
    return Chart(np.ravel(origin), np.diag(scales), 0 * scales, 0 * scales)


@np.errstate(invalid="ignore")
def _middle(draws: Floats) -> tuple[Floats, Floats]:
    low, median, high = np.quantile(draws, [0.16, 0.5, 0.84], axis=0, method="nearest")
    return median, (high - low) / 2

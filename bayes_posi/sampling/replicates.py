"""Estimates as they might have come out, given the selection, under a prior and a posterior."""

import jax
import numpy as np
from jax import Array

from bayes_posi._support.arrays import Floats
from bayes_posi.distributions.adjusted_likelihood import Likelihood
from bayes_posi.distributions.event_quadrature import EventQuadrature
from bayes_posi.sampling.arviz_bridge import Groups
from bayes_posi.sampling.posterior_sampler import Fit, parameters

_COSTLY_DRAWS = 100  # from the prior, if the event must be asked about every point
_FARTHEST = 1e10  # in standard errors; beyond it, rounding would leave the event


def with_replicates(fit: Fit, key: Array) -> Groups:
    """The fit's groups, and the predictive ones."""
    groups, likelihood = dict(fit.groups), fit.likelihood
    chance, shape = likelihood.chance, groups["posterior"]["nu"].shape
    means, sigmas = parameters(groups["posterior"], likelihood)
    prior_means, prior_sigmas = means[:0], sigmas[:0]
    if "prior" in groups and _within_reach(likelihood, *parameters(groups["prior"], likelihood)):
        prior_means, prior_sigmas = parameters(groups["prior"], likelihood)
    scales, prior_scales = sigmas / likelihood.sigma, prior_sigmas / likelihood.sigma
    if isinstance(chance, EventQuadrature):
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
        rows = slice(_COSTLY_DRAWS if chance.normals and chance.normals.costly else None)
        after = chance.resample(means, scales, rng)
        before = chance.draw_directly(prior_means[rows], prior_scales[rows], rng)
    else:
        drawn = chance.draw(key, np.vstack([means, prior_means]), np.r_[scales, prior_scales])
        after, before = np.split(np.asarray(drawn), [len(means)])
        if chance.noise is not None:
            constant = float(chance.log_weight(likelihood.estimate))  # which NUTS had no need of
            groups["log_likelihood"] = {"estimate": groups["log_likelihood"]["estimate"] + constant}
    groups["posterior_predictive"] = {"estimate": after.reshape(shape)}
    if len(before):
        groups["prior_predictive"] = {"estimate": before[None]}
    return groups


@np.errstate(all="ignore")
def _within_reach(likelihood: Likelihood, means: Floats, sigmas: Floats) -> bool:
    scales = sigmas[:, None] / likelihood.sigma
    distances = (means - likelihood.estimate) @ likelihood.whitening.T / scales
    return bool(np.all((np.abs(distances) < _FARTHEST) & (scales < _FARTHEST)))

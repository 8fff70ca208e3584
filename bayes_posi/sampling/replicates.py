"""Estimates as they might have come out, given the selection, under a prior and a posterior."""

import numpy as np
from jax import Array

from bayes_posi._support.arrays import Floats
from bayes_posi.distributions.adjusted_likelihood import Likelihood
from bayes_posi.sampling.arviz_bridge import Groups
from bayes_posi.sampling.posterior_sampler import Fit, parameters

_FARTHEST = 1e10  # in standard errors; beyond it, rounding would leave the event


def with_replicates(fit: Fit, key: Array) -> Groups:
    """The fit's groups, and the predictive ones."""
    groups, likelihood = dict(fit.groups), fit.likelihood
    means, sigmas = parameters(groups["posterior"], likelihood)
    prior = means[:0], sigmas[:0]
    if "prior" in groups and _within_reach(likelihood, *parameters(groups["prior"], likelihood)):
        prior = parameters(groups["prior"], likelihood)
    after, before = likelihood.chance.replicates(
        key, (means, sigmas / likelihood.sigma), (prior[0], prior[1] / likelihood.sigma)
    )
    constant = likelihood.chance.observed_log_weight(likelihood.estimate)  # NUTS had no need of it
    groups["log_likelihood"] = {"estimate": groups["log_likelihood"]["estimate"] + constant}
    groups["posterior_predictive"] = {"estimate": after.reshape(groups["posterior"]["nu"].shape)}
    if len(before):
        groups["prior_predictive"] = {"estimate": before[None]}
    return groups


@np.errstate(all="ignore")
def _within_reach(likelihood: Likelihood, means: Floats, sigmas: Floats) -> bool:
    scales = sigmas[:, None] / likelihood.sigma
    distances = (means - likelihood.estimate) @ likelihood.whitening.T / scales
    return bool(np.all((np.abs(distances) < _FARTHEST) & (scales < _FARTHEST)))

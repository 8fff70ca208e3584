"""From draws of the selected coefficients to those of the model's other parts and its response."""

from collections.abc import Mapping

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.fitted import FittedModel
from bayes_posi.sampling.arviz_bridge import Groups

PRECISION = "sandwich_precision"
_OURS = ("nu", "sigma", PRECISION, "chain", "draw", "feature")
_PAIRS = {"posterior": "posterior_predictive", "prior": "prior_predictive"}
_MOST_VALUES = 2**25


def with_other_parameters(groups: Groups, fitted: FittedModel | None, seed: int) -> Groups:
    """With the intercept and the nuisances. One whose name is taken gets "model_" before it."""
    if fitted is None:
        return groups
    groups, rng = dict(groups), np.random.default_rng([1, seed])
    for name in (name for name in _PAIRS if name in groups):
        own, shape = groups[name], groups[name]["nu"].shape
        with np.errstate(all="ignore"):  # a vague prior overflows
            more = fitted.other_parameters(
                own["nu"].reshape(-1, shape[2]), _scales(own, fitted), rng
            )
        groups[name] = own | {
            "model_" * (key in own or key in _OURS) + key: v.reshape(*shape[:2], *v.shape[1:])
            for key, v in more.items()
        }
    return groups


def with_outcomes(groups: Groups, fitted: FittedModel | None, seed: int) -> Groups:
    """With a response for each replicate of the estimate. Of many rows, only some draws stay."""
    if fitted is None or not fitted.has_rows or "posterior_predictive" not in groups:
        return groups
    groups, rng = dict(groups), np.random.default_rng([2, seed])
    groups["observed_data"] = groups["observed_data"] | {
        k: v.copy() for k, v in fitted.outcome.items()
    }
    for source, name in ((source, name) for source, name in _PAIRS.items() if name in groups):
        shape = groups[name]["estimate"].shape[:2]  # a costly event replicates only the first draws
        scales = _scales(groups[source], fitted)[: shape[0] * shape[1]].reshape(shape)
        step = -(-scales.size * len(fitted.outcome["y"]) // _MOST_VALUES)
        estimates, scales = groups[name]["estimate"][:, ::step], scales[:, ::step]
        drawn = fitted.replicates(estimates.reshape(scales.size, -1), scales.ravel(), rng)
        groups[name] = {"estimate": estimates} | {
            k: v.reshape(*scales.shape, -1) for k, v in drawn.items()
        }
    return groups


def _scales(variables: Mapping[str, Floats], fitted: FittedModel) -> Floats:
    sigma = variables.get("sigma", fitted.sigma) / variables.get(PRECISION, 1.0) ** 0.5
    return np.broadcast_to(sigma / fitted.sigma, variables["nu"].shape[:2]).ravel()

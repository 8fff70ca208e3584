"""The selective maximum-likelihood estimate."""

from functools import lru_cache
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import optimize

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.distributions.adjusted_likelihood import Likelihood, approximate, condition_of
from bayes_posi.results.assemble import words_of

_MOST_REFITS = 3
_NEARBY = 256


def selective_mle(selection: Selection, *, given: str = "signs") -> pd.DataFrame:
    """The coefficients that maximize the selective likelihood, by feature.

    The columns are `estimate` and `standard_error`, from the observed information. For a feature
    that was barely selected, the estimate lies far on the other side of 0, with a large error.
    `given` is as for `posterior`.
    """
    given, words = condition_of(selection, given), words_of(selection)
    index = pd.Index(selection.selected, name=words.item)
    if not len(index):
        return pd.DataFrame(index=index, columns=["estimate", "standard_error"], dtype=float)
    rng = np.random.default_rng(0)  # a constant of the method
    with jax.enable_x64(True):
        approximation = approximate(selection, given)
        likelihood = approximation.likelihood
        for _ in range(_MOST_REFITS):
            estimate, root = _maximum(likelihood)
            nearby = estimate + 0.5 * rng.standard_normal((_NEARBY, len(index))) @ root.T
            at = nearby, np.full(_NEARBY, likelihood.sigma)
            if (
                not approximation.around
                or approximation.error(likelihood, *at) < approximation.limit
            ):
                errors = np.linalg.norm(root, axis=1)
                return pd.DataFrame({"estimate": estimate, "standard_error": errors}, index)
            likelihood = approximation.around(*at)
    raise InputError(
        "P(selection) could not be computed well enough near the selective likelihood's maximum. "
        f'Select fewer {words.item}s, use given="signs", or use bayes_posi.calibrated.'
    )


def _maximum(likelihood: Likelihood) -> tuple[Floats, Floats]:
    """Where it is, and a root of the inverse of the information there."""
    arrays, root = likelihood.arrays_only(), likelihood.chance.root

    @lru_cache(maxsize=1)
    def terms(*offset: float) -> Any:
        return jax.device_get(_loss_terms(np.array(offset), arrays))

    loss, slope, curvature = (lambda offset, k=k: terms(*offset)[k] for k in range(3))
    options = {"gtol": 1e-9, "max_trust_radius": 1e8}
    fit = optimize.minimize(
        loss, np.zeros(len(root)), method="trust-exact", jac=slope, hess=curvature, options=options
    )
    values, vectors = np.linalg.eigh(fit.hess)
    # The second is what a further Newton step would gain, in squared standard errors.
    if values.min() < 1e-10 or np.sum((fit.jac @ vectors) ** 2 / values) > 1e-2:
        raise InputError(
            "The selective likelihood has no maximum within reach: an estimate sits on the "
            "very edge of selection. Change the selection a little, or use bayes_posi.posterior."
        )
    return likelihood.estimate + root @ fit.x, root @ vectors / np.sqrt(values)


@jax.jit
def _loss_terms(offset: Any, likelihood: Likelihood) -> tuple[Any, Any, Any]:
    def loss(offset: Any) -> Any:
        return -likelihood(likelihood.estimate + likelihood.chance.root @ offset)

    return *jax.value_and_grad(loss)(offset), jax.hessian(loss)(offset)

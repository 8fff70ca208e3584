"""The law of the estimate given the selection, as a NumPyro distribution."""

from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.constraints import Constraint
from numpyro.distributions.transforms import Transform

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, require_selection, with_sigma
from bayes_posi.design.feature_names import by_name
from bayes_posi.distributions.adjusted_likelihood import (
    Approximation,
    Likelihood,
    approximate,
    condition_of,
)
from bayes_posi.distributions.geometry import require_float64
from bayes_posi.distributions.residual_length import require_sigma

# A model is run many times, and these can take seconds to make.
_KEPT: WeakKeyDictionary[Selection, dict[Any, Approximation]] = WeakKeyDictionary()


class SelectiveLikelihood(Distribution):
    """The law of `selection.estimate`, given the selection.

    It is a normal law cut to the event, and `log_prob` includes the normalizer, so the parameters
    can be latent: `numpyro.sample("estimate", law, obs=selection.estimate)`. `sample` is exact
    where rejection sampling succeeds, and else gives the end of a short Markov chain.

    Args:
        selection: From any selector.
        coefficients: The true values of what the estimate estimates, of shape (..., q).
        sigma: The noise standard deviation of a linear model; by default the selection's. If it
            is latent, add `numpyro.factor("residual", law.residual_log_prob())` to the model.
        given: "signs", or "active_set". After a lasso, that sums over the sign patterns, and takes
            the mean of y to lie in the selected features' span.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "coefficients": constraints.real_vector,
        "sigma": constraints.positive,
    }
    pytree_data_fields = ("coefficients", "sigma", "_likelihood", "_joint")

    def __init__(
        self,
        selection: Selection,
        coefficients: Any,
        *,
        sigma: Any = None,
        given: str = "signs",
        validate_args: bool | None = None,
    ) -> None:
        size = len(require_selection(selection).selected)
        require_float64()
        given, is_drawn = condition_of(selection, given), isinstance(coefficients, Array)
        if not isinstance(coefficients, jax.core.Tracer):
            coefficients = checks.finite_array(
                "coefficients", by_name("coefficients", coefficients, selection.selected)
            )
        if coefficients.shape[-1:] != (size,):
            raise InputError(
                f"The coefficients need one value for each of the {size} selected features; "
                f"got shape {coefficients.shape}."
            )
        free = isinstance(sigma, Array) or np.ndim(sigma) > 0
        if sigma is not None and not isinstance(sigma, jax.core.Tracer):
            checks.positive("sigma", float(np.min(checks.finite_array("sigma", sigma))))
        found = _kept(selection, given, None if free else sigma, free_sigma=free)
        self._likelihood, self._joint = found.likelihood, None
        if free:
            joint = _kept(selection, given, None, free_sigma=True, with_residual=True)
            self._joint = joint.likelihood.arrays_only()
        elif not is_drawn and found.around is not None:
            means = coefficients.reshape(-1, size)
            at = means, np.full(len(means), found.likelihood.sigma)
            if found.error(found.likelihood, *at) > found.limit / 4:
                self._likelihood = found.around(*at)
        self.coefficients = jnp.asarray(coefficients)
        self.sigma = jnp.asarray(sigma if free else found.likelihood.sigma, float)
        batch_shape = jnp.broadcast_shapes(coefficients.shape[:-1], self.sigma.shape)
        super().__init__(batch_shape, (size,), validate_args=validate_args)

    @constraints.dependent_property(is_discrete=False, event_dim=1)
    def support(self) -> Constraint:
        return _Selected(self._likelihood)

    def log_prob(self, value: Array) -> Array:
        likelihood, value = self._likelihood, jnp.asarray(value)
        normal = likelihood.log_normal(value - self.coefficients, self.sigma)
        return normal + likelihood.chance.log_weight(value) - self.log_selection_probability()

    def log_selection_probability(self) -> Array:
        """log P(selection) under these coefficients, which can be differentiated.

        A model of y itself allows for the selection with
        `numpyro.factor("selection", -law.log_selection_probability())`. That takes the selection
        to have been made on the estimate's normal law. A factor that does not depend on the
        coefficients, such as the chance that the other features stay out, is left out.

        If the model has a free variance, pass what it implies as `sigma`. At a fixed one the factor
        can outgrow the likelihood, and send the coefficients far to the other side of 0.
        """
        log_chances = _log_chances(self._likelihood.arrays_only(), *self._rows(()))
        return log_chances.reshape(self.batch_shape)

    def residual_log_prob(self) -> Array:
        """What the observed residual's length adds to `log_prob(selection.estimate)`.

        It is what tells of sigma. With no more than twice as many rows as features, it takes the
        selected model to hold.
        """
        if self._joint is None:
            raise InputError("The residual matters only if sigma is latent. Pass such a sigma.")
        both = (self._joint, self._likelihood.arrays_only())
        joint, alone = (_log_likelihoods(each, *self._rows(())) for each in both)
        return (joint - alone).reshape(self.batch_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        likelihood, (means, sigmas) = self._likelihood, self._rows(sample_shape)
        drawn = likelihood.chance.draw(key, *lax.stop_gradient((means, sigmas / likelihood.sigma)))
        return drawn.reshape(self.shape(sample_shape))

    def _rows(self, sample_shape: tuple[int, ...]) -> tuple[Array, Array]:
        shape = self.shape(sample_shape)
        sigmas = jnp.broadcast_to(self.sigma, shape[:-1]).ravel()
        return jnp.broadcast_to(self.coefficients, shape).reshape(len(sigmas), shape[-1]), sigmas


def _kept(selection: Selection, given: str, sigma: Any, **options: bool) -> Approximation:
    known, sigma = _KEPT.setdefault(selection, {}), sigma and float(sigma)
    if (key := (given, sigma, *options.items())) not in known:
        if sigma is not None:
            require_sigma(selection)
            selection = with_sigma(selection, sigma, "given")
        known[key] = approximate(selection, given, **options)
    return known[key]


@jax.jit
def _log_chances(likelihood: Likelihood, means: Array, sigmas: Array) -> Array:
    scales = sigmas / likelihood.sigma
    return lax.map(lambda row: likelihood.chance.log_chance(*row), (means, scales))


@jax.jit
def _log_likelihoods(likelihood: Likelihood, means: Array, sigmas: Array) -> Array:
    return lax.map(lambda row: likelihood(*row), (means, sigmas))


class _Selected(Constraint):
    """The estimates with which the selection can happen."""

    event_dim = 1

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood

    def __call__(self, value: Array) -> Array:
        value = jnp.asarray(value)
        return (self.likelihood.chance.log_weight(value) > -jnp.inf) & jnp.isfinite(value).all(-1)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.broadcast_to(self.likelihood.estimate, jnp.shape(prototype))

    def eq(self, other: object, static: bool = False) -> bool:
        return isinstance(other, _Selected) and other.likelihood is self.likelihood

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        return (self.likelihood,), (("likelihood",), {})


@biject_to.register(_Selected)
def _transform_to(support: _Selected) -> Transform:
    if (transform := support.likelihood.chance.bijection(support.likelihood.estimate)) is None:
        raise InputError(
            "No smooth map covers the estimates that give this selection. Observe the site, with "
            "obs=selection.estimate, or draw it with numpyro.infer.Predictive."
        )
    return transform

"""The law of the augmented lasso estimator on one active set."""

from traceback import walk_stack
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.stats import norm
from numpyro.distributions import Distribution, constraints
from numpyro.infer.util import potential_energy
from scipy.optimize import lsq_linear

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection
from bayes_posi.distributions.constraints import FeasibleSet, geometry_in
from bayes_posi.kernels.algorithm3 import Target
from bayes_posi.kernels.crossing import Crossings, crossings_of
from bayes_posi.kernels.transitions import EACH_OWN_MEAN, Chain, MHTransition, tuning_rate
from bayes_posi.models.lasso_conditions import lasso_of

_WARMUP = 120
_SWEEPS = 240


class AugmentedEstimator(Distribution):
    """Min and Zhou's pi(theta | A), when y is normal with mean `plug_in_mean`.

    theta = (b_A, s_I) is laid out as in `FeasibleSet`. `log_prob` is the joint density of their
    Theorem 2 in the free coordinates, so it integrates to the probability of the selection and
    not to 1. That constant depends on the mean: to randomize the mean, pass a batch of means, or
    name its site in a kernel's `cut`. A latent mean or sigma would be tilted towards the
    selection, so `log_prob` refuses a gradient in them. Each draw of `sample` is the end of its own
    short run of `AugmentedMH`, with no check of convergence.

    Args:
        selection: The fitted lasso.
        plug_in_mean: The mean of y, of shape (..., n), in the original units. By default the
            least-squares fit on the selected features.
        sigma: The noise standard deviation; by default the selection's.
        given: "active_set", or "signs" to condition on the observed signs too.
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "plug_in_mean": constraints.real_vector,
        "sigma": constraints.positive,
    }
    pytree_data_fields = ("plug_in_mean", "sigma", "_support", "_groups")

    def __init__(
        self,
        selection: Selection,
        plug_in_mean: Any = None,
        *,
        sigma: Any = None,
        given: str = "active_set",
        validate_args: bool | None = None,
    ) -> None:
        self._support = FeasibleSet(selection, given=given)
        event = lasso_of(selection)
        n, p = event.design.X.shape
        if plug_in_mean is None:
            plug_in_mean = event.response - event.residual
        if not isinstance(plug_in_mean, jax.core.Tracer):
            plug_in_mean = checks.finite_array("plug_in_mean", plug_in_mean)
        if plug_in_mean.shape[-1:] != (n,):
            raise InputError(
                f"plug_in_mean is a mean of y, so its last axis must have length {n}; "
                f"got shape {plug_in_mean.shape}."
            )
        if not isinstance(sigma, jax.core.Tracer):
            sigma = selection.sigma if sigma is None else checks.positive("sigma", sigma)
        self._groups = crossings_of(selection, given)
        self.plug_in_mean = jnp.asarray(plug_in_mean)
        self.sigma = jnp.asarray(sigma)
        super().__init__(plug_in_mean.shape[:-1], (p,), validate_args=validate_args)

    @property
    def support(self) -> FeasibleSet:
        return self._support

    @property
    def observed(self) -> Array:
        """The theta of the observed response."""
        return self._support.feasible_like(jnp.empty(self.event_shape))

    def log_prob(self, value: Array) -> Array:
        _not_latent((self.plug_in_mean, self.sigma))
        active, residual = self._deviations(value)
        density = (
            norm.logpdf(active, scale=self.sigma).sum(axis=-1)
            + norm.logpdf(residual, scale=self.sigma).sum(axis=-1)
            + geometry_in(self._support).log_jacobian
        )
        return jnp.where(self._support(value), density, -jnp.inf)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        means = jnp.broadcast_to(self.plug_in_mean, sample_shape + self.plug_in_mean.shape)
        target = Target.at(
            geometry_in(self._support), self.sigma, means.reshape(-1, means.shape[-1])
        )
        ends = _chain_ends(key, self.observed, lax.stop_gradient(target), self._groups)
        return ends.reshape(self.shape(sample_shape))

    def to_response(self, theta: Array, key: Array | None = None) -> Array:
        """The response y* whose augmented estimator is theta (Theorem 4).

        The lasso cannot see the part of y along the intercept or outside the span of X. That part
        is the plug-in mean's; with a `key` it also gets its noise, which gives y* its full law.
        """
        geometry = geometry_in(self._support)
        active, residual = self._deviations(theta)
        noise = jnp.zeros((*active.shape[:-1], self.plug_in_mean.shape[-1]))
        if key is not None:
            noise = self.sigma * jax.random.normal(key, noise.shape)
        return (
            self.plug_in_mean
            + noise
            + (active - noise @ geometry.active_basis) @ geometry.active_basis.T
            + (residual - noise @ geometry.residual_basis) @ geometry.residual_basis.T
        )

    def to_estimate(self, theta: Array) -> Array:
        """Least squares of y* on the selected features, their (3.10)."""
        geometry = geometry_in(self._support)
        coordinates = geometry.active_coordinates(geometry.split(jnp.asarray(theta))[0])
        return coordinates @ jnp.linalg.inv(geometry.triangle).T

    def from_response(self, y: Any) -> Floats:
        """The theta of a response, or of a stack of them. It cannot be used under `jax.jit`.

        Raises:
            InputError: If the lasso does not make the same selection on `y`.
        """
        geometry = jax.device_get(geometry_in(self._support))
        y = checks.finite_array("y", y)
        n = len(geometry.active_basis)
        if y.shape[-1:] != (n,):
            raise InputError(f"The last axis of y must have length {n}; got shape {y.shape}.")
        active = y @ geometry.active_basis
        signs = np.ones_like(active)
        shift = geometry.shift[:, geometry.penalized]
        if shift.size:
            scale = np.abs(shift).max()
            for index in np.ndindex(active.shape[:-1]):
                # The dual of the lasso on the selected features is a least-squares fit in a cube.
                dual = lsq_linear(shift / scale, active[index] / scale, (-1, 1), method="bvls").x
                signs[index][geometry.penalized] = np.where(dual < 0, -1, 1)
        coef = (active - signs @ geometry.shift.T) @ np.linalg.inv(geometry.triangle).T
        residual = y @ geometry.residual_basis
        subgradient = residual @ geometry.loadings.T + signs @ geometry.sign_loadings.T
        theta = np.concatenate([coef, subgradient], axis=-1)
        if (coef * signs)[..., geometry.penalized].min(initial=1) <= 0 or not np.all(
            self._support(jnp.asarray(theta))
        ):
            raise InputError(
                f"The lasso does not give the same {self._support.given.replace('_', ' ')} on "
                "this y, so it has no theta here. Call bayes_posi.lasso to see what it selects."
            )
        return theta

    def _deviations(self, theta: Array) -> tuple[Array, Array]:
        """The coordinates of y* minus its mean, on the active and the residual basis."""
        geometry = geometry_in(self._support)
        coef, subgradient = geometry.split(jnp.asarray(theta))
        return (
            geometry.active_coordinates(coef) - self.plug_in_mean @ geometry.active_basis,
            geometry.residual_coordinates(coef, subgradient)
            - self.plug_in_mean @ geometry.residual_basis,
        )


def groups_of(law: AugmentedEstimator) -> Crossings | None:
    """The flips to try; None if the signs are held."""
    return jax.tree.map(jnp.asarray, law._groups)


@jax.custom_jvp
def _not_latent(parameters: tuple[Array, Array]) -> tuple[Array, Array]:
    return parameters


@_not_latent.defjvp
def _refuse_gradient(values: Any, tangents: Any) -> Any:
    """A user may differentiate the density. Only a sampler of NumPyro's is refused."""
    if all(frame.f_code is not potential_energy.__code__ for frame, _ in walk_stack(None)):
        return values[0], tangents[0]
    raise InputError(
        "The plug-in mean or sigma of an AugmentedEstimator is latent. Its density leaves out "
        "P(selection), so sampling them jointly would tilt them towards the selection. To "
        "randomize them, run bayes_posi.AugmentedMH(model, cut=[their sites]). To infer them, "
        "observe a bayes_posi.SelectiveLikelihood."
    )


@jax.jit
def _chain_ends(key: Array, theta: Array, targets: Target, groups: Crossings | None) -> Array:
    transition = MHTransition()

    def run(key: Array, target: Target) -> Array:
        def sweep(number: Array, chain: Chain) -> Chain:
            rate = tuning_rate(number, _WARMUP)
            return transition.step(jax.random.fold_in(key, number), chain, target, groups, rate)

        start = transition.start(theta, target.geometry, target.sigma)
        return lax.fori_loop(0, _SWEEPS, sweep, start).theta

    keys = jax.random.split(key, len(targets.active_mean))
    return jax.vmap(run, (0, EACH_OWN_MEAN))(keys, targets)

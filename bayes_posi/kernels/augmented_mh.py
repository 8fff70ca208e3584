"""Algorithm 3 as a NumPyro kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.infer.mcmc import MCMCKernel
from numpyro.util import is_prng_key

from bayes_posi.distributions.augmented import AugmentedEstimator
from bayes_posi.distributions.geometry import require_float64, signs_of
from bayes_posi.errors import InputError
from bayes_posi.kernels.algorithm3 import Target
from bayes_posi.kernels.crossing import crossing_groups
from bayes_posi.kernels.mh_step import Chain, mh_step, start_chain, tuning_rate


class AugmentedMHState(NamedTuple):
    i: Array
    z: dict[str, Array]
    rng_key: Array
    step_sizes: Array
    accept_prob: Array
    crossings: Array


class AugmentedMH(MCMCKernel):
    """Min and Zhou's Algorithm 3, with tuned steps and an exact move between sign patterns.

    Run it with `numpyro.infer.MCMC`. A batch of plug-in means gives one independent chain for
    each. The extra fields are "accept_prob", "crossings" (a running count) and "step_sizes".

    Args:
        model: A NumPyro model whose one sample site has an `AugmentedEstimator`. Its
            deterministic sites are recorded too.
    """

    def __init__(self, model: Callable[..., Any]) -> None:
        if not callable(model) or isinstance(model, AugmentedEstimator):
            raise InputError(
                "AugmentedMH takes a model, such as "
                'lambda: numpyro.sample("theta", AugmentedEstimator(selection)).'
            )
        self._model = model
        self._num_warmup = 0
        self._groups: Any = None

    @property
    def model(self) -> Callable[..., Any]:
        return self._model

    @property
    def sample_field(self) -> str:
        return "z"

    def get_diagnostics_str(self, state: AugmentedMHState) -> str:
        return f"acc. prob={state.accept_prob.mean():.2f}, crossings={state.crossings.sum()}"

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: dict[str, Array] | None = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> AugmentedMHState:
        require_float64()
        self._num_warmup = num_warmup
        with jax.ensure_compile_time_eval():
            name, law = self._site(model_args, model_kwargs)
            geometry = law.support._geometry
            self._groups = None
            if law.support.given == "active_set" and geometry.penalized.any():
                signs = signs_of(geometry.split(law.observed)[0])
                self._groups = crossing_groups(geometry, signs, law.sigma)
        chains = () if is_prng_key(rng_key) else rng_key.shape[:1]
        theta = law.observed if init_params is None else jnp.asarray(init_params[name])
        if not isinstance(theta, jax.core.Tracer) and not jnp.all(law.support(theta)):
            raise InputError(
                f"init_params[{name!r}] is outside the feasible set. Leave it out to start at the "
                "observed theta, or make it with AugmentedEstimator.from_response."
            )
        shape = chains + law.batch_shape
        chain = start_chain(law.observed, geometry, law.sigma)
        chain = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, shape + leaf.shape), chain)
        z = {name: jnp.broadcast_to(theta, chain.theta.shape)}
        return AugmentedMHState(jnp.zeros(chains, dtype=int), z, rng_key, *chain[1:])

    def sample(
        self, state: AugmentedMHState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any]
    ) -> AugmentedMHState:
        name, law = self._site(model_args, model_kwargs)
        geometry = law.support._geometry

        def step_one(key: Array, chain: Chain, mean: Array, rate: Array) -> Chain:
            means = mean @ geometry.active_basis, mean @ geometry.residual_basis
            return mh_step(key, chain, Target(geometry, law.sigma, *means), self._groups, rate)

        def step_batch(state: AugmentedMHState) -> AugmentedMHState:
            step = step_one
            for _ in law.batch_shape:
                step = jax.vmap(step, in_axes=(0, 0, 0, None))
            next_key, key = jax.random.split(state.rng_key)
            chain = step(
                jax.random.split(key, law.batch_shape),
                Chain(state.z[name], state.step_sizes, state.accept_prob, state.crossings),
                law.plug_in_mean,
                tuning_rate(state.i, self._num_warmup),
            )
            return AugmentedMHState(state.i + 1, {name: chain.theta}, next_key, *chain[1:])

        # NumPyro's vectorized chains arrive as one batched state.
        return jax.vmap(step_batch)(state) if state.i.ndim else step_batch(state)

    def postprocess_fn(
        self, model_args: tuple[Any, ...], model_kwargs: dict[str, Any]
    ) -> Callable[[dict[str, Array]], dict[str, Array]]:
        def add_deterministic(z: dict[str, Array]) -> dict[str, Array]:
            model = handlers.substitute(self._model, data=z)
            trace = handlers.trace(model).get_trace(*model_args, **model_kwargs)
            return z | {k: v["value"] for k, v in trace.items() if v["type"] == "deterministic"}

        return add_deterministic

    def _site(
        self, model_args: tuple[Any, ...], model_kwargs: dict[str, Any] | None
    ) -> tuple[str, AugmentedEstimator]:
        found: list[tuple[str, AugmentedEstimator]] = []

        def stand_in(site: dict[str, Any]) -> Array | None:
            if site["type"] != "sample":
                return None
            law = site["fn"]
            plain = isinstance(law, AugmentedEstimator) and not site["is_observed"]
            if found or not plain or site["cond_indep_stack"] or site["scale"] is not None:
                raise InputError(
                    f"AugmentedMH cannot sample the site {site['name']!r}. It needs a model with "
                    "just one sample site: an unobserved AugmentedEstimator, outside any plate. "
                    "Draw the plug-in means beforehand, and pass them to it as a batch."
                )
            found.append((site["name"], law))
            return jnp.broadcast_to(law.observed, law.shape())

        handlers.substitute(self._model, substitute_fn=stand_in)(*model_args, **model_kwargs or {})
        if not found:
            raise InputError("The model has no sample site with an AugmentedEstimator. Add one.")
        return found[0]

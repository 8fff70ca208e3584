"""The transitions on the augmented estimator as NumPyro kernels."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, constraints
from numpyro.infer.mcmc import MCMCKernel
from numpyro.primitives import Messenger
from numpyro.util import is_prng_key

from bayes_posi._support import checks
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.distributions.constraints import geometry_in
from bayes_posi.distributions.geometry import require_float64
from bayes_posi.kernels.algorithm3 import Target
from bayes_posi.kernels.augmented_law import AugmentedEstimator, groups_of
from bayes_posi.kernels.transitions import (
    Chain,
    MHTransition,
    NUTSTransition,
    Transition,
    tuning_rate,
)


@dataclass(frozen=True)
class CutModel:
    """A user's model, seen as: sites drawn once, the augmented estimator, and what follows."""

    model: Callable[..., Any]
    cut: Collection[str]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]

    def run(
        self, key: Array, fixed: dict[str, Array]
    ) -> tuple[str, AugmentedEstimator, dict[str, Array]]:
        """The name and the law of theta's site, and every site's value.

        Sites that `fixed` leaves open are drawn, but for theta, which starts at the observed one.
        """
        found: list[tuple[str, AugmentedEstimator]] = []

        def value_of(site: dict[str, Any]) -> Array | None:
            if site["type"] != "sample":
                return None
            name, law = site["name"], site["fn"]
            is_theta = isinstance(getattr(law, "base_dist", law), AugmentedEstimator)
            self._check(site, is_theta, after_theta=bool(found))
            if not is_theta:
                return fixed.get(name)
            found.append((name, law))
            return fixed.get(name, jnp.broadcast_to(law.observed, law.shape()))

        model = handlers.substitute(handlers.seed(self.model, key), substitute_fn=value_of)
        trace = handlers.trace(model).get_trace(*self.args, **self.kwargs)
        if not found:
            raise InputError("The model has no sample site with an AugmentedEstimator. Add one.")
        if unknown := [name for name in self.cut if name not in trace]:
            raise InputError(f"cut names {listing(unknown)}, but the sites are {listing(trace)}.")
        recorded = ("sample", "deterministic")
        values = {k: jnp.asarray(v["value"]) for k, v in trace.items() if v["type"] in recorded}
        return *found[0], values

    def _check(self, site: dict[str, Any], is_theta: bool, after_theta: bool) -> None:
        name = site["name"]
        if site["is_observed"] or site["scale"] is not None:
            cause = "Observed, scaled and factor sites would change the law of theta. Remove it."
        elif is_theta and after_theta:
            cause = "A model may have only one AugmentedEstimator; give it a batch of means."
        elif is_theta and not isinstance(site["fn"], AugmentedEstimator):
            cause = "In a plate, give the AugmentedEstimator one plug-in mean for each member."
        elif name in self.cut and (is_theta or after_theta):
            cause = "Only sites that come before the AugmentedEstimator can be in cut."
        elif name not in self.cut and not (is_theta or after_theta):
            cause = (
                f"Sampled jointly, it would be tilted towards the selection. Pass cut=[{name!r}] "
                "to draw it once for each chain, and run many chains."
            )
        else:
            return
        raise InputError(f"The kernel cannot sample the site {name!r}. {cause}")


class Inspectable(Messenger):
    """A model with the same draws and densities, in which theta claims all of space as its support.

    ArviZ runs a model to name its dimensions. It maps each draw to unconstrained space and back,
    which no map can do for the separate pieces of a feasible set.
    """

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True):
            return super().__call__(*args, **kwargs)

    def process_message(self, site: dict[str, Any]) -> None:
        if site["type"] == "sample" and isinstance(site["fn"], AugmentedEstimator):
            site["fn"] = _Unconstrained(site["fn"])


class _Unconstrained(Distribution):
    support = constraints.real_vector
    pytree_data_fields = ("law",)

    def __init__(self, law: AugmentedEstimator) -> None:
        self.law = law
        super().__init__(law.batch_shape, law.event_shape)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.law.sample(key, sample_shape)

    def log_prob(self, value: Array) -> Array:
        return self.law.log_prob(value)


class AugmentedState(NamedTuple):
    i: Array
    z: dict[str, Array]
    rng_key: Array
    diverging: Array
    step_sizes: Array
    accept_prob: Array
    crossings: Array
    divergences: Array


class _AugmentedKernel(MCMCKernel):
    def __init__(
        self, model: Callable[..., Any], cut: Sequence[str], transition: Transition
    ) -> None:
        if not callable(model) or isinstance(model, AugmentedEstimator):
            raise InputError(
                f"{type(self).__name__} takes a model, such as "
                'lambda: numpyro.sample("theta", AugmentedEstimator(selection)).'
            )
        self._model = model
        self._cut = (cut,) if isinstance(cut, str) else tuple(cut)
        self._transition = transition
        self._num_warmup = 0

    @property
    def model(self) -> Callable[..., Any]:
        """The model, in the form that ArviZ needs to find the names of its dimensions."""
        return Inspectable(self._model)

    @property
    def sample_field(self) -> str:
        return "z"

    @property
    def default_fields(self) -> tuple[str, ...]:
        return ("z", "diverging")

    def get_diagnostics_str(self, state: AugmentedState) -> str:
        return f"acc. prob={state.accept_prob.mean():.2f}, crossings={state.crossings.sum()}"

    def init(
        self,
        rng_key: Array,
        num_warmup: int,
        init_params: dict[str, Array] | None = None,
        model_args: tuple[Any, ...] = (),
        model_kwargs: dict[str, Any] | None = None,
    ) -> AugmentedState:
        require_float64()
        model = CutModel(self._model, self._cut, model_args, model_kwargs or {})
        self._num_warmup = num_warmup
        name, law, _ = model.run(jax.random.key(0), {})
        geometry = geometry_in(law.support)
        theta = jnp.asarray((init_params or {}).get(name, law.observed))
        feasible = name not in (init_params or {}) or jnp.all(law.support(theta))
        if not isinstance(feasible, jax.core.Tracer) and not feasible:
            raise InputError(
                f"init_params[{name!r}] is outside the feasible set. Leave it out to start at the "
                "observed theta, or make it with AugmentedEstimator.from_response."
            )

        def start(key: Array, theta: Array) -> AugmentedState:
            next_key, key = jax.random.split(key)
            _, law, values = model.run(key, {name: theta})
            chain = self._transition.start(law.observed, geometry, law.sigma)
            chain = jax.tree.map(lambda x: jnp.broadcast_to(x, law.batch_shape + x.shape), chain)
            return AugmentedState(jnp.array(0), values, next_key, jnp.array(False), *chain[1:])

        if is_prng_key(rng_key):
            return start(rng_key, jnp.broadcast_to(theta, law.shape()))
        return jax.vmap(start)(rng_key, jnp.broadcast_to(theta, (len(rng_key), *law.shape())))

    def sample(
        self, state: AugmentedState, model_args: tuple[Any, ...], model_kwargs: dict[str, Any]
    ) -> AugmentedState:
        model = CutModel(self._model, self._cut, model_args, model_kwargs or {})

        def advance(state: AugmentedState) -> AugmentedState:
            next_key, step_key, model_key = jax.random.split(state.rng_key, 3)
            held = {name: state.z[name] for name in self._cut}
            name, law, _ = model.run(model_key, held)
            geometry, rate = geometry_in(law.support), tuning_rate(state.i, self._num_warmup)

            def step(key: Array, chain: Chain, mean: Array) -> Chain:
                target = Target.at(geometry, law.sigma, mean)
                return self._transition.step(key, chain, target, groups_of(law), rate)

            for _ in law.batch_shape:
                step = jax.vmap(step)
            keys = jax.random.split(step_key, law.batch_shape)
            chain = step(keys, Chain(state.z[name], *state[4:]), law.plug_in_mean)
            values = model.run(model_key, held | {name: chain.theta})[2]
            diverging = jnp.any(chain.divergences > state.divergences)
            return AugmentedState(state.i + 1, values, next_key, diverging, *chain[1:])

        # NumPyro's vectorized chains arrive as one batched state.
        return jax.vmap(advance)(state) if state.i.ndim else advance(state)


class AugmentedMH(_AugmentedKernel):
    """Min and Zhou's Algorithm 3, with tuned steps and an exact move between sign patterns.

    Run it with `numpyro.infer.MCMC`. A batch of plug-in means gives one independent chain for
    each. The extra fields are "accept_prob", "step_sizes", "diverging", and the running counts
    "crossings" and "divergences".

    Args:
        model: A NumPyro model with one `AugmentedEstimator` site and no observed site. Sample
            sites after it are drawn afresh at each step, and deterministic ones are recorded.
        cut: The sample sites before it, such as the plug-in mean. Each chain draws them once from
            their own law and keeps them, so the selection does not feed back into them.
        added_moves: False leaves the published algorithm, which seldom changes a sign at p > n.
    """

    def __init__(
        self, model: Callable[..., Any], *, cut: Sequence[str] = (), added_moves: bool = True
    ) -> None:
        super().__init__(model, cut, MHTransition(checks.flag("added_moves", added_moves)))


class AugmentedNUTS(_AugmentedKernel):
    """NUTS within a sign pattern, with an exact move between patterns beside it.

    `model`, `cut` and the extra fields are as for `AugmentedMH`. With `given="signs"` and no cut,
    NumPyro's own `NUTS` serves as well.
    """

    def __init__(self, model: Callable[..., Any], *, cut: Sequence[str] = ()) -> None:
        super().__init__(model, cut, NUTSTransition())

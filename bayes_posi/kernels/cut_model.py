"""A user's model, seen as: sites drawn once, then the augmented estimator, then what follows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, constraints
from numpyro.primitives import Messenger

from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.kernels.augmented_law import AugmentedEstimator


@dataclass(frozen=True)
class CutModel:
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

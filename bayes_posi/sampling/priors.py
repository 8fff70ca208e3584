"""A user's prior, as a NumPyro distribution or a model, and coordinates in which to sample it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, MaskedDistribution, biject_to
from numpyro.distributions.transforms import IdentityTransform
from numpyro.infer import init_to_median
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.distributions.adjusted_likelihood import Likelihood
from bayes_posi.sampling.whole_model import PRECISION

OURS = "bayes_posi:"  # begins the names of the sites that we add to a user's model

Model = Callable[[], Array]
Dimensions = dict[str, list[str]]

_DRAWS = 1000
_OF_DRAWS = "it names a dimension of the draws"
_RESERVED = {
    "nu": "it names the coefficients, and the model returns something else",
    "sigma": "it would not reach the likelihood; an unknown noise level goes in sigma_prior",
    PRECISION: "it names the unknown factor on robust errors",
    "estimate": "it names the observed estimate",
    **dict.fromkeys(("chain", "draw", "feature", "sample", "group"), _OF_DRAWS),
}
_WIDE = 1.5  # a prior's spread, in standard errors, from which on the likelihood sets the shape
_NEAR = 2.5  # a constraint's distance, in standard errors
_BEND = 0.4


def is_stock(prior: Distribution) -> bool:
    """Whether it is made of NumPyro's own classes, whose behaviour rests on their arrays alone."""

    def stock(structure: Any) -> bool:
        kind = (structure.node_data() or (tuple,))[0]
        known = kind.__module__.partition(".")[0] in ("numpyro", "builtins")
        return known and all(map(stock, structure.children()))

    return stock(jax.tree.structure(prior))


def sites_of(trace: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    return ((k, site) for k, site in trace.items() if site["type"] in ("sample", "deterministic"))


def stored_name(name: str) -> str:
    """NumPyro's scopes join names with a slash, which netCDF and xarray take for a path."""
    return name.replace("/", ".")


def checked_dimensions(model: Model, size: int) -> Dimensions:
    """The name of each axis of each site. It refuses a model that would be misread."""
    found: Dimensions = {}
    jax.eval_shape(lambda: found.update(_inspect(model, size)))  # which compiles nothing
    return found


def draws_of(prior: Distribution | Model, key: Array) -> dict[str, np.ndarray] | None:
    """Every site, and the value itself as "nu". None if the prior cannot be drawn from."""

    def run(key: Array) -> dict[str, Array]:
        with handlers.trace() as trace:
            nu = handlers.seed(prior, key)()
        if not all(_is_drawn(site) for site in trace.values() if site["type"] == "sample"):
            raise NotImplementedError
        return {stored_name(name): site["value"] for name, site in sites_of(trace)} | {"nu": nu}

    try:
        if not isinstance(prior, Distribution):
            return jax.device_get(jax.jit(jax.vmap(run))(jax.random.split(key, _DRAWS)))
        if isinstance(prior, MaskedDistribution):
            return None
        return {"nu": np.asarray(prior.sample(key, (_DRAWS,)))}
    except NotImplementedError:
        return None


def _is_drawn(site: dict[str, Any]) -> bool:
    """Whether its density is that of its draws."""
    masked = isinstance(site["fn"], MaskedDistribution)
    return not (site["is_observed"] or masked or site["scale"] is not None)


def _inspect(model: Model, size: int) -> Dimensions:
    with handlers.trace() as trace:
        nu = handlers.substitute(handlers.seed(model, 0), substitute_fn=init_to_median)()
    if not isinstance(nu, jax.Array | np.ndarray) or nu.shape != (size,):
        raise InputError(
            f"The prior must return the {size} selected coefficients as one array; "
            f"got {getattr(nu, 'shape', type(nu).__name__)}."
        )
    dimensions, taken = {}, {*_RESERVED, *map(stored_name, dict(sites_of(trace)))}
    for name, site in sites_of(trace):
        is_nu = name == "nu" and site["value"] is nu
        if (name in _RESERVED and not is_nu) or name.startswith(OURS):
            cause = _RESERVED.get(name, "names that begin so are ours")
            raise InputError(f"The prior cannot have a site named {name!r}: {cause}. Rename it.")
        if site["type"] == "sample" and not site["is_observed"] and site["fn"].is_discrete:
            raise InputError(
                f"The prior's site {name!r} is discrete, and NUTS cannot move it. Sum it out, "
                "with numpyro.distributions.MixtureGeneral, or use a continuous prior."
            )
        shape, name = np.shape(site["value"]), stored_name(name)
        batch = len(shape) - (site["fn"].event_dim if site["type"] == "sample" else 0)
        axes = [f"{name}_dim_{k}" for k in range(len(shape))]
        for plate in site["cond_indep_stack"]:
            label, axis = stored_name(plate.name), batch + plate.dim
            usable = plate.size == size if label == "feature" else label not in taken
            if usable and axis >= 0 and shape[axis] == plate.size:
                axes[axis] = label
        dimensions[name] = ["feature"] if is_nu else axes
    return dimensions


class Chart(NamedTuple):
    """Coordinates in which a posterior is roughly a standard normal: NUTS is not free of units.

    The map is linear, but for the coordinates with a `bend`, which grow as squares below `knee`.
    """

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

"""NUTS on a prior times the selective likelihood."""

from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro
from jax import Array
from numpyro import handlers
from numpyro.distributions import Distribution, Gamma, ImproperUniform, biject_to, constraints
from numpyro.infer import init_to_median, init_to_uniform

from bayes_posi._support.errors import InputError
from bayes_posi.distributions.adjusted_likelihood import Approximation, Likelihood
from bayes_posi.sampling.arviz_bridge import Groups
from bayes_posi.sampling.nuts_chains import Lengths, Program, Variables
from bayes_posi.sampling.priors import (
    OURS,
    Chart,
    Model,
    coefficient_chart,
    draws_of,
    is_stock,
    plain_chart,
    sites_of,
    stored_name,
)
from bayes_posi.sampling.whole_model import PRECISION

_OPTIONS = {"dense_mass": True, "target_accept_prob": 0.9}
_NEAR_THE_DATA = init_to_uniform(radius=1)
_MOST_REFITS = 3
_WORTHWHILE = 0.7  # a refit that leaves more of the error than this is the last
_GROUP = {name: f"{OURS}{name}:" for name in ("posterior", "log_prior", "log_likelihood")}


class Priors(NamedTuple):
    """The priors. With `freedom`, a sandwich covariance is divided by an unknown precision."""

    coefficients: Distribution | Model
    sigma: Distribution | None
    freedom: float | None = None


class Fit(NamedTuple):
    """A posterior's draws, and the `error` of the likelihood's approximation where they lie."""

    groups: Groups
    likelihood: Likelihood
    error: float


def sample_posterior(
    approximation: Approximation,
    priors: Priors,
    lengths: Lengths,
    options: Mapping[str, Any],
    key: Array,
    progress: bool,
) -> Fit:
    """Draws in ArviZ's groups, but for the predictive ones. JAX must be in 64-bit mode."""
    prior_key, key = jax.random.split(key)
    likelihood, error = approximation.likelihood, np.inf
    laws, prior_draws = _placed(priors, likelihood, prior_key)
    model = None if "nu" in laws else priors.coefficients
    start = init_to_median(num_samples=3) if model else _NEAR_THE_DATA
    options = _OPTIONS | {"init_strategy": start} | dict(options)
    arguments: tuple[Any, ...] = jax.device_put((laws,))
    if model is None and all(is_stock(law) for law, _ in laws.values()) and _is_hashable(options):
        leaves, structure = jax.tree.flatten((likelihood.arrays_only(), arguments))
        shapes = structure, *map(jax.typeof, leaves)
        program = _kept_program(lengths.warmup, tuple(options.items()), shapes)
    else:
        # The user's code may read anything, so no earlier compilation of it can be trusted.
        program = Program(partial(_model, laws=laws, prior=model), lengths.warmup, options)
        arguments = ()
    for refits_left in range(_MOST_REFITS, -1, -1):
        inputs = likelihood.arrays_only(), *arguments
        groups = _as_groups(*program.run(key, inputs, lengths.chains, lengths.draws, progress))
        at = parameters(groups["posterior"], likelihood)
        before, error = error, approximation.error(likelihood, *at)
        worthwhile = refits_left and approximation.limit / 2 < error < _WORTHWHILE * before
        if not worthwhile or approximation.around is None:
            break
        likelihood = approximation.around(*at)
    return Fit(groups | ({"prior": prior_draws} if prior_draws else {}), likelihood, error)


def parameters(variables: Variables, likelihood: Likelihood) -> tuple[np.ndarray, np.ndarray]:
    """Rows of coefficients, and a sigma for each."""
    nu = variables["nu"].reshape(-1, len(likelihood.estimate))
    return nu, np.broadcast_to(np.ravel(_sigma_of(variables, likelihood)), len(nu))


def _sigma_of(variables: Mapping[str, Any], likelihood: Likelihood) -> Any:
    return variables.get("sigma", likelihood.sigma) / variables.get(PRECISION, 1.0) ** 0.5


def _placed(
    priors: Priors, likelihood: Likelihood, key: Array
) -> tuple[dict[str, tuple[Distribution, Chart]], Variables | None]:
    """Each prior that is a distribution, with its chart; and one chain of draws from them all."""
    key, sigma_key = jax.random.split(key)
    laws, draws = {}, draws_of(priors.coefficients, key)
    if isinstance(prior := priors.coefficients, Distribution):
        laws["nu"] = prior, coefficient_chart(prior, (draws or {}).get("nu"), likelihood)
    if priors.sigma is not None and likelihood.residual is not None:
        sigmas = (draws_of(priors.sigma, sigma_key) or {}).get("nu")
        error = likelihood.sigma / np.sqrt(2 * likelihood.residual.freedom)
        laws["sigma"] = priors.sigma, plain_chart(priors.sigma, sigmas, likelihood.sigma, error)
        draws = None if draws is None or sigmas is None else draws | {"sigma": sigmas}
    if priors.freedom is not None:
        law = Gamma(*np.full(2, priors.freedom / 2))
        laws[PRECISION] = law, plain_chart(law, None, np.float64(1), np.sqrt(2 / priors.freedom))
        draws = draws and draws | {
            PRECISION: np.asarray(law.sample(sigma_key, draws["nu"].shape[:1]))
        }
    return laws, draws and {name: values[None] for name, values in draws.items()}


def _is_hashable(options: Mapping[str, Any]) -> bool:
    plain = (bool, int, float, str, type(None))
    return all(isinstance(v, plain) or v is _NEAR_THE_DATA for v in options.values())


@lru_cache(maxsize=16)
def _kept_program(warmup: int, options: tuple[tuple[str, Any], ...], _shapes: Any) -> Program:
    return Program(_model, warmup, dict(options))


def _model(likelihood: Likelihood, laws: Mapping[str, Any], prior: Model | None = None) -> None:
    values = {name: _in_chart(name, *law) for name, law in laws.items()}
    if prior is not None:
        with handlers.trace() as trace:
            values["nu"] = prior()
        for name, site in sites_of(trace):
            if site["type"] == "sample":
                scale = 1.0 if site["scale"] is None else site["scale"]
                _record("log_prior", name, scale * site["fn"].log_prob(site["value"]))
    for name, value in values.items():
        _record("posterior", name, value)
    log_likelihood = likelihood(values["nu"], _sigma_of(values, likelihood))
    numpyro.factor(OURS + "likelihood", _record("log_likelihood", "estimate", log_likelihood))


def _in_chart(name: str, prior: Distribution, chart: Chart) -> Array:
    flat = ImproperUniform(constraints.real_vector, (), chart.origin.shape)
    position, log_bend = chart(numpyro.sample(OURS + name, flat))
    transform = biject_to(prior.support)
    position = position.reshape(transform.inverse_shape(prior.shape()))
    value = transform(position)
    log_jacobian = transform.log_abs_det_jacobian(position, value).sum() + log_bend
    log_prior = _record("log_prior", name, prior.log_prob(value))
    numpyro.factor(f"{OURS}{name} prior", log_prior.sum() + log_jacobian)
    return value


def _record(group: str, name: str, value: Array) -> Array:
    return numpyro.deterministic(_GROUP[group] + name, value)


def _as_groups(sites: Variables, stats: Variables) -> Groups:
    if not np.isfinite(stats["lp"]).all():
        raise InputError("The prior's density is not finite where the sampler starts. Check it.")
    users = {_GROUP["posterior"] + k: v for k, v in sites.items() if not k.startswith(OURS)}
    return {"sample_stats": stats} | {
        group: {
            stored_name(name.removeprefix(prefix)): values
            for name, values in (users | sites).items()
            if name.startswith(prefix)
        }
        for group, prefix in _GROUP.items()
    }

"""The selection-adjusted posterior."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpyro.distributions import Distribution, Normal

from bayes_posi._support import checks
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.core.rays import Ray
from bayes_posi.core.selection import (
    Selection,
    any_problem_of,
    provenance_of,
    with_common_freedom,
    with_sigma,
)
from bayes_posi.design.feature_names import by_name
from bayes_posi.distributions.adjusted_likelihood import approximate, condition_of
from bayes_posi.distributions.residual_length import residual_of
from bayes_posi.distributions.separate import Separate
from bayes_posi.methods.from_plug_ins import SIGNS_TOO
from bayes_posi.regions.deviations import INTERVAL_COLUMNS, interval_table
from bayes_posi.results.assemble import Method, assemble, words_of
from bayes_posi.results.diagnosis import diagnose
from bayes_posi.results.result import Result
from bayes_posi.results.samples import PosteriorSample
from bayes_posi.sampling.nuts_chains import Lengths, checked_options
from bayes_posi.sampling.posterior_sampler import Priors, sample_posterior
from bayes_posi.sampling.priors import checked_dimensions
from bayes_posi.sampling.replicates import with_replicates
from bayes_posi.sampling.verdict import divergence_problems
from bayes_posi.sampling.whole_model import with_other_parameters

_PRIOR_WIDTH = 2.5
_METHOD = Method(
    "posterior",
    "Selection-adjusted posterior",
    Cited("the selection-adjusted posterior, sampled by NUTS"),
    "bayesian",
    "These are credible intervals. The estimate is the posterior mean, and p_value is twice the "
    "posterior chance of the less likely sign.",
)
# In standard errors. An estimate this near the boundary leaves the log likelihood within about 2 of
# its value at the estimate, for coefficients up to that far beyond the boundary.
_NEAR, _FAR = 0.5, 10.0
_AT_THE_EDGE = (
    "The data lie at the edge of the selection for {}: a slightly different estimate would have "
    "changed the selection. They then say little against values far beyond that edge, so the "
    "prior decides the posterior mean and the interval, and perhaps the sign. Use a prior that you "
    "believe, and try a second one; or select with holdback=0.2."
)
_DIVERGED = (
    'Pass nuts={"target_accept_prob": 0.99}, raise warmup, or write a hierarchical prior in its '
    "non-centred form."
)
_ROUGH = (
    "P(selection) could not be computed well enough where this posterior lies. Select fewer "
    '{item}s, use given="signs", or use bayes_posi.calibrated.'
)
_SELECTED_HOLDS = (
    "sigma is learned from the residual of the selected model, which is taken to hold. True "
    "features that were left out make it too large."
)
_NO_PRIOR_DRAWS = (
    "idata has no prior_predictive group: the prior is improper, has a factor, or is too vague to "
    "simulate from."
)


def posterior(
    selection: Selection,
    prior: Any = None,
    *,
    sigma_prior: Any = None,
    alpha: float = 0.05,
    given: str = "signs",
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 500,
    nuts: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Result:
    """The posterior of the selected coefficients: prior x likelihood / P(selection), by NUTS.

    It is right for effects that stay fixed while data are drawn until this selection comes up, and
    its intervals then cover on average over the prior. If the effects are drawn afresh from the
    prior with each data set, the ordinary posterior is right, with no adjustment (Yekutieli, 2012).
    A note names any feature at the edge of the selection, for which the prior decides the answer.

    Args:
        selection: From any selector.
        prior: In the original units: a NumPyro distribution for one coefficient or for all of
            them, a dict of distributions by feature, or a NumPyro model without arguments that
            returns the coefficients. The default, which serves any feature that a dict leaves out,
            is normal, with mean 0 and standard deviation 2.5 sd(y) / sd(x).
        sigma_prior: A NumPyro distribution for the noise standard deviation of a linear model.
            By default the selection's sigma is taken as known.
        alpha: One minus the posterior probability of the intervals, which are equal-tailed.
        given: "signs", or "active_set".
        chains: How many chains to run.
        draws: Draws for each chain.
        warmup: Steps of each chain that tune NUTS and are discarded.
        nuts: Options for `numpyro.infer.NUTS`, such as `{"target_accept_prob": 0.99}`.
        seed: The same seed gives the same result.
        progress: Whether to show a bar on standard error during a long run.

    Warns:
        ConvergenceWarning: If the draws cannot be trusted.
    """
    condition, alpha = condition_of(selection, given), checks.error_rate(alpha)
    lengths = Lengths(
        checks.count("chains", chains, 2),
        checks.count("warmup", warmup, 0),
        checks.count("draws", draws, 10),
    )
    seed, options = checks.count("seed", seed, 0), checked_options(nuts)
    settings: dict[str, Any] = {
        "sampler": "nuts",
        "prior": "default" if prior is None else "custom",
        "seed": seed,
    }
    facts: dict[str, Any] = {"alpha": alpha, "given": condition}
    words, unknown = words_of(selection), sigma_prior is not None
    notes = [words.fill(SIGNS_TOO)] * (condition != given)
    if unknown and not residual_of(selection).is_full:
        notes.append(_SELECTED_HOLDS)
    if not selection.selected:
        return assemble(
            _METHOD, selection, pd.DataFrame(columns=INTERVAL_COLUMNS), settings, **facts
        )

    with jax.enable_x64(True):
        modelled, freedom = with_common_freedom(selection)
        priors = Priors(_prior(selection, prior), _sigma_prior(sigma_prior), freedom)
        axes = {}
        if not isinstance(priors.coefficients, Distribution):
            axes = checked_dimensions(priors.coefficients, len(selection.selected))
        approximation = approximate(
            modelled,
            condition,
            free_sigma=unknown,
            with_residual=unknown,
            free_scale=freedom is not None,
            rough=True,
            progress=progress,
        )
        key, replicate_key = jax.random.split(jax.random.key(seed))
        fit = sample_posterior(approximation, priors, lengths, options, key, progress)
        groups = with_replicates(fit, replicate_key)
    groups = with_other_parameters(groups, provenance_of(selection).fitted, seed)
    variables, stats = groups.pop("posterior"), groups.pop("sample_stats")
    sample = PosteriorSample(variables, stats, alpha, groups, axes)
    mean = variables["nu"].mean(axis=(0, 1))
    deviations = sample.deviations(mean)
    table = pd.DataFrame(
        interval_table(mean, deviations, alpha), selection.selected, INTERVAL_COLUMNS
    )
    problems = divergence_problems(stats["diverging"].mean(), _DIVERGED)
    problems += (words.fill(_ROUGH),) * (not fit.error <= approximation.limit)
    notes += [approximation.note.format(fit.error)] * bool(approximation.note)
    if edge := _at_the_edge(modelled, condition):
        notes.insert(0, _AT_THE_EDGE.format(checks.listing(edge)))
    if unknown:
        selection = with_sigma(selection, float(np.median(variables["sigma"])), "posterior median")
    settings |= {name: value for name, value in options.items() if isinstance(value, int | float)}
    return assemble(
        _METHOD,
        selection,
        table,
        settings | lengths._asdict() | {"p_value_floor": deviations.least_p_value(alpha)},
        sample=sample,
        work=f"NUTS: {chains} x {draws:,} draws",
        problems=diagnose(sample, table, problems).problems,
        notes=notes + [_NO_PRIOR_DRAWS] * ("prior_predictive" not in groups),
        **facts,
    )


def _at_the_edge(selection: Selection, given: str) -> list[str]:
    """The features whose estimates lie so near the event's boundary that the likelihood is flat."""
    # What was held back lowers the log likelihood by itself, wherever the boundary lies.
    if provenance_of(selection).facts.get("holdback", 0.0) * _FAR**2 / 2 > 2:
        return []
    problem = any_problem_of(selection)
    span, directions = problem.as_seen.span, problem.root
    rest, found = list(np.flatnonzero(problem.target.contested)), []
    while rest:
        units = directions[rest] / np.linalg.norm(directions[rest], axis=1, keepdims=True)
        rays = [Ray(ray) for ray in span.holds_along(np.vstack([units, -units]), given)]
        distances = [_distance_to_boundary(ray.explore(_NEAR)) for ray in rays]
        if distances[nearest := int(np.argmin(distances))] >= _NEAR:
            break
        unit, feature = units[nearest % len(rest)], rest.pop(nearest % len(rest))
        # Another piece of the event, as for the other sign, would bound the likelihood.
        pieces = rays[nearest].explore(_FAR).intervals
        if not any(start < _FAR and end >= _NEAR for start, end in pieces):
            found.append(feature)
        # This estimate is held fixed from here on, or correlated features would be named with it.
        directions = directions - np.outer(directions @ unit, unit)
    return [problem.target.names[j] for j in sorted(found)]


def _distance_to_boundary(ray: Ray) -> float:
    return next((end for start, end in ray.intervals if start == 0), 0.0)


def _prior(selection: Selection, prior: Any) -> Any:
    size, quantity = len(selection.selected), words_of(selection).quantity
    if prior is None or isinstance(prior, Mapping):
        scales = _PRIOR_WIDTH * provenance_of(selection).model.large_effects(selection.sigma)
        if not prior:
            return Normal(np.zeros(size), scales)
        return Separate(_by_feature(selection, prior, [Normal(0.0, scale) for scale in scales]))
    if not isinstance(prior, Distribution):
        if not callable(prior) or isinstance(prior, type):
            raise InputError(
                "prior must be a NumPyro distribution, such as Normal(0, 1), a dict of them, or a "
                "model that "
                f"returns the {quantity}s; got {prior!r}."
            )
        return prior
    if prior.is_discrete or prior.shape() not in ((), (size,)):
        raise InputError(
            f"prior must be a continuous law for one {quantity} or for all {size} selected; got "
            f"{type(prior).__name__} with shape {prior.shape()}."
        )
    return prior if prior.shape() else prior.expand((size,))


def _by_feature(selection: Selection, prior: Mapping[Any, Any], defaults: list[Any]) -> list[Any]:
    """A prior is set before the selection, so it may name features that were left out."""
    for name, law in prior.items():
        if not isinstance(law, Distribution) or law.is_discrete or law.shape():
            raise InputError(
                f"The prior of {name!r} must be a continuous NumPyro distribution for one number, "
                f"such as Normal(0, 1); got {law!r}."
            )
    laws = by_name("prior", prior, selection.feature_names, 0.0)
    own = (laws[j] for j in selection.active_set)
    return [
        law if isinstance(law, Distribution) else usual
        for law, usual in zip(own, defaults, strict=True)
    ]


def _sigma_prior(prior: Any) -> Distribution | None:
    if prior is None:
        return None
    if not isinstance(prior, Distribution) or prior.is_discrete or prior.shape():
        raise InputError(
            "sigma_prior must be a continuous NumPyro distribution for one number, such as "
            f"HalfNormal(1); got {prior!r}. A known sigma is given to the selector."
        )
    if not getattr(prior.support, "lower_bound", -1) >= 0:
        raise InputError(
            f"sigma_prior must allow only positive values, and this {type(prior).__name__} allows "
            "others. Use HalfNormal, LogNormal or the like."
        )
    return prior

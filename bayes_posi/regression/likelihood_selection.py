"""From a solved lasso on a likelihood to a `Selection`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.conditionings.penalized_likelihood import LikelihoodConditioning
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.selection import Selection
from bayes_posi.core.statistic import Statistic
from bayes_posi.core.target import Target
from bayes_posi.diagnostics.advice import model_notes
from bayes_posi.diagnostics.likelihood_checks import model_fit_notes, unmet_assumptions
from bayes_posi.diagnostics.rare_features import few_events_notes, sandwich_notes
from bayes_posi.families.regression import Regression
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.sandwich import likelihood_sandwich, with_sandwich
from bayes_posi.regression.score_noise import ScoreNoise
from bayes_posi.solvers.maximum_likelihood import Maximum, NoMaximum, maximize
from bayes_posi.solvers.proximal_newton import Fit

_TAYLOR_2018 = Work(
    "Taylor and Tibshirani, 2018",
    "Taylor, J. and Tibshirani, R. (2018). Post-selection inference for l1-penalized likelihood "
    "models. Canadian Journal of Statistics 46, 41-61.",
)
ESTIMATORS = {
    "refit": cite(
        "The selected model was refitted by maximum likelihood, and the selection was described "
        "by the large-sample argument for penalized likelihoods {}.",
        _TAYLOR_2018,
    ),
    "one_step": cite("Estimates are one Newton step from the lasso's {}.", _TAYLOR_2018),
}
_IF_SEPARATED = (
    "Raise lam so that fewer features are selected, or merge a rare level with another. "
    'estimator="one_step" (--estimator one_step) stays finite, but understates such an effect.'
)
_SEPARATED = (
    "The data are separated: the feature(s) {} {}. The full fit has no finite estimate, so this "
    "one is set by lam, and its interval and p-value are rough. Do not rely on them: merge a rare "
    "level with another, or use an exact test such as Fisher's."
)
_ONE_STEP = (
    "One step does not undo the shrinkage of strong effects, whose intervals then cover too "
    'seldom. estimator="refit" does.'
)


def likelihood_selection(
    selector: Selector,
    model: LikelihoodModel,
    fit: Fit,
    subgradient: Floats,
    rule: str,
    estimator: str,
    notes: Sequence[str],
    positive: bool = False,
    conditioning: Callable[[Floats, Floats], Conditioning] | None = None,
    settings: dict[str, Any] | None = None,
) -> Selection:
    """Another penalty than the lasso's brings its `conditioning`, from a corner and a triangle."""
    added = model.design.added
    if isinstance(added, ScoreNoise):
        model = replace(model, design=added.observed.design, regression=added.observed)
    regression, size = model.regression, len(model.active)
    likelihood, lead = regression.likelihood, regression.lead
    point = model.maximum(_IF_SEPARATED) if estimator == "refit" else _one_step(model, fit)
    separated = _separated(model) if estimator == "one_step" else np.zeros(0, dtype=int)
    # With the intercept first, the rest of the Cholesky factor has it profiled out.
    root = np.linalg.cholesky(point.expansion.information(model.columns)).T
    triangle = root[lead:, lead:] * model.scales
    estimate, coef = model.in_users_units(point.coef), fit.coef[lead:] / regression.scales
    corner, holdback = estimate - coef[model.active], None
    if isinstance(added, ScoreNoise):
        holdback = added.on_estimate(model.columns, root, model.scales)
        corner += holdback.noise
    meaning = (
        f"the population coefficients of the {likelihood.words.model} on the selected features"
    )
    if conditioning is None:
        conditioning = partial(
            LikelihoodConditioning, regression, fit, model.active, model.weights, positive=positive
        )
    problem = Problem(
        Statistic(estimate, factor=np.linalg.inv(triangle), nearly=True),
        conditioning(corner, triangle),
        Target(model.names, np.eye(size), np.eye(size), model.penalized, meaning),
        model.candidates,
        holdback,
    )
    doubts = unmet_assumptions(model, point)
    if len(separated):
        names = listing(model.names[k] for k in separated)
        doubts["the data are separated"] = _SEPARATED.format(names, likelihood.words.separation)
    settings = {"family": regression.family, "estimator": estimator, **(settings or {})}
    settings |= {name: getattr(likelihood, name) for name in likelihood.options}
    settings |= {"positive": True} if positive else {}
    if added:
        settings, notes = settings | added.settings, [*notes, added.note]
    provenance = Provenance(
        selector,
        model,
        approximations=tuple(doubts),
        facts=settings | {"ratio": likelihood.words.ratio, "increments": model.increments},
    )
    provenance = _described(provenance, regression, ESTIMATORS[estimator])
    if model.design.robust:
        sandwich = likelihood_sandwich(model, point.eta, root, separated)
        problem, provenance = with_sandwich(problem, provenance, model.design.clusters, sandwich)
    notes = [*model.design.notes, *filter(None, [regression.meaning]), *notes, *doubts.values()]
    notes += [_ONE_STEP] * (estimator == "one_step")
    notes += model_fit_notes(model, problem) + model_notes(model)
    notes += sandwich_notes(model, problem) + few_events_notes(model, problem)
    return Selection(
        *(coef, subgradient, fit.lam, rule, 1.0, "the likelihood", tuple(notes)),
        *(problem, provenance, settings),
    )


def _described(provenance: Provenance, regression: Regression, estimator: Cited) -> Provenance:
    """With the model and its estimator put before any words on robust errors."""
    likelihood, errors = regression.likelihood, provenance.noise_credit or Cited("")
    title = [likelihood.words.model, regression.tally, provenance.noise_title]
    text = [f"There were {regression.tally}.", regression.meaning, estimator.text, errors.text]
    return replace(
        provenance,
        noise_title=", ".join(filter(None, title)),
        noise_credit=Cited(" ".join(filter(None, text)), estimator.references + errors.references),
    )


def _one_step(model: LikelihoodModel, fit: Fit) -> Maximum:
    """Its `eta` and `expansion` stay those of the lasso."""
    here = model.regression.likelihood.expand(fit.eta)  # the fit's own may have noise on it
    step = np.linalg.solve(here.information(model.columns), here.gradient @ model.columns)
    return Maximum(model.fitted - step, fit.eta, here)


def _separated(model: LikelihoodModel) -> Ints:
    """The places of the selected features that have no finite maximum-likelihood estimate."""
    try:
        maximize(model.columns, model.regression.likelihood, model.fitted)
    except NoMaximum as failure:
        places = failure.columns - model.regression.lead
        return np.sort(places[places >= 0])
    return np.zeros(0, dtype=int)

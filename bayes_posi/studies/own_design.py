"""The scenarios of `check_coverage`: a selection made again, under truths that could be its own."""

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.catalog import SELECTORS, function_named
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, any_problem_of, provenance_of
from bayes_posi.families.by_name import LINEAR
from bayes_posi.methods.calibrated import least_plausible
from bayes_posi.models.selected_model import regression_of
from bayes_posi.studies.responses import RESPONSES
from bayes_posi.studies.scenarios import Scenario

_PILOTS, _HITS = 60, 2  # a truth is common enough if so many of so many data sets select
_HALVINGS = 6


def scenario_like(selection: Selection, noise: str, retune: bool) -> Scenario:
    """The scenario that repeats this selection, with the selector's own fit for its truth."""
    model, selector = regression_of(selection), provenance_of(selection).selector
    design = model.design
    if selector.name not in SELECTORS:
        raise InputError(
            "Your own event cannot be rebuilt for a new response. Pass a function that does so to "
            "bayes_posi.study(design=X, selector=function)."
        )
    if retune or noise != "normal":
        design.require_rows("Tuning again, or noise that is not normal,")
    known = inspect.signature(function_named(selector.name)).parameters
    by_rule = retune and selection.lam_rule != "given" and not selector.scale_free
    has_rules = "lam" not in known or isinstance(known["lam"].default, str)
    if by_rule and (not has_rules or "criterion" in selection.lam_rule):
        raise InputError(
            "scikit-learn chose this lam in a way that is not rerun. Use retune=False."
        )
    options: dict[str, Any] = {"intercept": design.intercept, "standardize": design.standardize}
    if design.row_weights:
        options["sample_weight"] = design.row_weights.values
    options |= {"penalty_weights": model.weights, **selection.settings}
    if "groups" in options:  # the names are not kept
        places = {name: j for j, name in enumerate(design.names)}
        options["groups"] = [[places[k] for k in group] for group in options["groups"].values()]
    if design.robust:
        options["errors"] = "robust"
    lam = selection.lam_rule if by_rule else selection.lam
    fields = {
        "design": design.original_X,
        "signal": selection.coef,
        "noise": noise,
        "clusters": design.clusters.codes if design.clusters else None,
        "sigma": selection.sigma,
        "known_sigma": not retune or selection.sigma_source == "given",
        "selector": selector.name,
        "lam": lam if "lam" in known else None,
        "options": {name: value for name, value in options.items() if name in known},
        "name": "the selector's fit",
    }
    return Scenario(**RESPONSES[options.get("family", LINEAR)].fields_like(model, fields))


def plausible_truths(selection: Selection, fit: Scenario, alpha: float) -> list[Scenario]:
    """`fit`, the strong features alone, and effects so weak that it takes luck to select any."""
    problem, model = any_problem_of(selection), regression_of(selection)
    strong = ~least_plausible(problem, alpha)[0]
    alone = replace(fit, signal=_refitted(selection, strong), name="the strong features alone")
    kept = _refitted(selection, ~model.penalized)
    full = _refitted(selection, np.ones(len(strong), dtype=bool))

    def weakened(share: float) -> Scenario:
        return replace(
            fit,
            signal=kept + share * (full - kept),
            must_select=True,
            name="so weak that little is selected",
        )

    low, high = 0.0, 1.0
    if _selects_at_times(selection, weakened(0.0)):
        return [fit, alone, weakened(0.0)]
    if not model.penalized.any():
        return [fit, alone]
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        selects = _selects_at_times(selection, weakened(middle))
        low, high = (low, middle) if selects else (middle, high)
    return [fit, alone, weakened(high)]


def _refitted(selection: Selection, chosen: np.ndarray) -> Floats:
    """Every feature's coefficient in the model with just the `chosen` of the selected ones."""
    problem, coef = any_problem_of(selection), np.zeros(len(selection.coef))
    columns = problem.target.triangle[:, chosen]
    lengths = np.linalg.norm(columns, axis=0)
    fit = np.linalg.lstsq(columns / lengths, problem.coordinates)[0]
    coef[selection.active_set[chosen]] = fit / lengths
    return coef


def _selects_at_times(selection: Selection, scenario: Scenario) -> bool:
    """Whether some pilot data sets select anything, at the selection's own lam and sigma."""
    pilot = replace(scenario, lam=scenario.lam and selection.lam, known_sigma=True)
    rng, hits = np.random.default_rng(0), 0
    for seed in range(_PILOTS):
        X, _, y = pilot._draw(rng)
        try:
            hits += int(regression_of(pilot._select(X, y, seed)).penalized.any())
        except InputError:  # the study will count and show it
            hits += 1
        if hits >= _HITS:
            return True
    return False

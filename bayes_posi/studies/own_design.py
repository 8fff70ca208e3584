"""The scenarios of `check_coverage`: a selection made again, under truths that could be its own."""

import inspect
from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.catalog import SELECTORS, function_named
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import OWN_EVENT, Selection, any_problem_of, provenance_of
from bayes_posi.design.feature_names import by_name
from bayes_posi.design.matrix import dense
from bayes_posi.estimates.candidates import Estimates
from bayes_posi.estimates.given import Given
from bayes_posi.methods.calibrated import least_plausible
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.selectors.from_estimates import EventDoesNotHold
from bayes_posi.studies.fingerprint import fingerprint
from bayes_posi.studies.responses import responses_for
from bayes_posi.studies.scenarios import Scenario

_PILOTS, _HITS = 60, 2  # a truth is common enough if so many of so many data sets select
_HALVINGS = 6


def scenario_like(selection: Selection, noise: str, retune: bool) -> Scenario:
    """The scenario that repeats this selection, with the selector's own fit for its truth."""
    model, selector = provenance_of(selection).model, provenance_of(selection).selector
    if not isinstance(model, SelectedModel):
        raise InputError(
            f"New data cannot be simulated for {selector.name}: that needs a regression, "
            "or estimates. Simulate your own data, and select again on each."
        )
    design = model.design
    if selector.name not in SELECTORS:
        raise InputError(
            "Your own event cannot be rebuilt for a new response. Pass a function that does so to "
            "bayes_posi.study(design=X, selector=function)."
        )
    if design.effects:
        design.require_rows("A check of the coverage")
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
        "design": dense(design.original_X),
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
    return Scenario(**responses_for(model.family).fields_like(model, fields))


@singledispatch
def scenarios_for(
    model: Any, selection: Selection, truth: Any, noise: str, retune: bool, alpha: float
) -> list[Scenario]:
    """Those for the user's `truth`, or else for some that the data make plausible.

    After a regression they are the selector's fit, the strong features alone, and effects so weak
    that it takes luck to select any.
    """
    fit = scenario_like(selection, noise, retune)
    if truth is not None:
        signal = _checked_truth(truth, selection.feature_names, "features")
        return [replace(fit, signal=signal, name="the given coefficients")]
    strong = ~least_plausible(any_problem_of(selection), alpha)[0]
    alone = replace(fit, signal=_refitted(selection, strong), name="the strong features alone")
    kept = _refitted(selection, ~model.penalized)
    full = _refitted(selection, np.ones(len(strong), dtype=bool))
    return [fit, alone, *_weakest(selection, fit, kept, full)]


@scenarios_for.register
def _for_estimates(
    model: Estimates, selection: Selection, truth: Any, noise: str, retune: bool, alpha: float
) -> list[Scenario]:
    """The truths are the estimates themselves, and the least multiple of them that selects."""
    if retune or noise != "normal":
        raise InputError(
            "Estimates are drawn from a normal law with the errors that were given, and nothing is "
            "tuned on them. Leave noise and retune out."
        )
    if provenance_of(selection).selector == OWN_EVENT:
        raise InputError(
            "An event that was added with conditioned_on cannot be rebuilt for new estimates. Pose "
            "the whole rule as one function in from_estimates, and check that."
        )
    given, share = model.given, selection.settings.get("holdback", 0.0)
    fit = _EstimatesScenario(
        given=given, signal=given.values, selector=model.again, holdback=share, must_select=True
    )
    if truth is not None:
        signal = _checked_truth(truth, given.names, "estimates")
        return [replace(fit, signal=signal, name="the given values")]
    weak = _weakest(selection, fit, 0 * given.values, given.values)
    weak = [one if one.signal.any() else replace(one, name="0 for all") for one in weak]
    return [replace(fit, name="what was estimated"), *weak]


@dataclass(frozen=True, eq=False, kw_only=True)
class _EstimatesScenario(Scenario):
    """Estimates with the `given` errors, about the true values in `signal`. There is no X."""

    given: Given
    design: Any = None

    _item = "candidate"
    _refusals = (EventDoesNotHold,)

    def __post_init__(self) -> None:
        """The selection has checked it all."""

    def _identity(self, data_only: bool = False) -> dict[str, Any]:
        data = {"signal": self.signal, "errors": self.given.errors}
        return fingerprint(data if data_only else data | {"selector": self.selector})

    def _labels(self) -> dict[str, Any]:
        return {"name": self.name}

    def _draw(self, rng: np.random.Generator) -> tuple[Any, Floats, Floats]:
        noise = self.given.factor @ rng.standard_normal(len(self.signal))
        return None, self.signal, self.signal + noise

    def _select(self, X: Any, y: Floats, seed: int) -> Selection:
        return self.selector(y, seed=seed)

    def _predictor(self, X: Any, coef: Floats) -> Floats:
        return coef

    def _target(self, selection: Selection, predictor: Floats) -> Floats:
        return self._oracle_mean(selection, predictor)

    def _oracle_mean(self, selection: Selection, predictor: Floats) -> Floats:
        return provenance_of(selection).model.target_at(predictor)

    def _selected_columns(self, selection: Selection, coef: Floats) -> tuple[Ints, Bools]:
        return selection.active_set, self._oracle_mean(selection, coef) != 0

    def _for_full_model(self) -> dict[str, Any]:
        raise InputError("This method needs an X and a y, and here are only estimates. Drop it.")


def _checked_truth(truth: Any, names: list[str], items: str) -> Floats:
    values = checks.finite_array("coefficients", by_name("coefficients", truth, names, 0))
    if values.shape != (len(names),):
        raise InputError(
            f"coefficients needs a value for each of the {len(names)} {items}, or names; "
            f"got shape {values.shape}."
        )
    return values


def _weakest(selection: Selection, fit: Scenario, none: Floats, full: Floats) -> list[Scenario]:
    """The truth nearest to `none`, on the way to `full`, that still selects at times."""

    def weakened(share: float) -> Scenario:
        name = "so weak that little is selected"
        return replace(fit, signal=none + share * (full - none), must_select=True, name=name)

    if _selects_at_times(selection, weakened(0.0)):
        return [weakened(0.0)]
    if not any_problem_of(selection).target.contested.any():
        return []
    low, high = 0.0, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        selects = _selects_at_times(selection, weakened(middle))
        low, high = (low, middle) if selects else (middle, high)
    return [weakened(high)]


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
            hits += int(any_problem_of(pilot._select(X, y, seed)).target.contested.any())
        except pilot._refusals:
            continue
        except InputError:  # the study will count and show it
            hits += 1
        if hits >= _HITS:
            return True
    return False

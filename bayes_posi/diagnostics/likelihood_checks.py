"""The checks of a selected model that has a likelihood, for its notes and its report alike."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi.core.problem import Problem
from bayes_posi.design.repeats import repeat_notes, robust_advice, rows_repeat
from bayes_posi.design.response_kinds import is_whole
from bayes_posi.design.weights import are_counts
from bayes_posi.families.likelihood import Drift
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.sandwich import by_unit
from bayes_posi.solvers.maximum_likelihood import Maximum, NoMaximum, maximize

_FEWEST_EVENTS_EACH = 5
_LARGEST_ERROR = 1.5  # of a log ratio: the ends of even a naive interval are 350 times apart
_MOST_GROUPS = 10
_DRIFT_LEVEL, _GAP_LEVEL = 0.01, 0.005
_LEAST_GAP = 0.05  # as a share of the events
_LOGGED = re.compile(r"(?<![a-z])(log|ln)", re.IGNORECASE)
_CLEAR_GAIN = 3.0  # in log-likelihood; a wrong model gains this much in under 1% of data sets


class RiskGroups(NamedTuple):
    """The events in groups of rows with like fitted risk. `gaps` are expected less observed."""

    observed: Floats
    gaps: Floats
    variances: Floats
    p_value: float


def unmet_assumptions(model: LikelihoodModel, point: Maximum) -> dict[str, str]:
    """What weakens the guarantee, each as a clause and as a note with its mend."""
    regression, size, found = model.regression, len(model.active), {}
    likelihood = regression.likelihood
    if regression.events < _FEWEST_EVENTS_EACH * size:
        found[f"there are few {likelihood.words.events} for each coefficient"] = (
            f"{regression.events:g} {likelihood.words.events} are few for {size} coefficient(s): "
            "the estimates may be too large, and far from normal. Raise lam, or see what "
            "bayes_posi.check_coverage finds."
        )
    if size and (misfit := _misfit(model, model.refit or point)):
        found["the model's variance does not fit the data"] = misfit
    if not model.design.robust and not likelihood.counted and (likelihood.own_weights != 1).any():
        found["the weights are taken to count rows"] = (
            "A row of weight w is taken as w rows, but these weights are not whole numbers. If "
            f"they are sampling weights, the intervals are wrong. {robust_advice(model.design)}"
        )
    return found


def model_fit_notes(model: LikelihoodModel, problem: Problem) -> list[str]:
    """The notes that `unmet_assumptions` does not give."""
    notes = [*_weight_notes(model), *_offset_notes(model), *repeat_notes(model.design)]
    notes += model.regression.likelihood.layout_notes(model.design)
    if not len(model.active):
        return notes
    largest = _LARGEST_ERROR * model.regression.likelihood.unit
    errors = zip(model.increments.items(), problem.standard_errors, strict=True)
    if names := [name for (name, step), error in errors if step * error > largest]:
        notes.append(
            f"The data say almost nothing about {listing(names)}, so the interval is huge. Too few "
            "events go with it, or the selected features nearly separate the data, or are nearly "
            "collinear. Raise lam, or merge a rare level with another."
        )
    if point := model.refit:
        found, misfit = findings(model, point, problem.standard_errors), _misfit(model, point)
        notes += [note for note in found if note != misfit]
    return notes


def findings(model: LikelihoodModel, point: Maximum, errors: Floats) -> list[str]:
    """What seems wrong with the fit `point`, whose standard errors are `errors`."""
    likelihood, misfit = model.regression.likelihood, _misfit(model, point)
    notes = [
        misfit,
        "" if model.design.robust else likelihood.underdispersion(point.eta, len(point.coef)),
        "" if misfit else _disagreement(model, point),  # it needs the right variance
        _driving_rows(model, row_changes(model, point) / errors),
        _unsteadiness(model, drift_of(model, point)),
    ]
    return [note for note in notes if note]


def risk_groups(model: LikelihoodModel, point: Maximum) -> RiskGroups:
    """Single residuals of events say little, so rows are pooled."""
    likelihood, here = model.regression.likelihood, point.expansion
    risk = point.eta.round(9)  # no offset, since an event may itself cut an exposure short
    count = int(np.clip(model.regression.events // _FEWEST_EVENTS_EACH, 2, _MOST_GROUPS))
    groups = np.searchsorted(np.quantile(risk, np.arange(1, count) / count), risk)
    members = 1.0 * (groups == np.unique(groups)[:, None])
    units = np.ones(len(risk)) if likelihood.counted else likelihood.own_weights
    gaps, variances = members @ here.gradient, members @ here.curvature
    # The test allows one event more, since a group with few is far from normal.
    bounds = members @ (units * here.curvature) + np.mean(units**2)
    if model.design.robust:
        variances = np.sum((members @ by_unit(model.design, here.gradient)) ** 2, axis=1)
        bounds = np.maximum(bounds, variances)
    p_value = float(special.chdtrc(len(gaps), np.sum(gaps**2 / bounds)))
    return RiskGroups(members @ likelihood.observed, gaps, variances, p_value)


def row_changes(model: LikelihoodModel, point: Maximum) -> Floats:
    """About how far each observation (rows) moves each estimate (columns), in the user's units."""
    likelihood, lead = model.regression.likelihood, model.regression.lead
    scores = likelihood.scores(point.eta, model.columns)
    if likelihood.counted:
        scores = scores / likelihood.weights[:, None]
    inverse = np.linalg.inv(point.expansion.information(model.columns))
    return scores @ inverse[:, lead:] / model.scales


def drift_of(model: LikelihoodModel, point: Maximum) -> Drift | None:
    """The model's own variance holds only for independent rows that their weights count."""
    design, likelihood = model.design, model.regression.likelihood
    sampled = design.clusters or (design.row_weights and not likelihood.counted)
    units = by_unit(design, np.ones(len(point.eta))) if sampled else None
    return likelihood.drift(point.eta, model.columns, units)


def p_text(value: float) -> str:
    return "P < 0.001" if value < 0.001 else f"P = {value:.2g}"


def _misfit(model: LikelihoodModel, point: Maximum) -> str:
    if model.design.robust:
        return ""
    misfit = model.regression.likelihood.misfit(model.columns @ point.coef, len(point.coef))
    return misfit and f"{misfit} {robust_advice(model.design)}"


def _disagreement(model: LikelihoodModel, point: Maximum) -> str:
    if model.regression.likelihood.rate is None:
        return ""
    groups = risk_groups(model, point)
    sizable = np.abs(groups.gaps).sum() > _LEAST_GAP * groups.observed.sum()
    if not sizable or groups.p_value >= _GAP_LEVEL or rows_repeat(model.design):
        return ""
    return (
        f"The observed events differ from those that the model expects ({p_text(groups.p_value)}), "
        f"in {len(groups.gaps)} groups of rows with like risk. Some effect may be curved, so read "
        "each ratio as an average, or add a logarithm, a square or a product of features to X."
        + " Survey weights that were read as counts do this too."
        * model.regression.likelihood.counted
    )


def _driving_rows(model: LikelihoodModel, changes: Floats) -> str:
    """A row that moves an estimate by over a standard error, and far more than most others do."""
    sizes = np.abs(changes).max(axis=1)
    worst = sizes.argmax()
    if sizes[worst] <= max(1, 3 * np.sort(sizes)[-3:][0]):
        return ""
    return (
        f"Data row {np.flatnonzero(model.design.kept)[worst] + 1} may drive the fit: it moves the "
        f"estimate of {model.names[np.abs(changes[worst]).argmax()]!r} by about {sizes[worst]:.1f} "
        "standard errors. Check for a recording error, and report the analysis without it too."
    )


def _unsteadiness(model: LikelihoodModel, drift: Drift | None) -> str:
    if drift is None or drift.p_value >= _DRIFT_LEVEL:
        return ""
    return (
        f"The hazards may not be proportional ({p_text(drift.p_value)}), chiefly for "
        f"{model.names[drift.statistics.argmax()]!r}: its hazard ratio seems to change with time. "
        "Read each hazard ratio as an average over the follow-up. result.report(path) (--report) "
        "draws the change."
    )


def _weight_notes(model: LikelihoodModel) -> list[str]:
    """Whole numbers may be frequencies or sampling weights, and nothing in them says which."""
    design, likelihood = model.design, model.regression.likelihood
    if design.clusters or not are_counts(likelihood.own_weights):
        return []
    rows, total = f"{len(likelihood.y):,} rows", f"{likelihood.total_weight:,.0f} observations"
    if likelihood.counted:
        return [
            f"The weights were read as counts of identical rows, so these {rows} stand for {total}."
            " If they are survey or sampling weights, the intervals are far too short, and noise "
            f"gets selected. {robust_advice(design)[:-1]} in that case."
        ]
    return [
        f"With robust errors the weights were read as sampling weights, so each of the {rows} is "
        f"one observation. If they count identical rows, {total} in all, the intervals are too "
        'long and too little is selected. In that case, leave out errors="robust" (--errors '
        "robust), or repeat each row as often as its weight says."
    ]


def _offset_notes(model: LikelihoodModel) -> list[str]:
    """An offset is taken for an exposure if its logarithm fits better."""
    likelihood, given = model.regression.likelihood, model.design.beside.get("offset")
    offset, fit = likelihood.offset, model.refit
    if (
        fit is None
        or given is None
        or likelihood.rate is None
        or offset.min() < 0
        or not np.ptp(offset)
        or likelihood.observed[offset == 0].any()
    ):
        return []
    if _LOGGED.search(str(getattr(given, "name", ""))) or is_whole(np.exp(offset.clip(max=20))):
        return []
    logged = replace(likelihood, offset=np.log(np.maximum(offset, 1e-6 * offset.max())))
    start = fit.coef.copy()
    start[: model.regression.lead] += logged.null_intercept - likelihood.null_intercept
    try:
        other = maximize(model.columns, logged, start)
    except NoMaximum:
        return []
    unit = 1.0 if likelihood.counted else model.design.mean_weight
    spread = max(logged.deviance(other.eta) / likelihood.total_weight, 1.0)
    gain = (fit.expansion.loss - other.expansion.loss) / (unit * spread)
    # A logarithm has endless decimals, so round values need only not fit clearly worse.
    if gain < (-_CLEAR_GAIN if is_whole(100 * offset) else _CLEAR_GAIN):
        return []
    return [
        f"The offset runs from {offset.min():.4g} to {offset.max():.4g}, and looks like an "
        "exposure, such as years of follow-up, and not its logarithm. It is added to the linear "
        "predictor as it is, so features that go with the exposure get false effects. Pass "
        "it as exposure (--exposure) instead."
    ]

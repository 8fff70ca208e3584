"""The residuals of a selected model, laid out for the eye."""

from functools import singledispatch

import numpy as np
from scipy import special

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.exhibits import Checks, Panel
from bayes_posi.diagnostics.likelihood_checks import (
    RiskGroups,
    drift_of,
    findings,
    p_text,
    risk_groups,
    row_changes,
)
from bayes_posi.diagnostics.model_checks import residual_findings
from bayes_posi.families.likelihood import Drift
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.solvers.maximum_likelihood import Maximum

_Z = 1.96
_LEAST_SHARE = 0.01  # of the information, for a period to be drawn


@singledispatch
def residual_checks(model: SelectedModel, errors: Floats) -> Checks:
    """Of the fit with no penalty. `errors` are its ordinary standard errors."""
    return Checks([], ["This kind of model has no residual checks."])


@residual_checks.register
def _linear(model: LinearModel, errors: Floats) -> Checks:
    design, n = model.design, len(model.design.y)
    if design.summarized:
        return Checks([], ["Residuals need the rows, and this selection was made from summaries."])
    basis, residual = model.on_own_rows()
    if np.linalg.norm(residual) <= 1e-9 * np.linalg.norm(design.y):
        return Checks([], ["The selected features fit the response exactly, with no residual."])
    room = np.maximum(1 - np.einsum("ij,ij->i", basis, basis), 1e-8)
    sizes = residual / np.sqrt(room * (residual @ residual) / (n - basis.shape[1]))
    fitted = design.restored(model.response - model.residual)
    changes = basis[:, -len(errors) :] @ model.covariance_root.T * (residual / room)[:, None]
    spread = Panel(
        "Residuals and fitted values",
        "Look for a level band. A curve means that a straight line does not suit some feature. A "
        "funnel means unequal variances, "
        + ("which these intervals allow for." if design.robust else "which need robust errors."),
        ("Fitted value", "Standardized residual"),
        fitted,
        sizes,
    )
    tails = Panel(
        "Normality",
        "Normal residuals lie along the line. Mild bends matter little in a large sample. Here "
        f"{np.sum(np.abs(sizes) > _Z):,} of {n:,} lie beyond ±{_Z}, where about "
        f"{0.05 * n:,.0f} would be usual.",
        ("Expected if normal", "Standardized residual"),
        special.ndtri((np.arange(n) + 0.5) / n),
        np.sort(sizes),
        None,
    )
    return Checks([spread, tails, _influence(model, changes / errors)], residual_findings(model))


@residual_checks.register
def _likelihood(model: LikelihoodModel, errors: Floats) -> Checks:
    try:
        point = model.maximum("So there is no fit whose residuals could be checked.")
    except InputError as error:
        return Checks([], [str(error)])
    changes = row_changes(model, point) / errors
    counts = model.regression.likelihood.rate is not None
    first = _agreement(risk_groups(model, point)) if counts else _scores(model, point)
    panels = [first, _influence(model, changes)]
    if drift := drift_of(model, point):
        panels.append(_steadiness(model, point, errors, drift))
    return Checks(panels, findings(model, point, errors))


def _influence(model: SelectedModel, changes: Floats) -> Panel:
    """`changes` has a row for each of the data's, in standard errors."""
    sizes, rows = np.abs(changes).max(axis=1), np.flatnonzero(model.design.kept) + 1
    worst = sizes.argmax()
    return Panel(
        "Influence of single rows",
        "How far an estimate would move without each row. Look for one that is above 1 and stands "
        "apart from the rest. The most is "
        f"about {sizes[worst]:.2g}, for row {rows[worst]} and "
        f"{model.names[np.abs(changes[worst]).argmax()]!r}.",
        ("Data row", "Shift, in standard errors"),
        rows.astype(float),
        sizes,
    )


def _scores(model: LikelihoodModel, point: Maximum) -> Panel:
    scores = -point.expansion.gradient / model.regression.likelihood.weights
    return Panel(
        "Residuals and fitted values",
        "A row's residual here is its score: how hard it draws its own fitted value up or down. "
        "Look for a mean of 0 all the way along. A curve means that a straight line does not suit "
        "some feature.",
        ("Linear predictor", "Standardized score"),
        point.eta,
        scores / scores.std(),
    )


def _agreement(groups: RiskGroups) -> Panel:
    observed, gaps, margins = groups.observed, groups.gaps, _Z * np.sqrt(groups.variances)
    return Panel(
        "Observed and expected events",
        f"The rows are pooled in {len(gaps)} groups by their fitted risk. If the model suits "
        "them, nearly every 95% bar meets the line. Here "
        f"{np.sum(np.abs(gaps) <= margins + 1e-9)} of {len(gaps)} do.",
        ("Events expected", "Events observed"),
        observed + gaps,
        observed,
        None,
        margins,
    )


def _steadiness(model: LikelihoodModel, point: Maximum, errors: Floats, drift: Drift) -> Panel:
    """The least steady coefficient: one Newton step from its estimate, in each period."""
    worst = drift.statistics.argmax()
    name, step = list(model.increments.items())[worst]
    unit, information = step / model.scales[worst], drift.information[:, worst]
    told = information > _LEAST_SHARE * information.sum()
    own = np.linalg.inv(point.expansion.information(model.columns))[worst, worst] ** 0.5
    widening = errors[worst] * model.scales[worst] / own if model.design.robust else 1.0
    return Panel(
        "Proportional hazards",
        "The model takes each hazard ratio to be the same at all times. This is the one that "
        f"drifts most, that of {name!r}{f' per {step:g}' * (step != 1)}, in {told.sum()} periods "
        "with rough 95% bars. The line is its overall value. The Schoenfeld test of all the "
        f"features gives {p_text(drift.p_value)}.",
        ("Time", "Log hazard ratio"),
        drift.times[told],
        unit * (point.coef[worst] + drift.scores[told, worst] / information[told]),
        unit * point.coef[worst],
        unit * _Z * widening / np.sqrt(information[told]),
    )

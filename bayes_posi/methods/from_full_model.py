"""From a table to a `Result`: what the methods for the model with every feature share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited
from bayes_posi.design.repeats import repeat_notes
from bayes_posi.design.response_kinds import linear_response_notes
from bayes_posi.diagnostics.advice import gap_notes
from bayes_posi.models.selected_model import data_facts
from bayes_posi.regression.full_model import FullModel
from bayes_posi.regression.full_model import first_fit as first_fit_of
from bayes_posi.regression.linear_selection import TWO_VALUES
from bayes_posi.results.assemble import Method, Subject, make_result
from bayes_posi.results.promises import promised
from bayes_posi.results.result import Result
from bayes_posi.selectors.lasso import LASSO

_TARGET = "the true coefficients of the model with every feature, selected or not"
_OTHER_TARGET = "That is not the target of the methods that condition on a selection."
_FEWEST_TAIL_DRAWS = 2


def full_model_result(
    method: Method,
    model: FullModel,
    table: pd.DataFrame,
    settings: dict[str, Any],
    units: Floats,
    *,
    notes: Sequence[str] = (),
    first_fit: Cited | None = LASSO.credit,
    noise: Cited | None = None,
    **options: Any,
) -> Result:
    """The result, by `make_result`. `units` are standard errors, or the like, for plots."""
    design, lam = model.design, settings["lam_rule"]
    if settings["lam"]:
        lam = f"{settings['lam']:.4g} ({lam})"
    if settings["sigma"]:
        lam += f"; sigma = {settings['sigma']:.4g} ({settings['sigma_source']})"
    approximations = (TWO_VALUES,) * design.two_valued
    method = method._replace(
        guarantee=promised(method.guarantee, approximations * (method.guarantee == "exact")),
        caveat=f"{_OTHER_TARGET}\n{method.caveat}",
        limits=method.limits + approximations,
    )
    if not design.coding.gaps.empty:
        fit = first_fit_of(model, "scaled", 1.0, np.random.default_rng(0), progress=False)
        used = model.columns[fit.coef != 0]
        notes = [*notes, *gap_notes(design, used, design.reflect(fit.residual))]
    subject = Subject(
        _TARGET,
        f"The full model has {design.shape[1]} features on {design.shape[0]} rows; lam = {lam}.",
        {"selector": None, **data_facts(design), **settings},
        [*design.notes, *linear_response_notes(design), *repeat_notes(design), *notes],
        Cited("a linear model" + " with an intercept" * design.intercept),
        first_fit,
        noise,
        "simultaneous " * settings.get("simultaneous", False) + "intervals",
    )
    return make_result(method, subject, table, [table["estimate"], units], **options)


def enough_draws(draws: int, tail: float) -> None:
    if draws * tail < _FEWEST_TAIL_DRAWS:
        raise InputError(
            f"{draws} draws are too few for this alpha. Raise draws to "
            f"{np.ceil(_FEWEST_TAIL_DRAWS / tail):.0f} or more."
        )

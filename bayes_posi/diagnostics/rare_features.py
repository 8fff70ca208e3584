"""Notes on coefficients that rest on a few rows, clusters or events.

Each comes from the design, since the residuals of so few cannot show that anything is amiss.
"""

from itertools import compress

import numpy as np

from bayes_posi._support.checks import listing
from bayes_posi.core.problem import Problem
from bayes_posi.design.design_freedom import FEWEST_UNITS, effective_count
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.linear_model import LinearModel
from bayes_posi.models.selected_model import SelectedModel

_FEWEST_EVENTS = 8
_RARE = 0.2  # of the rows; a feature that varies in all of them rests on about a third


def sandwich_notes(model: SelectedModel, problem: Problem) -> list[str]:
    freedom, clustered = problem.design_freedom, model.design.clusters is not None
    return [] if freedom is None else freedom.few_units_notes(model.names, clustered)


def few_rows_notes(model: LinearModel) -> list[str]:
    """With one variance they are exact for normal noise, but for no other."""
    design = model.design
    if design.summarized or design.robust:
        return []
    functions = model.on_own_rows()[0][:, int(design.intercept) :] @ model.covariance_root.T
    few = effective_count(functions**2) < min(FEWEST_UNITS, _RARE * len(functions))
    return [
        f"The estimate for {listing(compress(model.names, few))} rests on the equivalent of under "
        f"{FEWEST_UNITS} rows, as when a feature is rare. Its interval holds only if their noise "
        "is normal, and no larger than the other rows', which the data cannot show."
    ] * bool(few.any())


def few_events_notes(model: LikelihoodModel, problem: Problem) -> list[str]:
    """An estimate's skewness is one over the root of the number of events behind it.

    They are counted as if no feature had an effect. The observed number is too large just when a
    p-value is too small.
    """
    likelihood, columns = model.regression.likelihood, model.columns
    if not len(model.active):
        return []
    level = model.regression.lead * likelihood.null_intercept
    null = likelihood.expand(np.full(len(columns), level))
    variances = (
        likelihood.unit**2 * null.curvature / (likelihood.own_weights if model.design.robust else 1)
    )
    if not likelihood.has_intercept:
        columns = columns - np.average(columns, axis=0, weights=null.curvature)
    adjusted = (columns @ np.linalg.pinv(null.information(columns)))[:, model.regression.lead :]
    few = (variances @ adjusted**2) ** 3 < _FEWEST_EVENTS * (variances @ adjusted**3) ** 2
    if problem.design_freedom is not None:  # which has its own note
        few &= problem.design_freedom.effective_units >= FEWEST_UNITS
    else:  # a feature can be rare and yet symmetric
        copies = likelihood.weights[:, None]
        shares = variances[:, None] * adjusted**2
        rows = shares.sum(axis=0) ** 2 / np.sum(shares**2 / copies, axis=0)
        few |= rows < min(FEWEST_UNITS, _RARE * float(copies.sum()))
    return [
        f"The estimate for {listing(compress(model.names, few))} rests on few rows or events, as "
        "when a feature is rare, so it is far from normal. Its interval may cover too seldom, and "
        "a small p-value may be too small. Merge a rare level with another, or gather more data."
    ] * bool(few.any())

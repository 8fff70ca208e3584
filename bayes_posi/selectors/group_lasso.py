"""Selection by the group lasso, which takes each group of features whole or not at all."""

from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.literature import Work, cite
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection, among
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.design.groups import groups_of, spread_over
from bayes_posi.regression.data import Model
from bayes_posi.regression.group_fit import GroupTask
from bayes_posi.regression.routes import route_of
from bayes_posi.selectors.lasso import RULES
from bayes_posi.solvers.group_coordinates import GroupCoordinates
from bayes_posi.solvers.plain_lasso import penalty_weights_of

_YUAN_LIN_2006 = Work(
    "Yuan and Lin, 2006",
    "Yuan, M. and Lin, Y. (2006). Model selection and estimation in regression with grouped "
    "variables. Journal of the Royal Statistical Society B 68, 49-67.",
)
_SELECTOR = Selector("group_lasso", "The group lasso", cite("the group lasso", _YUAN_LIN_2006))


@takes_formula
def group_lasso(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    lam: float | str = "cv1se",
    sigma: float | None = None,
    penalty_weights: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = CONSTANT,
    cluster: Any = None,
    absorb: Any = None,
    family: Any = "gaussian",
    offset: Any = None,
    exposure: Any = None,
    trials: Any = None,
    strata: Any = None,
    entry: Any = None,
    ties: str | None = None,
    estimator: str = "refit",
    holdback: float = 0.0,
    seed: int = 0,
    progress: bool = False,
) -> Selection:
    """Select whole groups, by minimizing RSS / 2n + lam * sum_g w_g sqrt(d_g) |beta_g|.

    Group g has d_g features. With groups of one it is `lasso`, whose other arguments it takes.

    Args:
        groups: A dict from a group's name to its features, a list of such lists, one label for
            each column of X, or a number of neighbouring columns to put in each group. The levels
            of any category that it leaves out are a group, as are the columns of a formula's
            term. Any other feature stands alone.
        penalty_weights: As for `lasso`. A group's features share one weight w_g, which a mapping
            may give under the group's name. A weight of 0 keeps a feature in the model.
        standardize: Whether |beta_g| is the standard deviation of the group's fitted values, which
            no change of units or of a category's baseline alters. If not, it is the Euclidean norm.

    Raises:
        InputError: If the input cannot be used, or the selection leaves no room for inference.
    """
    own = {"exposure": exposure, "trials": trials, "strata": strata, "entry": entry, "ties": ties}
    model = Model(family, sigma, offset, estimator, own)
    route, (lam, rule) = route_of(model), checks.lam_or_rule(lam, RULES)
    rows: dict[str, Any] = {"intercept": intercept, "standardize": standardize, "missing": missing}
    rows |= {"sample_weight": sample_weight, "errors": errors, "cluster": cluster}
    data = route.read(X, y, seed, model, collinear=collinear, absorb=absorb, **rows)
    design, names = data.design, data.design.names
    members = groups_of(groups, names, design.categories + design.terms, design.spares)
    weights = penalty_weights_of(spread_over(members, names, penalty_weights), names, design.spares)
    named = {name: [names[j] for j in kept] for name, kept in members.items() if kept}
    coordinates = GroupCoordinates.of(design, members, weights)
    data = data.held_back(holdback, weights)
    task = GroupTask(data.design, named, weights, coordinates, lam, rule, data.seed, progress)
    selection = route.group_lasso(_SELECTOR, data, task)
    return among(selection, int(np.count_nonzero(coordinates.penalty.weights)))

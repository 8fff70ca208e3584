"""The code that reads and fits each family. Every likelihood takes the same route."""

from collections.abc import Callable
from typing import NamedTuple

from bayes_posi._support import checks
from bayes_posi.core.selection import Selection
from bayes_posi.families.by_name import is_linear
from bayes_posi.regression.data import LikelihoodData, LinearData, Model
from bayes_posi.regression.group_fit import likelihood_groups, linear_groups
from bayes_posi.regression.lasso_fit import linear_lasso
from bayes_posi.regression.likelihood_lasso import likelihood_lasso
from bayes_posi.regression.likelihood_selection import ESTIMATORS


class Route(NamedTuple):
    read: Callable[..., LinearData | LikelihoodData]
    lasso: Callable[..., Selection]
    group_lasso: Callable[..., Selection]


_LEAST_SQUARES = Route(LinearData.read, linear_lasso, linear_groups)
_LIKELIHOOD = Route(LikelihoodData.read, likelihood_lasso, likelihood_groups)


def route_of(model: Model) -> Route:
    checks.choice("estimator", model.estimator, ESTIMATORS)
    return _LEAST_SQUARES if is_linear(model.family) else _LIKELIHOOD

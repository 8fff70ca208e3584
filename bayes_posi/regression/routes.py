"""The code that reads and fits each family. Every likelihood takes the same route."""

from collections.abc import Callable
from typing import NamedTuple

from bayes_posi._support import checks
from bayes_posi.core.selection import Selection
from bayes_posi.families.by_name import FAMILIES, LINEAR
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
    routes = {LINEAR: _LEAST_SQUARES} | dict.fromkeys(FAMILIES, _LIKELIHOOD)
    return routes[checks.choice("family", model.family, list(routes))]

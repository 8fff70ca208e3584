"""The families that are each a NumPyro distribution. Their functions import it, which is slow."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work
from bayes_posi.families import response_columns as reading
from bayes_posi.families.family import Family, read_numbers
from bayes_posi.families.likelihood import Response, Words
from bayes_posi.families.poisson import Poisson

_MOST_CLASSES = 30
_LAWLESS_1987 = Work(
    "Lawless, 1987",
    "Lawless, J. F. (1987). Negative binomial and mixed Poisson regression. Canadian Journal of "
    "Statistics 15, 209-225.",
)
_LANGE_1989 = Work(
    "Lange et al., 1989",
    "Lange, K. L., Little, R. J. A. and Taylor, J. M. G. (1989). Robust statistical modeling using "
    "the t distribution. Journal of the American Statistical Association 84, 881-896.",
)
_MCCULLAGH_1980 = Work(
    "McCullagh, 1980",
    "McCullagh, P. (1980). Regression models for ordinal data. Journal of the Royal Statistical "
    "Society B 42, 109-142.",
)


def _negative_binomial(eta: Any) -> Any:
    from jax.numpy import log
    from numpyro import distributions, param

    size = param("concentration", 1.0, constraint=distributions.constraints.positive)
    return distributions.NegativeBinomialLogits(size, eta - log(size))


def _gamma(eta: Any) -> Any:
    from jax.numpy import exp
    from numpyro import distributions, param

    shape = param("shape", 1.0, constraint=distributions.constraints.positive)
    return distributions.Gamma(shape, shape * exp(-eta))


def _student_t(eta: Any) -> Any:
    from numpyro import distributions, param

    scale = param("scale", 1.0, constraint=distributions.constraints.positive)
    freedom = param("df", 4.0, constraint=distributions.constraints.interval(1.0, 100.0))
    return distributions.StudentT(freedom, eta, scale)


def _ordinal(eta: Any, classes: int = 4) -> Any:
    from numpyro import distributions, param

    shares, ordered = np.arange(1, classes) / classes, distributions.constraints.ordered_vector
    cutpoints = param("cutpoints", np.log(shares / (1 - shares)), constraint=ordered)
    return distributions.OrderedLogistic(eta, cutpoints)


def _read_amounts(y: Any) -> Response:
    values = (found := read_numbers(y)).values["y"]
    mend = 'For counts with zeros, use family="negative_binomial".'
    reading.refuse_rows(values <= 0, values, "A gamma response must be above 0", mend)
    return found


def _read_classes(y: Any) -> Response:
    """Words stand for their places in the order, from 0."""
    column = reading.one_column(y, "y")
    cells, levels = reading.levels_of(column)
    words = [level for level in levels if isinstance(level, str)]
    reading.refuse_gap_words(words, "y")
    if column.dtype == "category" and column.cat.ordered:
        own = list(column.cat.remove_unused_categories().cat.categories)
        if words or own != levels:
            cells, levels = column.astype(object).map({k: j for j, k in enumerate(own)}), own
    elif words:
        raise InputError(
            f"The order of the classes {listing(levels)} is not known. Code them as numbers, or "
            "as an ordered pandas Categorical, or an ordered factor in an R file."
        )
    if len(levels) > _MOST_CLASSES:
        raise InputError(
            f"y has {len(levels)} values, and an ordinal model takes at most {_MOST_CLASSES}. "
            "Merge classes, or use the linear model."
        )
    order = listing((reading.shown(level, column) for level in levels), _MOST_CLASSES)
    meaning = f"The classes rise in the order {order}. An odds ratio is that of a higher class."
    return Response(cells.astype(float).to_frame("y"), meaning)


@dataclass(frozen=True, eq=False)
class _Ordered(Family):
    def law(self, classes: int | None = None) -> Any:
        return Family(partial(self.function, classes=classes) if classes else self.function).law()

    def coded(self, y: Floats) -> tuple[Floats, Floats | None]:
        classes, codes = np.unique(y, return_inverse=True)
        if len(classes) < 2:
            raise InputError("y has one class only, so there is nothing to explain.")
        return 1.0 * codes, classes


NEGATIVE_BINOMIAL = Family(
    _negative_binomial,
    Poisson.words._replace(model="negative binomial regression", source=_LAWLESS_1987),
    Poisson.read,
    Poisson.roles,
    'The counts are not overdispersed, so family="poisson" gives the same.',
)
GAMMA = Family(
    _gamma, Words("gamma regression", "mean ratio", "rows", "", Poisson.words.source), _read_amounts
)
STUDENT_T = Family(
    _student_t,
    Words("regression with Student's t errors", "", "rows", "", _LANGE_1989),
    at_bound="At 100 the tails are nearly normal, and the linear model would do as well. At 1 they "
    "are heavier than this family allows, or many rows are fitted exactly: use robust errors.",
)
ORDINAL = _Ordered(
    _ordinal,
    Words(
        "proportional odds regression",
        "odds ratio",
        "rows outside the commonest class",
        "put some rows in order without error",
        _MCCULLAGH_1980,
        "mean class",
    ),
    _read_classes,
    at_bound="A class may be separated from its neighbours. Merge it with one.",
    has_intercept=False,
)

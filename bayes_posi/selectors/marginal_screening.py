"""Selection by each feature's own correlation with the response."""

from typing import Any

from bayes_posi._support.literature import Cited
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.events.procedures import Screening
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import checked_size, selection_in_order

_SELECTOR = Selector("marginal_screening", "Marginal screening", Cited("marginal screening"))


@takes_formula
def marginal_screening(
    X: Any,
    y: Any,
    *,
    k: int,
    sigma: float | None = None,
    intercept: bool = True,
    standardize: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = CONSTANT,
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """The `k` features most correlated with y. The other arguments are those of `lasso`."""
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    procedure = Screening(design.X, checked_size("k", k, design))
    return selection_in_order(_SELECTOR, data, procedure, "k")

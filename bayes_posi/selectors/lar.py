"""Selection by least angle regression."""

from typing import Any

from bayes_posi._support import literature
from bayes_posi._support.literature import cite
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.events.procedures import Forward
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import checked_size, selection_in_order

_SELECTOR = Selector(
    "lar", "Least angle regression", cite("least angle regression", literature.EFRON_2004)
)


@takes_formula
def lar(
    X: Any,
    y: Any,
    *,
    steps: int,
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
    """Least angle regression for `steps` steps, fixed before seeing y.

    The other arguments are those of `lasso`. Given "signs", inference also conditions on the order
    of entry, and on the signs of the other features' partial correlations at each step.
    """
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    procedure = Forward(design.X, checked_size("steps", steps, design), least_angle=True)
    return selection_in_order(_SELECTOR, data, procedure, "steps")

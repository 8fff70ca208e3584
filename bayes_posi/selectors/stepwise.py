"""Selection by forward stepwise."""

from typing import Any

from bayes_posi._support.literature import Cited
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.events.procedures import Forward
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import checked_size, selection_in_order

_SELECTOR = Selector("stepwise", "Forward stepwise", Cited("forward stepwise regression"))


@takes_formula
def stepwise(
    X: Any,
    y: Any,
    *,
    steps: int,
    sigma: float | None = None,
    intercept: bool = True,
    sample_weight: Any = None,
    missing: str = "error",
    collinear: str = "error",
    errors: str = CONSTANT,
    cluster: Any = None,
    holdback: float = 0.0,
    seed: int = 0,
) -> Selection:
    """Forward stepwise: each step adds the feature that most lowers the sum of squares.

    `steps` must be fixed before seeing y. The other arguments are those of `lasso`. Given "signs",
    inference also conditions on the order of entry, which is in `settings["order"]`.
    """
    design = make_design(
        X, y, intercept, True, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    procedure = Forward(design.X, checked_size("steps", steps, design), least_angle=False)
    return selection_in_order(_SELECTOR, data, procedure, "steps")

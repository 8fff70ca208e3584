"""Selection by the elastic net."""

from functools import partial
from typing import Any

import numpy as np

from bayes_posi._support import checks, literature
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import cite
from bayes_posi.core.building import Solution
from bayes_posi.core.exhibits import Path, Search
from bayes_posi.core.provenance import Selector
from bayes_posi.core.selection import Selection
from bayes_posi.design.design import Design, make_design
from bayes_posi.design.formulas import takes_formula
from bayes_posi.design.gaps import CONSTANT
from bayes_posi.diagnostics.advice import empty_notes
from bayes_posi.events.procedures import ElasticNet
from bayes_posi.regression.data import LinearData
from bayes_posi.regression.linear_selection import (
    ProcedureConditioning,
    checked_model,
    linear_selection,
)
from bayes_posi.regression.paths import traced

_NET = Selector(
    "elastic_net", "The elastic net", cite("the elastic net", literature.ZOU_HASTIE_2005)
)


@takes_formula
def elastic_net(
    X: Any,
    y: Any,
    *,
    lam: float,
    l1_ratio: float = 0.5,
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
    """Minimize RSS / 2n + lam * (l1_ratio * |beta|_1 + (1 - l1_ratio) * |beta|_2^2 / 2).

    `lam` is a number: scikit-learn's `alpha`. The other arguments are those of `lasso`.
    """
    lam, l1_ratio = checks.positive("lam", lam), checks.positive("l1_ratio", l1_ratio)
    if l1_ratio > 1:
        raise InputError(f"l1_ratio must be at most 1; got {l1_ratio:g}.")
    design = make_design(
        X, y, intercept, standardize, sample_weight, missing, errors, cluster, collinear=collinear
    )
    data = LinearData.of(design, sigma, seed).held_back(holdback)
    design, procedure = data.design, _procedure(data.design, lam, l1_ratio)
    coef = procedure.solve(design.y) / design.scales
    model = checked_model(design, np.flatnonzero(coef))
    largest = np.abs(design.y @ design.X).max() / (len(design.y) * l1_ratio)
    notes = empty_notes(model, f"The first feature enters below lam = {largest:.4g}.")
    scores = np.abs((design.y - design.X @ (coef * design.scales)) @ design.X)
    path = partial(_path, design, l1_ratio, largest, lam)
    search = Search(path, nearness=scores / procedure.penalty)
    found = Solution(coef, lam=lam, settings={"l1_ratio": l1_ratio}, notes=notes, search=search)
    conditioning = ProcedureConditioning(procedure, model.response)
    return linear_selection(_NET, data, model, conditioning, found)


def _procedure(design: Design, lam: float, l1_ratio: float) -> ElasticNet:
    total = len(design.y) * lam
    return ElasticNet(design.X, total * l1_ratio, total * (1 - l1_ratio) / design.mean_weight)


def _path(design: Design, l1_ratio: float, largest: float, lam: float) -> Path:
    coef = np.zeros(len(design.names))

    def solve(penalty: float) -> Floats:
        coef[:] = _procedure(design, penalty, l1_ratio).solve(design.y, coef)
        return coef / design.scales

    return traced(design, solve, largest, lam)

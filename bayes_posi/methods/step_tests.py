"""Tests of each feature as it enters a forward path (Tibshirani et al., 2016)."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.selection import Selection, problem_of
from bayes_posi.events.procedures import Forward, Step
from bayes_posi.laws.estimated_variance import pivot_p_value
from bayes_posi.laws.normal import Sides
from bayes_posi.models.linear_model import linear_model_of


def step_tests(selection: Selection) -> pd.DataFrame:
    """For `stepwise` and `lar`: test each feature in the model of the step at which it entered.

    Each test conditions on the path up to that step. The rows are in the order of entry.

    Returns:
        `one_sided_p`, in the direction of the feature's sign, and the two-sided `p_value`. For LAR
        also `spacing_p`, from the spacing test, and `covariance_test_p` (Lockhart et al., 2014),
        which is asymptotic and tests that the earlier steps hold every true feature.

    Example:
        >>> import bayes_posi as bp
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        >>> bp.step_tests(bp.stepwise(X, y, steps=4)).round(3)
                 step  one_sided_p  p_value
        feature
        bmi         1        0.000    0.000
        s5          2        0.000    0.000
        bp          3        0.010    0.020
        s1          4        0.684    0.633
    """
    procedure = getattr(problem_of(selection).conditioning, "procedure", None)
    design = linear_model_of(selection).design
    if not isinstance(procedure, Forward):
        raise InputError(
            "step_tests needs a path of steps, from bayes_posi.stepwise or bayes_posi.lar. "
            "For any other selection, use bayes_posi.polyhedral."
        )
    count, freedom = procedure.count, problem_of(selection).statistic.freedom
    y, least_angle = design.y / selection.sigma, procedure.least_angle
    steps = list(procedure.steps(y, count + 1))
    knots = [np.inf, *(float(step.winner @ y) for step in steps), 0.0]
    rows = []
    for k, step in enumerate(steps[:count]):
        length = float(np.linalg.norm(step.winner))
        unit, z = step.winner / length, knots[k + 1] / length
        path = Polyhedron(np.vstack([taken.normals for taken in steps[: k + 1]]))
        above = _upper_tail(freedom, z, *(_exit(path, y, side * unit) for side in (-1, 1)))
        row = {"step": k + 1, "one_sided_p": above, "p_value": 2 * min(above, 1 - above)}
        if least_angle:
            floor = _nearest_rival(step, y) / length
            row["spacing_p"] = _upper_tail(freedom, z, max(z - floor, 0), knots[k] / length - z)
            drop = z * (z - knots[k + 2] / length)
            row["covariance_test_p"] = fdtrc(2, freedom, drop) if freedom else np.exp(-drop)
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(selection.settings["order"], name="feature"))


def _exit(path: Polyhedron, y: Floats, direction: Floats) -> float:
    return next(end for end, holds in path.along(y, direction) if holds)


def _upper_tail(freedom: int | None, z: float, below: float, above: float) -> float:
    sides = Sides(np.zeros((1, 2, 1)), np.reshape([below, above], (1, 2, 1)))
    log_odds = sides.log_odds(np.array([z]))
    smaller = pivot_p_value(freedom, log_odds).item() / 2
    return smaller if log_odds > 0 else 1 - smaller


def _nearest_rival(step: Step, y: Floats) -> float:
    """The knot to which the winner's could fall, all else fixed, before a rival overtook it."""
    shares = step.rivals @ step.winner / (step.winner @ step.winner)
    slower = shares < 1 - 1e-9
    crossings = (step.rivals @ y - shares * (step.winner @ y))[slower] / (1 - shares[slower])
    return float(crossings.max(initial=0.0))

"""Intervals that are an estimate plus or minus a constant times its standard error."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi.core.problem import Problem
from bayes_posi.laws.estimated_variance import t_quantile, t_tail


def symmetric_table(
    estimate: Floats, errors: Floats, constant: Any, tail: Callable[[Floats], Floats]
) -> pd.DataFrame:
    """Intervals of `constant` errors each way. `tail` maps sizes of t statistics to p-values."""
    ends = {"lower": estimate - constant * errors, "upper": estimate + constant * errors}
    p_value = np.minimum(tail(np.abs(estimate) / errors), 1.0)
    return pd.DataFrame({"estimate": estimate, **ends, "p_value": p_value})


def t_table(estimate: Floats, errors: Floats, freedom: Any, alpha: float) -> pd.DataFrame:
    """t intervals. `freedom` is one number, one for each row, or None for the normal law."""
    return symmetric_table(estimate, errors, t_quantile(freedom, alpha), partial(t_tail, freedom))


def textbook_table(problem: Problem, alpha: float) -> pd.DataFrame:
    """The intervals that would hold had the target been chosen before the data were seen."""
    return t_table(problem.estimate, problem.standard_errors, problem.statistic.freedom, alpha)

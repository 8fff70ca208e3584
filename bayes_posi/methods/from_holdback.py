"""From a table to a `Result`: what the methods that need a holdback share."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import Selection, any_problem_of, held_back_problem_of
from bayes_posi.regions.contrasts import contrast_matrix
from bayes_posi.results.assemble import Method, assemble
from bayes_posi.results.result import Result
from bayes_posi.results.samples import ConfidenceSample


class Rows(NamedTuple):
    """`target` says what they are, if not the selected coefficients themselves."""

    matrix: Floats
    names: list[str]
    target: str | None


def cautious_problem(selection: Selection) -> tuple[Problem, Holdback]:
    """With standard errors that allow for a small sample.

    One that is too small does harm twice here: it also understates the bias of the selection.
    """
    problem, holdback = held_back_problem_of(selection)
    sigma = problem.statistic.sigma * holdback.inflation**0.5
    return replace(problem, statistic=replace(problem.statistic, sigma=sigma)), holdback


def wanted_rows(problem: Problem, contrast: Any) -> Rows:
    names = problem.target.names
    if contrast is None:
        return Rows(np.eye(len(names)), names, None)
    return Rows(*contrast_matrix(names, None, contrast), f"contrasts of {problem.target.meaning}")


def held_back_result(
    method: Method,
    selection: Selection,
    rows: Rows,
    table: pd.DataFrame,
    bounds: Callable[[Floats], tuple[Floats, Floats]],
    *,
    alpha: float,
    **options: Any,
) -> Result:
    """`bounds` is for `ConfidenceSample`, and the `options` are for `assemble`."""
    problem = any_problem_of(selection)
    sample = ConfidenceSample(bounds, rows.matrix, alpha)
    errors = np.linalg.norm(rows.matrix @ problem.root, axis=1)
    return assemble(
        method,
        selection,
        table,
        {},
        alpha=alpha,
        target=rows.target,
        contrast=rows.matrix if rows.target else None,
        sample=sample if rows.names else None,
        rows=(rows.names, rows.matrix @ problem.estimate, errors),
        **options,
    )

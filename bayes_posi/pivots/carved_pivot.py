"""The exact pivot for a contrast of the estimate, given a selection that saw added noise.

Hold fixed all of the estimate that is independent of the contrast. The contrast then has its normal
density times the chance that the noise would repeat the selection (Tian and Taylor, 2018).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Problem
from bayes_posi.laws.estimated_variance import log_odds_of, pivot_p_value, t_quantile, t_tail
from bayes_posi.laws.weighted_normal import solve_means
from bayes_posi.pivots.selection_weights import SelectionWeights

COLUMNS = ["estimate", "lower", "upper", "p_value", "median_unbiased"]

_LEAST_GAMMA = 1e-4  # less noise changes no interval that is of any use, and costs digits
_LARGEST_SCORE = 30.0  # beyond it masses leave the range of a float, and the bounds are linear


@dataclass(frozen=True, eq=False)
class CarvedPivot:
    """The pivot after a holdback. `root` is a root of the covariance, ignoring the selection."""

    estimate: Floats
    root: Floats
    weights: SelectionWeights

    @classmethod
    def of(cls, problem: Problem, holdback: Holdback) -> "CarvedPivot":
        noise = problem.target.of(holdback.noise)
        noise_root = holdback.noise_root * max(1, _LEAST_GAMMA / holdback.gamma)
        weights = problem.conditioning.carving_weights(problem, noise, noise_root)
        return cls(problem.estimate, problem.root, weights)

    def table(self, matrix: Floats, alpha: float, freedom: Any = np.inf) -> pd.DataFrame:
        """One row a contrast. `freedom` is one number, or one for each row."""
        if not len(matrix):
            return pd.DataFrame(columns=COLUMNS, dtype=float)
        critical = t_quantile(freedom, alpha)
        reached = np.minimum(critical, _LARGEST_SCORE)
        (*ends, median), odds = self._solve(matrix, np.outer([-1, 1, 0], reached))
        lower, upper = median + (ends - median) * (critical / reached)
        p_value = pivot_p_value(freedom, odds)
        far = (np.abs(odds) > log_odds_of(_LARGEST_SCORE)) & np.isfinite(freedom)
        if far.any():  # under t tails it may yet be large, so it is read from the same line
            (nearer,), _ = self._solve(matrix, -_LARGEST_SCORE * np.sign(median)[None])
            scores = _LARGEST_SCORE * median / (median - nearer)
            p_value = np.where(far, t_tail(freedom, scores), p_value)
        columns = [matrix @ self.estimate, lower, upper, p_value, median]
        return pd.DataFrame(np.column_stack(columns), columns=COLUMNS)

    def bounds(self, scores: Floats) -> tuple[Floats, Floats]:
        """Axes with nearly independent pivots, and the confidence bounds along each of them.

        The axes are columns. The bounds are one-sided, at these normal scores, by (score, axis).
        """
        # The covariance of an estimate that allows for the selection (Panigrahi and Taylor, 2023).
        inflation = np.eye(len(self.root)) + self.root.T @ self.weights.curvature() @ self.root
        root = self.root @ np.linalg.cholesky(inflation)
        # Of all its roots the symmetric one keeps each axis nearest to one feature's constraint.
        scales = np.linalg.norm(root, axis=1, keepdims=True)
        vectors, values, _ = np.linalg.svd(root / scales)
        axes = scales * (vectors * values) @ vectors.T
        return axes, self._solve((vectors / values) @ vectors.T / scales.T, scores[:, None])[0]

    def _solve(self, matrix: Floats, scores: Floats) -> tuple[Floats, Floats]:
        normals, estimate = matrix @ self.root, matrix @ self.estimate
        errors = np.linalg.norm(normals, axis=1)
        with one_blas_thread():
            weight, knots = self.weights.along(normals / errors[:, None] @ self.root.T)
            means, null_odds = solve_means(weight, knots, log_odds_of(scores), -estimate / errors)
        return estimate + errors * means, null_odds

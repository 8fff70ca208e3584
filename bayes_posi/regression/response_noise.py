"""A holdback, for any selector of a linear model.

A selector calls `held_back` on its design, and then selects as it always does. `linear_selection`
puts the observed response back.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bayes_posi._support.arrays import Floats
from bayes_posi.core.holdback import Holdback, gamma_of
from bayes_posi.core.problem import Problem
from bayes_posi.design.added_noise import AddedNoise, checked_share, noise_generator
from bayes_posi.design.design import Design, with_commonest_baselines
from bayes_posi.models.sandwich import factor_of
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso, reduce_to_plain
from bayes_posi.tuning.noise_level import Noise, noise_level, residual_sigma
from bayes_posi.tuning.penalty import cross_validate


@dataclass(frozen=True, eq=False)
class ResponseNoise(AddedNoise):
    """`values` is `factor` times standard normals. `observed` and `level` are without it."""

    factor: Any
    observed: Design
    level: Noise

    def on(self, problem: Problem) -> Problem:
        """The problem of the observed response, with this holdback."""
        design, root = self.observed, problem.target.functions @ self.factor
        root = linalg.rq(root, mode="economic")[0] if len(root) else np.zeros((0, 0))
        response = design.restored(design.y + self.values + design.response_mean)
        shown = None if design.summarized else response  # its rows are made up
        return replace(problem, holdback=Holdback(self.share, self.values, root, shown))


def held_back(
    design: Design, holdback: Any, sigma: Any, seed: int, level: Noise | None = None
) -> tuple[Design, Any]:
    """The design and the sigma that the selector may see.

    The noise depends on no option of the selector's, so that selections with one seed share it.
    Nor does it depend on the categories' baselines.
    `level` is for a caller that has estimated `sigma` itself.
    """
    if not (share := checked_share(holdback)):
        return design, sigma
    gamma, rng, (n, p) = gamma_of(share), noise_generator(seed), design.X.shape
    (fold_rng,) = np.random.default_rng(seed).spawn(1)
    plain = reduce_to_plain(with_commonest_baselines(design), np.ones(p))
    tuned = cache(lambda: cross_validate(plain, fold_rng, False))
    # At "cvmin" the estimate is lowest on just the data sets that give many false positives, and
    # a sigma that is too low also understates their bias. At "cv1se" it errs on the high side.
    level = level or noise_level(plain, p, sigma, tuned, "cv1se")
    if design.robust:
        residual = _pilot_residual(plain, tuned().cvmin if plain.largest_lam else 1.0)
        own = residual if design.row_weights is None else design.row_weights.reflect(residual)
        factor = factor_of(design, gamma * own)
    else:
        factor = gamma * level.sigma * sparse.eye_array(n, format="csr")
    values = factor @ rng.standard_normal(factor.shape[1])
    values -= design.intercept * values.mean()
    added = ResponseNoise(share, int(seed), values, factor, design, level)
    return replace(design, y=design.y + values, added=added), level.sigma / np.sqrt(1 - share)


def _pilot_residual(plain: PlainLasso, lam: float) -> Floats:
    """The lasso's, scaled up for the degrees of freedom that it used."""
    coef = solve_lasso(plain.X, plain.y, lam)
    residual = plain.y - plain.X @ coef
    sigma = residual_sigma(plain, residual, int(np.count_nonzero(coef)))
    return residual * sigma / np.sqrt(np.mean(residual**2))

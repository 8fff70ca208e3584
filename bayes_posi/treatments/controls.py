"""The controls that predict the response, or a treatment."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.literature import Work, cite
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.plain_lasso import PlainLasso, penalty_weights_of
from bayes_posi.treatments.data import TreatmentData
from bayes_posi.tuning.penalty import cross_validate
from bayes_posi.tuning.plug_in_penalty import loaded_lasso, plug_in_lam, rare_columns

PLUG_IN_PENALTY = cite(
    "the theory-driven penalty with loadings for unequal variances",
    Work(
        "Belloni et al., 2012",
        "Belloni, A., Chen, D., Chernozhukov, V. and Hansen, C. (2012). Sparse models and methods "
        "for optimal instruments with an application to eminent domain. Econometrica 80, "
        "2369-2429.",
    ),
)


def control_weights(data: TreatmentData, penalty_weights: Any) -> Floats:
    """The controls' penalty weights. The user gives one for every column of X."""
    weights = dict(zip(data.names, penalty_weights_of(penalty_weights, data.names), strict=True))
    return np.array([weights[name] for name in data.control_names])


def select_controls(
    data: TreatmentData,
    responses: Iterable[int],
    weights: Floats,
    lam: float | str,
    rng: np.random.Generator,
    progress: bool = False,
) -> list[Ints]:
    """For each of these columns of `data.responses`, the penalized controls that a lasso keeps."""
    penalized, n = np.flatnonzero(weights > 0), len(data.weights)
    basis = data.basis(weights == 0)
    X = data.standardized[:, penalized]
    if basis.shape[1] > 1:
        X -= basis @ (basis.T @ X)
        X[:, linalg.norm(X, axis=0) <= COLLINEAR * np.sqrt(n)] = 0.0
    level = lam if isinstance(lam, float) else plug_in_lam(n, len(penalized))
    rare = rare_columns(data.controls[:, penalized], data.units, level)

    def selected(y: Floats) -> Ints:
        problem = PlainLasso(X, y - basis @ (basis.T @ y), basis, clusters=data.clusters)
        if problem.largest_lam <= COLLINEAR * y.std():
            return np.zeros(0, dtype=int)
        if lam not in ("cv1se", "cvmin"):
            return loaded_lasso(problem, level, weights[penalized], rare)
        problem = PlainLasso(X / weights[penalized], problem.y, basis, clusters=data.clusters)
        tuned = getattr(cross_validate(problem, rng, progress), str(lam))
        return np.flatnonzero(solve_lasso(problem.X, problem.y, tuned))

    return [penalized[selected(data.centred[:, k])] for k in responses]


def union_of(data: TreatmentData, steps: Iterable[Ints], weights: Floats) -> Ints:
    """The controls of all the steps, those kept by design, and whole categories if they fit.

    A lasso takes only the levels that lie far from the baseline, and the rest confound too.
    """
    chosen = np.concatenate([np.zeros(0, dtype=int), *steps])
    union = np.union1d(chosen, np.flatnonzero(weights == 0))
    for levels in sorted(data.categories, key=len):
        whole = np.union1d(union, levels)
        if np.isin(levels, chosen).any() and 2 * len(whole) <= len(data.weights):
            union = whole
    return union


def refuse_determined(data: TreatmentData) -> None:
    """Refuse a treatment that the controls determine. Among very many, a lasso finds those."""
    data.refuse_determined()
    if data.full_basis is None:
        weights, rng = np.ones(len(data.control_names)), np.random.default_rng(0)
        treatments = range(1, data.responses.shape[1])
        union = union_of(data, select_controls(data, treatments, weights, "theory", rng), weights)
        if 2 * len(union) < len(data.weights):
            data.leftovers(data.basis(union), union)

"""The weighted lasso with unpenalized covariates, reduced to a plain lasso."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.collinear import COLLINEAR, dependent_columns
from bayes_posi.design.design import Design
from bayes_posi.design.feature_names import by_name
from bayes_posi.design.matrix import Matrix, column_lengths, dense, minus_product, take_columns
from bayes_posi.design.spare_columns import Spare
from bayes_posi.solvers.working_sets import score_size


@dataclass(frozen=True, eq=False)
class PlainLasso:
    """A lasso with unit weights and no intercept, on the penalized features alone.

    `matrix` holds those features divided by their weights. It and `y` are residuals from
    `nuisance`, the intercept and the unpenalized covariates. `X` is the same matrix, made dense.
    """

    matrix: Matrix
    y: Floats
    nuisance: Floats
    covariates: int = 0
    clusters: Clusters | None = None
    positive: bool = False  # whether no coefficient may be negative
    absorbed: int = 0  # further degrees of freedom that were swept out of X and y

    @cached_property
    def X(self) -> Floats:
        return dense(self.matrix)

    @property
    def dimension(self) -> int:
        return len(self.y) - self.nuisance.shape[1] - self.absorbed

    @cached_property
    def largest_lam(self) -> float:
        """The smallest penalty at which nothing is selected."""
        scores = score_size(self.matrix.T @ self.y, self.positive)
        return float(scores.max(initial=0.0) / len(self.y))


def penalty_weights_of(
    weights: Any, names: tuple[str, ...], spares: Sequence[Spare] = ()
) -> Floats:
    """One weight a feature, from a sequence, or from a mapping in which the rest default to 1.

    The user's `weights` also cover the `spares`, which are no longer among the `names`.
    """
    if weights is None:
        return np.ones(len(names))
    given = list(names)
    for spare in spares:
        given.insert(spare.position, spare.name)
    weights = by_name("penalty_weights", weights, given, 1.0)
    values = checks.finite_array("penalty_weights", weights)
    if values.shape != (len(given),):
        raise InputError(
            f"penalty_weights must hold one weight for each of the {len(given)} features; "
            f"got shape {values.shape}."
        )
    if (values < 0).any():
        raise InputError(
            f"penalty_weights must not be negative; got {values.min():g}. "
            "A weight of 0 keeps a feature in the model."
        )
    for spare in (spare for spare in spares if values[spare.position] == 0):
        if any(values[given.index(name)] for name in spare.made_of):
            raise InputError(
                f"{spare.name!r} is unpenalized, but was left out as collinear with "
                f"{checks.listing(spare.made_of)}. Put it before them in X, or drop one of them."
            )
    return np.delete(values, [spare.position for spare in spares])


def reduce_to_plain(design: Design, weights: Floats) -> PlainLasso:
    kept = weights == 0
    if kept.sum() >= design.dimension:
        raise InputError(
            f"{kept.sum()} features have a penalty weight of 0, which is more than "
            f"{len(design.y)} rows can support. Penalize some of them, or drop them."
        )
    basis, triangle = linalg.qr(design.matrix[:, kept], mode="economic")
    if (dependent := dependent_columns(triangle)).any():
        name = design.names[np.flatnonzero(kept)[dependent.argmax()]]
        raise InputError(
            f"The unpenalized feature {name!r} is constant, or collinear with the unpenalized "
            "features before it. Drop it."
        )
    X = take_columns(design.matrix, ~kept)
    if kept.any():
        lengths = column_lengths(X)
        X = minus_product(X, basis, basis.T @ X)
        X *= column_lengths(X) > COLLINEAR * lengths
    X /= weights[~kept]
    y = design.y - basis @ (basis.T @ design.y)
    n = len(y)
    nuisance = np.hstack([np.full((n, int(design.intercept)), n**-0.5), basis])
    return PlainLasso(X, y, nuisance, basis.shape[1], design.fold_units, absorbed=design.absorbed)

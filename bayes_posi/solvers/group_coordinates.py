"""Coordinates in which each group's penalty is a multiple of its coefficients' length."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import COLLINEAR, dependent_columns
from bayes_posi.design.design import Design
from bayes_posi.solvers.group_conditions import SmallGroupLasso
from bayes_posi.solvers.group_penalty import GroupNorms
from bayes_posi.solvers.proximal_newton import Fit, PenalizedLikelihood


@dataclass(frozen=True, eq=False)
class GroupCoordinates:
    """All runs over the solver's columns: `lead` ones for an intercept, and then the features.

    Attributes:
        metric: From coefficients on the design's columns to these. It has a block for each group.
    """

    lead: int
    penalty: GroupNorms
    metric: sparse.csr_array
    inverse: sparse.csr_array

    @classmethod
    def of(
        cls, design: Design, groups: Mapping[str, list[int]], weights: Floats
    ) -> "GroupCoordinates":
        """A feature with no penalty, or a constant one, leaves its group."""
        lead, usable = int(design.intercept), (weights > 0) & design.X.any(axis=0)
        labels, blocks = np.arange(lead + len(weights)), []
        for name, members in groups.items():
            if len(kept := np.array(members, dtype=int)[usable[members]]) > 1:
                _require_one_weight(name, weights[kept])
                labels[lead + kept] = lead + kept[0]
                triangle = _correlation_root(design, name, kept)
                blocks.append((lead + kept, triangle if design.standardize else np.eye(len(kept))))
        first, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
        penalty = GroupNorms(labels, np.append(np.zeros(lead), weights)[first] * np.sqrt(sizes))
        inverses = [(places, np.linalg.inv(block)) for places, block in blocks]
        return cls(lead, penalty, *(_by_blocks(len(labels), part) for part in (blocks, inverses)))

    @property
    def is_lasso(self) -> bool:
        """Whether every penalized feature stands alone."""
        return len(self.penalty.labels) == len(self.penalty.weights)

    def columns(self, columns: Floats) -> Floats:
        return np.asfortranarray(columns @ self.inverse)

    def on_the_design(self, fit: Fit) -> Fit:
        coef, gradient = self.inverse @ fit.coef, self.metric.T @ fit.gradient
        return Fit(fit.lam, coef, fit.eta, fit.expansion, gradient)

    def active(self, fit: Fit) -> Ints:
        """The selected features. A selected group keeps a coefficient that happens to be 0."""
        labels = self.penalty.labels
        used = np.bincount(labels, fit.coef != 0)[labels] > 0
        return np.flatnonzero((used | self.penalty.free)[self.lead :])


@dataclass(frozen=True, eq=False)
class SolvedGroups:
    """`problem` and `fit` are in the `coordinates`."""

    coordinates: GroupCoordinates
    problem: PenalizedLikelihood
    fit: Fit

    @cached_property
    def active(self) -> Ints:
        return self.coordinates.active(self.fit)

    def small(self, scales: Floats, triangle: Floats, linear: bool) -> SmallGroupLasso:
        """In the user's units, which `scales` undo, the selected model's curvature is T'T.

        Unless the model is `linear`, the rivals' loadings hold to first order.
        """
        fit, X, lead = self.fit, self.problem.X, self.coordinates.lead
        penalty, places = self.coordinates.penalty, np.append(np.arange(lead), lead + self.active)
        order = np.argsort(penalty.labels, kind="stable")
        order = order[~penalty.free[order]]
        inside, outside = order[np.isin(order, places)], order[~np.isin(order, places)]
        winners, rivals = penalty.on(inside), penalty.on(outside)
        bound = self.problem.loss.total_weight * fit.lam
        limits = (bound * rivals.weights[rivals.labels])[:, None]

        selected, others = X[:, places], X[:, outside]
        cross = fit.expansion.hessian_times(selected).T @ others
        slopes = np.linalg.solve(fit.expansion.information(selected), cross)
        loadings = slopes[np.searchsorted(places, inside)].T / limits
        coef, penalties = fit.coef[inside], bound * winners.weights
        penalty_gradient = coef * (penalties / winners.lengths(coef))[winners.labels]
        subgradient = -fit.gradient[outside] / (fit.lam * rivals.weights[rivals.labels])
        offsets = subgradient - loadings @ penalty_gradient

        metric = self.coordinates.metric[inside][:, lead + self.active].toarray()
        metric *= scales[self.active]
        root = np.linalg.qr((metric @ np.linalg.inv(triangle)).T, mode="r")
        whitening = np.linalg.inv(root)
        return SmallGroupLasso(
            *(metric, whitening @ whitening.T, winners.labels, penalties, coef),
            *(rivals.labels, offsets, loadings),
            _beyond(others, selected @ slopes).T / limits if linear else None,
        )


def _beyond(columns: Floats, projections: Floats) -> Floats:
    rest = columns - projections
    return rest * (linalg.norm(rest, axis=0) > COLLINEAR * linalg.norm(columns, axis=0))


def _correlation_root(design: Design, name: str, members: Ints) -> Floats:
    """It makes the group's columns orthogonal, and leaves a single column as it is."""
    columns = design.X[:, members]
    triangle = linalg.qr(columns / linalg.norm(columns, axis=0), mode="economic")[1]
    if len(members) >= design.dimension:
        raise InputError(
            f"The group {name!r} has {len(members)} features, more than {len(columns)} rows can "
            "support. Split it, merge its rare levels, or drop it."
        )
    if (dependent := dependent_columns(triangle)).any():
        raise InputError(
            f"In the group {name!r}, {checks.listing(design.names[j] for j in members[dependent])} "
            "is collinear with the features before it, so it has no coefficient of its own. Drop "
            'it, or use collinear="drop" (--collinear drop).'
        )
    return triangle


def _require_one_weight(name: str, weights: Floats) -> None:
    if np.ptp(weights):
        raise InputError(
            f"The features of the group {name!r} share one penalty, but their penalty_weights run "
            f"from {weights.min():g} to {weights.max():g}. Give them one weight."
        )


def _by_blocks(size: int, blocks: list[tuple[Ints, Floats]]) -> sparse.csr_array:
    """The identity, but for these blocks."""
    alone = np.setdiff1d(np.arange(size), np.concatenate([[], *(places for places, _ in blocks)]))
    rows = np.concatenate([alone, *(np.repeat(places, len(places)) for places, _ in blocks)])
    columns = np.concatenate([alone, *(np.tile(places, len(places)) for places, _ in blocks)])
    values = np.concatenate([np.ones(len(alone)), *(block.ravel() for _, block in blocks)])
    return sparse.csr_array((values, (rows, columns)), (size, size))

"""The checked design, and the map back to the user's units."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.coding import Coding
from bayes_posi.design.collinear import Group, collinear_groups, collinear_notes, redundant_groups
from bayes_posi.design.columns import Category
from bayes_posi.design.feature_names import is_part
from bayes_posi.design.fixed_effects import FixedEffects
from bayes_posi.design.frames import checked_data
from bayes_posi.design.gaps import is_robust
from bayes_posi.design.grouped_rows import units_of, within_levels
from bayes_posi.design.matrix import (
    Matrix,
    column_blocks,
    column_lengths,
    dense,
    dense_rows,
    extremes,
    sparse_if_mostly_zero,
    take_columns,
    with_column,
)
from bayes_posi.design.spare_columns import Spare, without_spares
from bayes_posi.design.weights import RowWeights

# Squares and cross products of anything beyond this leave the range of float64.
_LARGEST_MAGNITUDE = 1e100
_LARGEST_WEIGHT = 1e30
_TRIED_ROWS, _MOST_TRIED_ENTRIES = 16, 2**23


class Scales(NamedTuple):
    """In place of `standardize`: what another program divided each column by."""

    values: Floats


class Summarized(NamedTuple):
    """The real data, when a design's rows are made up to have their cross-products."""

    rows: int
    intercept: bool
    standardize: bool
    has_residual: bool  # whether y has its true length


@dataclass(frozen=True, eq=False)
class Design:
    """X and y as the selector sees them: the user's X is `X * scales + column_means`.

    With weights, the rows are whitened as well. `scales` then carries the mean weight, so that lam
    and sigma keep the meanings that the user gave them.

    `matrix` is X as it is held, which may be implicit. Code that reads `X` gets it dense.
    """

    matrix: Matrix
    y: Floats
    names: tuple[str, ...]
    intercept: bool
    column_means: Floats
    response_mean: float
    scales: Floats
    standardize: bool | Scales
    row_weights: RowWeights | None
    collinear: list[Group]
    notes: tuple[str, ...]
    kept: Bools  # which of the user's rows these are
    categories: tuple[Category, ...] = ()
    two_valued: bool = False  # y is
    robust: bool = False  # whether the noise may have unequal variances
    clusters: Clusters | None = None
    beside: Mapping[str, Any] = field(default_factory=dict)  # by the rows that were kept
    summarized: Summarized | None = None
    drops_collinear: bool = False
    spares: tuple[Spare, ...] = ()  # the user's columns that collinear="drop" left out
    coding: Coding = field(default_factory=Coding)
    effects: FixedEffects | None = None  # that were swept out of X and y
    fold_units: Clusters | None = None  # the rows that folds keep together

    @cached_property
    def X(self) -> Floats:
        return dense(self.matrix)

    @property
    def terms(self) -> tuple[Category, ...]:
        """A formula's terms that have several columns, each as a category with no baseline."""
        groups = self.coding.terms.groups if self.coding.terms else {}
        places = {name: j for j, name in enumerate(self.names)}
        kept = {term: [name for name in names if name in places] for term, names in groups.items()}
        return tuple(
            Category(term, "", tuple(places[name] for name in names), tuple(names))
            for term, names in kept.items()
        )

    @property
    def shape(self) -> tuple[int, int]:
        return self.summarized.rows if self.summarized else len(self.y), len(self.names)

    def was_observed(self, feature: str) -> Bools:
        """The rows in which it was not filled in."""
        gaps = self.coding.gaps
        own = [name for name in gaps if name == feature or is_part(feature, name)]
        return ~gaps[own[0]].to_numpy() if own else np.ones(len(self.y), dtype=bool)

    def require_rows(self, what: str) -> None:
        if self.summarized:
            raise InputError(
                f"{what} needs the rows, and this selection was made from summaries. Use "
                "calibrated or polyhedral, or select with bayes_posi.lasso."
            )
        if self.effects:
            raise InputError(
                f"{what} needs the effects that absorb swept out, and did not estimate. Make those "
                "labels a category in X, with a penalty weight of 0 (--unpenalized)."
            )

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that absorbed effects take, beside the intercept's."""
        return self.effects.rank - 1 if self.effects else 0

    @property
    def mean_weight(self) -> float:
        return self.row_weights.mean if self.row_weights else 1.0

    @property
    def original_X(self) -> Matrix:
        X = self.row_weights.restore(self.matrix) if self.row_weights else self.matrix
        return X * self.scales + self.column_means

    def original_columns(
        self, rows: Ints, holds: Callable[[Floats, Ints], Bools]
    ) -> Iterator[tuple[str, Floats]]:
        """The user's features for which `holds(values, rows)` on every row, with their names.

        A few of the `rows` are tried first, so that the other features are never made dense.
        If very many pass those, only the ones with the largest means are tried further.
        """
        X, rows, every = self.original_X, rows[:_TRIED_ROWS], np.arange(len(self.y))
        found = np.flatnonzero(holds(dense_rows(X, rows), rows).all(axis=0))
        if len(found) > (most := max(_MOST_TRIED_ENTRIES // len(X), 64)):
            found = np.sort(found[np.argsort(-(np.ones(len(X)) @ X)[found])[:most]])
        for places, block in column_blocks(take_columns(X, found)):
            for k in np.flatnonzero(holds(block, every).all(axis=0)):
                yield self.names[found[places[k]]], block[:, k]

    def reflect(self, rows: Floats) -> Floats:
        """From these rows to the user's own, or back. Weights mix the rows a little."""
        return self.row_weights.reflect(rows) if self.row_weights else rows

    def whitened(self, response: Floats) -> Floats:
        """A response of the user's, as the samplers and events see it."""
        if self.row_weights is None:
            return response
        return self.row_weights.whiten(response - self.response_mean) + self.response_mean

    def restored(self, responses: Floats) -> Floats:
        """The inverse of `whitened`, for any stack of responses."""
        if self.row_weights is None:
            return responses
        rows = (responses - self.response_mean).reshape(-1, len(self.y))
        return self.row_weights.restore(rows.T).T.reshape(responses.shape) + self.response_mean

    @property
    def dimension(self) -> int:
        """The dimension that y lives in once an intercept and any effects have taken theirs."""
        return self.shape[0] - (self.summarized or self).intercept - self.absorbed

    def least_squares(self, columns: Any, y: Floats) -> Floats:
        """Coefficients in the user's units. Equal lengths keep a small column from being lost."""
        X = self.matrix[:, columns]
        lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        return np.linalg.lstsq(X / lengths, y)[0] / (lengths * self.scales[columns])


def make_design(
    X: Any,
    y: Any,
    intercept: bool,
    standardize: bool | Scales,
    sample_weight: Any = None,
    missing: str = "error",
    errors: str = "constant",
    cluster: Any = None,
    *,
    beside: Mapping[str, Any] | None = None,
    linear: bool = True,
    collinear: str = "error",
    absorb: Any = None,
    nonnegative: Callable[[tuple[str, ...]], Bools] | None = None,
    implicit: bool = False,
) -> Design:
    """The design of the user's data. Unless it is `linear`, a family checks y.

    `beside` has more columns that go with the rows. `nonnegative` takes the features' names, and
    marks those whose coefficients the selector keeps at 0 or above. With `implicit`, a large X that
    is sparse, of a small type or on disk is not made dense.
    """
    intercept = checks.flag("intercept", intercept) or absorb is not None  # the effects hold one
    if not isinstance(standardize, Scales):
        standardize = checks.flag("standardize", standardize)
    beside = {"cluster": cluster, "absorb": absorb, **(beside or {})}
    drops = checks.choice("collinear", collinear, ("error", "drop")) == "drop"
    spares: tuple[Spare, ...] = ()
    unused: dict[str, Spare] = {}
    while True:  # a column that is left out gives back the rows that only it was missing
        data = checked_data(X, y, sample_weight, missing, beside, intercept, unused, implicit)
        response, (data, effects) = data.y, within_levels(data)
        signed = nonnegative(data.names) if nonnegative else np.zeros(len(data.names), dtype=bool)
        if drops:
            lowest, highest, _ = extremes(data.matrix)
            _refuse_extreme(np.maximum(highest, -lowest), data.names, _LARGEST_MAGNITUDE)
            constant = _is_constant(lowest, highest)
            data, spares = without_spares(data, intercept, constant, signed, unused.values())
            signed = np.delete(signed, [spare.position for spare in spares])
        if not (costly := {s.name: s for s in spares if s.name in data.incomplete}):
            break
        unused |= costly
    X, y, names, weights, notes = data.matrix, data.y, data.names, data.weights, data.notes
    X = sparse_if_mostly_zero(X) if implicit else X
    lowest, highest, two_valued = extremes(X)
    sizes = np.maximum(highest, -lowest)
    robust = is_robust(errors, data.coding.gaps) or cluster is not None
    if robust and errors != "robust" and cluster is None:
        notes.append("The errors are robust, since a row with a filled gap is noisier than others.")
    _refuse_extreme(np.append(sizes, np.abs(y).max()), (*names, "y"), _LARGEST_MAGNITUDE)
    if linear and _is_constant(y.min(), y.max()):
        raise InputError(
            f"The response y is constant (every value is {y[0]:g}), so there is nothing to "
            "explain. Check that the right column is the response."
        )
    if binary := linear and len(y) > 4 and len(np.unique(response)) == 2:
        notes.append(
            "The response takes only two values. The model here is linear with normal errors, not "
            "logistic: a coefficient is a change in the mean of y, and coverage is approximate. "
            'For odds ratios, use the lasso with family="logistic" (--family logistic).'
        )
    elif linear and _looks_like_counts(response):
        notes.append(
            "The response looks like small counts, and the model here is linear with normal "
            'errors. For rate ratios, use the lasso with family="poisson" (--family poisson).'
        )
    constant = _is_constant(lowest, highest)

    rows = RowWeights(np.ones(len(y)) if weights is None else weights, intercept)
    _refuse_extreme(np.array([rows.values.max()]), ("sample_weight",), _LARGEST_WEIGHT)
    level, (means, spreads) = y.mean() if weights is None else rows.average(y), _moments(X, weights)
    scales = standardize.values if isinstance(standardize, Scales) else np.ones(len(names))
    if standardize is True:
        scales = np.where(constant, np.where(sizes > 0, sizes, 1.0), spreads)
    means, level, scales = means * intercept, float(level * intercept), scales * rows.mean
    X -= means
    X /= scales
    y = y - level
    if intercept:
        X *= ~constant
    if weights is not None:
        X, y = take_columns(rows.whiten(X), np.arange(len(names))), rows.whiten(y)
        notes += [
            "The rows are weighted: each has the noise variance sigma^2 / its weight."
        ] * linear

    if len(blank := np.flatnonzero(constant & (intercept | (sizes == 0)))):
        notes.append(f"Constant columns are left out: {checks.listing(names[j] for j in blank)}.")
    dependent = collinear_groups(X, len(y) - (effects.rank if effects else intercept), two_valued)
    groups = redundant_groups(X, dependent, signed)
    notes += collinear_notes(dependent, groups, names)
    clusters, fold_units = units_of(data, robust, notes)
    facts = standardize, None if weights is None else rows, groups, tuple(notes), data.kept
    return Design(
        X,
        y,
        names,
        intercept,
        means,
        level,
        scales,
        *facts,
        data.categories,
        binary,
        robust,
        clusters,
        data.beside,
        drops_collinear=drops,
        spares=spares,
        coding=data.coding,
        effects=effects,
        fold_units=fold_units,
    )


def with_commonest_baselines(design: Design, weights: Floats | None = None) -> Design:
    """The design for a first fit that must not depend on which levels are the baselines.

    Each category's commonest level gives its column to the baseline; of several, the first row's.
    A category whose levels have unequal penalty `weights` is left as it is.
    """
    if not design.categories:
        return design
    X, means, scales = copy(design.matrix), design.column_means.copy(), design.scales.copy()
    names, original, centred = list(design.names), design.original_X, means.any()
    rows = design.row_weights or RowWeights(np.ones(len(X)), intercept=False)
    for name, baseline, positions, levels in design.categories:
        places = list(positions)
        if baseline in levels or (weights is not None and len(set(weights[places])) > 1):
            continue
        flag = (design.effects is None) - original[:, places].sum(axis=1)
        every = np.column_stack([flag, original[:, places]])  # filled or swept, they are not 0 or 1
        codes = every.argmax(axis=1)[every.max(axis=1) > 1e-9]
        if len(codes) and (commonest := codes[np.bincount(codes)[codes].argmax()]):
            j = places[commonest - 1]
            share = float(rows.average(flag))
            names[j], means[j] = f"{name}[{baseline}]", share * centred
            if design.standardize is True:
                scales[j] = np.sqrt(rows.average((flag - share) ** 2)) * rows.mean or 1.0
            X = with_column(X, j, rows.whiten((flag - means[j]) / scales[j]))
    return replace(
        design, matrix=X, names=tuple(names), column_means=means, scales=scales, categories=()
    )


def _moments(X: Matrix, weights: Floats | None) -> tuple[Floats, Floats]:
    """Each column's mean and standard deviation."""
    if weights is None and isinstance(X, np.ndarray):
        return X.mean(axis=0), X.std(axis=0)
    weights = np.ones(len(X)) if weights is None else weights
    means = weights @ X / weights.sum()
    return means, column_lengths((X - means) * np.sqrt(weights / weights.sum())[:, None])


def _looks_like_counts(y: Floats) -> bool:
    """Whole numbers that pile up near zero, as the scores on a scale seldom do."""
    whole = len(y) > 10 and y.min() >= 0 and (y == np.round(y)).all()
    return bool(whole and y.mean() < min(0.45 * float(y.max()), 10.0) and y.var() > y.mean() / 2)


def _is_constant(lowest: Floats, highest: Floats) -> Bools:
    return highest - lowest <= 4 * np.finfo(np.float64).eps * np.maximum(highest, -lowest)


def _refuse_extreme(sizes: Floats, names: tuple[str, ...], limit: float) -> None:
    extreme = (sizes > limit) | ((sizes > 0) & (sizes < 1 / limit))
    if extreme.any():
        raise InputError(
            f"The values of {checks.listing(names[j] for j in np.flatnonzero(extreme))} are too "
            "large or too small to compute with. Change units to bring them between "
            f"{1 / limit:g} and {limit:g}."
        )

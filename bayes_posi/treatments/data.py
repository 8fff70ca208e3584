"""A response, its named treatments, and the other columns of X, which are the controls."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import Clusters
from bayes_posi.design.coding import Coding
from bayes_posi.design.collinear import COLLINEAR
from bayes_posi.design.columns import coded_names, understood, with_levels_in_use
from bayes_posi.design.containers import as_frame, is_unlabelled
from bayes_posi.design.design import Design
from bayes_posi.design.feature_names import expand
from bayes_posi.design.fixed_effects import FixedEffects
from bayes_posi.design.frames import Data, checked_data
from bayes_posi.design.grouped_rows import units_of, within_levels
from bayes_posi.design.repeats import repeat_notes
from bayes_posi.design.response_kinds import class_notes, is_whole
from bayes_posi.design.weights import RowWeights

_MOST_WORK = 2e10  # for a factorization of all the controls
_LARGEST_MAGNITUDE = 1e100
_TWO_VALUES = (
    "The response takes only two values. The model here is linear, not logistic: an effect is a "
    "change in the mean of y."
)


@dataclass(frozen=True, eq=False)
class TreatmentData:
    """The data, in the user's units. `responses` is y and then the treatments."""

    responses: Floats
    controls: Floats
    treatment_names: list[str]
    control_names: list[str]
    names: tuple[str, ...]  # of every column of X
    categories: list[Ints]  # among the controls: the columns of each
    weights: Floats  # with a mean of 1
    weighted: bool
    robust: bool
    clusters: Clusters | None
    kept: Bools  # which of the user's rows these are
    notes: list[str]
    beside: Mapping[str, Any]
    coding: Coding
    effects: FixedEffects | None  # that were swept out of every column
    fold_units: Clusters | None

    @property
    def units(self) -> Ints:
        """For each row, its independent unit: its cluster, or else itself."""
        return self.clusters.codes if self.clusters else np.arange(len(self.weights))

    @property
    def absorbed(self) -> int:
        """The degrees of freedom that absorbed effects take, beside the intercept's."""
        return self.effects.rank - 1 if self.effects else 0

    def rows(self, rows: Ints) -> "TreatmentData":
        """Some of the rows, to train on."""
        clusters = self.clusters
        if clusters:
            present, codes = np.unique(clusters.codes[rows], return_inverse=True)
            clusters = Clusters(codes, tuple(clusters.labels[k] for k in present))
        arrays = {name: getattr(self, name)[rows] for name in ("responses", "controls", "weights")}
        return replace(self, **arrays, clusters=clusters, effects=None)

    def mean(self, columns: Floats) -> Floats:
        return self.weights @ columns / self.weights.sum()

    def whitened(self, columns: Floats) -> Floats:
        """The centred columns, with each row times its weight's root. A constant becomes 0."""
        sizes = np.abs(columns).max(axis=0)
        varying = np.ptp(columns, axis=0) > 4 * np.finfo(np.float64).eps * sizes
        return (columns - self.mean(columns)) * varying * np.sqrt(self.weights)[:, None]

    @cached_property
    def centred(self) -> Floats:
        """The responses, `whitened`."""
        return self.whitened(self.responses)

    @cached_property
    def standardized(self) -> Floats:
        """The controls, `whitened` and then scaled to a mean square of 1."""
        controls = np.asfortranarray(self.whitened(self.controls))
        spreads = np.sqrt(np.einsum("ij,ij->j", controls, controls) / len(controls))
        controls /= np.where(spreads > 0, spreads, 1.0)
        return controls

    def basis(self, columns: Any) -> Floats:
        """An orthonormal basis for the intercept and these controls, however collinear they are."""
        level = np.sqrt(self.weights / self.weights.sum())
        return np.column_stack([level, span(self.standardized[:, columns])])

    @cached_property
    def full_basis(self) -> Floats | None:
        """The `basis` of every control, if they are fewer than the rows and it is quick to find."""
        return self.basis(slice(None)) if self._can_fit(len(self.control_names)) else None

    def _can_fit(self, size: int) -> bool:
        n = len(self.weights)
        return size < n - self.absorbed - 2 and n * size**2 <= _MOST_WORK

    def refuse_determined(self) -> None:
        """Refuse a treatment that the controls determine. Of n or more, try only the dummies."""
        if self.full_basis is not None:
            self.leftovers(self.full_basis, np.arange(len(self.control_names)))
            return
        W = self.controls
        dummies = np.flatnonzero(((W.min(axis=0) == W) | (W.max(axis=0) == W)).all(axis=0))
        if self._can_fit(len(dummies)):
            self.leftovers(self.basis(dummies), dummies)

    def leftovers(self, basis: Floats, columns: Ints) -> Floats:
        """What these controls, with that `basis`, leave of the responses. It must be something."""
        residuals = self.centred - basis @ (basis.T @ self.centred)
        if (determined := self.first_determined(residuals)) is not None:
            earlier = self.centred[:, 1:determined]
            X = np.column_stack([self.standardized[:, columns], earlier / earlier.std(axis=0)])
            names = [*(self.control_names[j] for j in columns), *self.treatment_names]
            shares = np.abs(np.linalg.lstsq(X, self.centred[:, determined], rcond=COLLINEAR)[0])
            order = np.argsort(-shares)[: np.sum(shares > 1e-6 * shares.max())]
            raise self.determined(determined, checks.listing(names[j] for j in order))
        return residuals

    def first_determined(self, residuals: Floats) -> int | None:
        """The first treatment, as a column of `responses`, that adds nothing to those before."""
        own = np.abs(np.diag(np.linalg.qr(residuals[:, 1:], mode="r")))
        determined = own <= COLLINEAR * linalg.norm(self.centred[:, 1:], axis=0)
        return int(determined.argmax()) + 1 if determined.any() else None

    def determined(self, response: int, causes: str) -> InputError:
        return InputError(
            f"The treatment {self.treatment_names[response - 1]!r} is determined by {causes}. It "
            "never varies while those stay fixed, so its effect cannot be told from theirs. Drop "
            "any that only restate it; if they are real confounders, these data cannot answer."
        )


def span(columns: Floats) -> Floats:
    """An orthonormal basis for columns whose mean squares are 1 or 0."""
    basis, triangle, _ = linalg.qr(columns, mode="economic", pivoting=True, check_finite=False)
    return basis[:, : np.sum(np.abs(np.diag(triangle)) > COLLINEAR * len(columns) ** 0.5)]


def treatment_data(
    X: Any,
    y: Any,
    treatment: Any,
    controls: Any,
    *,
    sample_weight: Any,
    missing: str,
    errors: str,
    cluster: Any,
    absorb: Any,
    beside: Mapping[str, Any] | None = None,
) -> TreatmentData:
    """The checked data. If `controls` is None, they are all the columns but the treatments."""
    robust = checks.choice("errors", errors, ("constant", "robust")) == "robust"
    names: list[str] = []
    if controls is not None:
        X, names, treatment, controls = _columns_in_use(X, treatment, controls)
    beside = {"cluster": cluster, "absorb": absorb, **(beside or {})}
    given = checked_data(X, y, sample_weight, missing, beside)
    data, effects = within_levels(given)
    treated = columns_named("treatment", treatment, data.names)
    if not treated:
        raise InputError("treatment is empty. Name the column of X whose effect you want.")
    others = sorted(set(range(len(data.names))) - set(treated))
    if controls is not None:
        others = columns_named("controls", controls, data.names)
        if both := [data.names[j] for j in others if j in treated]:
            raise InputError(f"{checks.listing(both)} is a treatment. Take it out of controls.")
    n, notes = len(data.y), data.notes
    if n < len(treated) + 3:
        raise InputError(f"{n} rows are too few for {len(treated)} treatment(s). Gather more.")
    sizes = np.append(np.abs(data.X).max(axis=0), np.abs(data.y).max())
    if ((sizes > _LARGEST_MAGNITUDE) | ((sizes > 0) & (sizes < 1 / _LARGEST_MAGNITUDE))).any():
        raise InputError("X or y has values too large or too small to square. Change their units.")
    notes += [_TWO_VALUES] * (len(np.unique(given.y)) == 2)
    notes += class_notes(given.y.round()) if is_whole(given.y) else []
    notes += repeat_notes(_uncentred(data, sizes[:-1])) if cluster is absorb is None else []
    for category in data.categories:
        if 0 < len(set(category.positions) & set(treated)) < len(category.positions):
            notes.append(
                f"Only some levels of {category.name!r} are treatments, so they are compared with "
                f"{category.baseline!r} pooled with any level that is not kept as a control. Name "
                f"{category.name!r} itself as the treatment."
            )
    clusters, fold_units = units_of(data, robust, [] if cluster is not None else notes)
    found = TreatmentData(
        np.column_stack([data.y, data.X[:, treated]]),
        data.X[:, others],
        [data.names[j] for j in treated],
        [data.names[j] for j in others],
        tuple(dict.fromkeys([*names, *data.names])),
        [np.flatnonzero(np.isin(others, category.positions)) for category in data.categories],
        np.ones(n) if data.weights is None else data.weights / data.weights.mean(),
        data.weights is not None,
        robust or cluster is not None,
        clusters,
        data.kept,
        notes,
        data.beside,
        data.coding,
        effects,
        fold_units,
    )
    if not (varying := found.centred.any(axis=0)).all():
        labels = ["response y", *(f"treatment {name!r}" for name in found.treatment_names)]
        within = " once the effects are absorbed" * bool(effects)
        raise InputError(
            f"The {labels[varying.argmin()]} is constant{within}, so no effect can be seen. "
            "Check that the right column is named."
        )
    return found


def _uncentred(data: Data, sizes: Floats) -> Design:
    """A design whose columns are only divided by their `sizes`, for checks of the rows."""
    scales = np.where(sizes > 0, sizes, 1.0)
    X: Floats = data.X / scales
    y = data.y
    if rows := None if data.weights is None else RowWeights(data.weights, intercept=False):
        X, y = rows.whiten(X), rows.whiten(y)
    return Design(X, y, data.names, False, 0 * scales, 0.0, scales, False, rows, [], (), data.kept)


def _columns_in_use(X: Any, treatment: Any, controls: Any) -> tuple[Any, list[str], Any, Any]:
    """X with only these columns, so that no other costs rows or is refused.

    Also the names of all its features, and the treatments and controls by name.
    """
    frame = as_frame(X, "X")
    prefix = "x" * is_unlabelled(frame.columns)
    frame = frame.set_axis(pd.Index([f"{prefix}{n}" for n in frame.columns], dtype=object), axis=1)
    groups = coded_names(with_levels_in_use(understood(frame, "X", [], []), []))
    names = [name for group in groups for name in group]
    treatment = _as_names("treatment", treatment, names)
    controls = _as_names("controls", controls, names)
    if not treatment:
        return X, names, treatment, controls
    places = columns_named("treatment", treatment, names) + columns_named(
        "controls", controls, names
    )
    used = {names[j] for j in places}
    frame = frame.loc[:, [not used.isdisjoint(group) for group in groups]]
    parts = X.values() if isinstance(X, Mapping) else [X]
    if frame.columns.is_unique and not any(isinstance(p, pd.DataFrame | pd.Series) for p in parts):
        # The index that pandas made up must not be compared with that of y.
        return {name: column.array for name, column in frame.items()}, names, treatment, controls
    return frame, names, treatment, controls


def columns_named(role: str, wanted: Any, names: Sequence[str]) -> list[int]:
    """The places of columns that are given by name, by a category's name, or by position."""
    items = expand(_as_names(role, wanted, names), names)
    return list(dict.fromkeys(checks.positions(role, items, names, "a column of X")))


def _as_names(role: str, wanted: Any, names: Sequence[str]) -> list[Any]:
    if getattr(wanted, "ndim", 1) > 1 or getattr(wanted, "name", None) in names:
        raise InputError(f"{role} takes the names of columns of X, and not their values.")
    items = list(wanted) if np.iterable(wanted) and not isinstance(wanted, str) else [wanted]
    if len(set(map(str, items))) < len(items):
        raise InputError(
            f"{role} names a column twice, or holds a column's values. Put that column in X, and "
            "give its name once."
        )
    for k, item in enumerate(items):
        whole = isinstance(item, int | np.integer) and not isinstance(item, bool)
        if whole and str(item) not in names:
            if any("[" in name for name in names) or not 0 <= item < len(names):
                raise InputError(f"{role}: give a name, such as {names[0]!r}, in place of {item}.")
            items[k] = names[item]
    return items

"""The user's features, response and offset, as columns and a likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.clusters import many_clusters
from bayes_posi.design.containers import rows_of
from bayes_posi.design.design import Design, make_design
from bayes_posi.design.frames import label_frames, refuse_misaligned
from bayes_posi.design.matrix import Matrix, with_ones_first
from bayes_posi.design.weights import are_counts
from bayes_posi.families import response_columns as reading
from bayes_posi.families.by_name import family_of
from bayes_posi.families.likelihood import Likelihood

_WIDEST_OFFSET = 30.0  # exposures 10^13 apart


@dataclass(frozen=True, eq=False)
class Regression:
    """`meaning` says how the response was read."""

    family: Any  # its name, or the user's function
    design: Design
    likelihood: Likelihood
    meaning: str = ""

    @property
    def lead(self) -> int:
        """How many of `columns` come before the features."""
        return int(self.design.intercept)

    @cached_property
    def columns(self) -> Matrix:
        """Ones for an intercept, and the scaled features. The likelihood holds the weights."""
        X, rows = self.design.matrix, self.design.row_weights
        X = X if rows is None else rows.restore(X) * rows.mean
        return with_ones_first(X) if self.lead else X

    @property
    def scales(self) -> Floats:
        """A feature's coefficient on `columns` is this times that in the user's units."""
        return self.design.scales / self.design.mean_weight

    @cached_property
    def _observed(self) -> Likelihood:
        """With robust errors a weight does not count rows."""
        likelihood = self.likelihood
        unweighted = replace(likelihood, weights=likelihood.weights / likelihood.own_weights)
        return unweighted if self.design.robust else self.likelihood

    @property
    def events(self) -> float:
        return self._observed.events

    @property
    def unit_weight(self) -> float:
        """That of one observation."""
        return float(self.likelihood.own_weights.mean()) if self.design.robust else 1.0

    @property
    def tally(self) -> str:
        """How much was observed, for a heading."""
        rate = self._observed.rate
        return "" if rate is None else f"{rate * self._observed.total_weight:,.10g} events"

    def places(self, features: Ints) -> Ints:
        """Among `columns`, those of the model with these features."""
        return np.append(np.arange(self.lead), self.lead + features)


def make_regression(
    X: Any, y: Any, family: Any, offset: Any, options: dict[str, Any], intercept: bool, **rest: Any
) -> Regression:
    """`options` are the family's own and its roles, or None. The `rest` go to `make_design`."""
    kind = family_of(family)
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - {*kind.options, *kind.roles}:
        raise InputError(f"{name} does not apply to {kind.words.model}. Leave it out.")
    given = {role: options.pop(role) for role in kind.roles if role in options}
    roles = _role_columns(X, given)
    if roles and (count := reading.row_count(y)) != len(rows_of(X)):
        raise InputError(f"y has {count} values, and X has {len(rows_of(X))} rows. Match them.")
    values, meaning, notes, repeats = kind.read(y, **roles)
    if repeats is not None:
        rest["sample_weight"] = _times(X, rest.get("sample_weight"), repeats)
    first, *others = (_like(y, column) for _, column in values.items())
    if offset is not None:
        offset = _like(
            offset, reading.as_numbers(reading.one_column(offset, "offset"), "The offset")
        )
    beside = dict(zip(values.columns[1:], others, strict=True)) | {"offset": offset}
    beside |= {role: _like(given[role], column) for role, column in roles.items()}
    # Without an intercept of its own, a likelihood is blind to one, so centring is harmless.
    centred = checks.flag("intercept", intercept) or not kind.has_intercept
    design = make_design(X, first, centred, **rest, beside=beside, linear=False)
    offset = None if offset is None else np.asarray(offset)[design.kept]
    weights = None if design.row_weights is None else design.row_weights.values
    counted = weights is not None and not design.robust and are_counts(weights)
    likelihood = kind.of(values[design.kept], weights, offset, counted=counted, **options)
    likelihood.require_variation()
    if np.ptp(likelihood.offset) > _WIDEST_OFFSET and likelihood.unit == 1:  # not in y's units
        raise InputError(
            f"The offset runs from {likelihood.offset.min():g} to {likelihood.offset.max():g}, "
            "too far for a term of the linear predictor. For an exposure, such as years of "
            "follow-up, use exposure (--exposure)."
        )
    notes = (*design.notes, *notes, *filter(None, [meaning]))
    if design.fold_units is None and (subjects := likelihood.subjects) is not None:
        design = replace(design, fold_units=many_clusters(subjects))
    design = replace(design, intercept=intercept and kind.has_intercept, notes=notes)
    return Regression(family, design, likelihood, meaning)


def _like(given: Any, column: pd.Series) -> Any:
    return column if reading.is_labelled(given) else column.to_numpy()


def _role_columns(X: Any, given: dict[str, Any]) -> dict[str, pd.Series]:
    """One column each, in line with X. Several columns of labels become their combinations."""
    found = {}
    for role, value in given.items():
        parts = label_frames(value, role, len(rows_of(X)))
        refuse_misaligned({"X": rows_of(X), **parts}, {"X": X, role: value})
        columns = [part.iloc[:, 0] for part in parts.values()]
        codes = np.column_stack([reading.as_codes(column) for column in columns])
        joint = np.unique(codes, axis=0, return_inverse=True)[1] + 0 * codes.sum(axis=1)
        found[role] = pd.Series(joint, columns[0].index) if columns[1:] else columns[0]
    return found


def _times(X: Any, sample_weight: Any, repeats: Floats) -> Any:
    if sample_weight is None:
        return repeats
    column = reading.one_column(sample_weight, "sample_weight")
    refuse_misaligned({"X": rows_of(X), "sample_weight": column.to_frame()}, {})
    return _like(sample_weight, reading.as_numbers(column, "The weights") * repeats)

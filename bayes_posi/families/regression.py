"""The user's features, response and offset, as columns and a likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.design import Design, make_design
from bayes_posi.design.weights import are_counts
from bayes_posi.families import response_columns as reading
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.families.likelihood import Likelihood

_WIDEST_OFFSET = 30.0  # exposures 10^13 apart


@dataclass(frozen=True, eq=False)
class Regression:
    """`meaning` says how the response was read."""

    family: str
    design: Design
    likelihood: Likelihood
    meaning: str = ""

    @property
    def lead(self) -> int:
        """How many of `columns` come before the features."""
        return int(self.design.intercept)

    @cached_property
    def columns(self) -> Floats:
        """Ones for an intercept, and the scaled features. The likelihood holds the weights."""
        design, (n, p) = self.design, self.design.shape
        columns = np.ones((n, self.lead + p), order="F")
        rows = design.row_weights
        columns[:, self.lead :] = design.X if rows is None else rows.restore(design.X) * rows.mean
        return columns

    @property
    def scales(self) -> Floats:
        """A feature's coefficient on `columns` is this times that in the user's units."""
        return self.design.scales / self.design.mean_weight

    @cached_property
    def _observed(self) -> Likelihood:
        """With robust errors a weight does not count rows."""
        unweighted = replace(self.likelihood, weights=np.ones(len(self.likelihood.y)))
        return unweighted if self.design.robust else self.likelihood

    @property
    def events(self) -> float:
        return self._observed.events

    @property
    def tally(self) -> str:
        """How much was observed, for a heading."""
        return f"{self._observed.rate * self._observed.total_weight:,.10g} events"

    def places(self, features: Ints) -> Ints:
        """Among `columns`, those of the model with these features."""
        return np.append(np.arange(self.lead), self.lead + features)


def make_regression(
    X: Any, y: Any, family: str, offset: Any, options: dict[str, Any], intercept: bool, **rest: Any
) -> Regression:
    """`options` are the family's own, or None where not given. The `rest` go to `make_design`."""
    kind = FAMILIES[family]
    options = {name: value for name, value in options.items() if value is not None}
    for name in options.keys() - kind.options:
        raise InputError(f"{name} does not apply to {kind.words.model}. Leave it out.")
    values, meaning, notes = kind.read(y)
    first, *others = (_like(y, column) for _, column in values.items())
    if offset is not None:
        offset = _like(
            offset, reading.as_numbers(reading.one_column(offset, "offset"), "The offset")
        )
    beside = dict(zip(values.columns[1:], others, strict=True)) | {"offset": offset}
    # Without an intercept of its own, a likelihood is blind to one, so centring is harmless.
    centred = checks.flag("intercept", intercept) or not kind.has_intercept
    design = make_design(X, first, centred, **rest, beside=beside, linear=False)
    offset = None if offset is None else np.asarray(offset)[design.kept]
    weights = None if design.row_weights is None else design.row_weights.values
    counted = weights is not None and not design.robust and are_counts(weights)
    likelihood = kind.of(values[design.kept], weights, offset, counted=counted, **options)
    likelihood.require_variation()
    if np.ptp(likelihood.offset) > _WIDEST_OFFSET:
        raise InputError(
            f"The offset runs from {likelihood.offset.min():g} to {likelihood.offset.max():g}, "
            "too far for a term of the linear predictor. For an exposure, such as years of "
            "follow-up, pass its logarithm."
        )
    notes = (*design.notes, *notes, *filter(None, [meaning]))
    design = replace(design, intercept=intercept and kind.has_intercept, notes=notes)
    return Regression(family, design, likelihood, meaning)


def _like(given: Any, column: pd.Series) -> Any:
    return column if reading.is_labelled(given) else column.to_numpy()

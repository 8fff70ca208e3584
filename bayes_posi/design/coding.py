"""How the user's rows became features, so that new rows can be coded in the same way."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi.design import columns
from bayes_posi.design.containers import as_frame, frame_of, is_unlabelled
from bayes_posi.design.imputation import Imputer
from bayes_posi.design.limits import may_stay_as_stored
from bayes_posi.design.refusals import refuse_all

# The key in a frame's `attrs` under which a formula's `Terms` travel with the X that they made.
TERMS = "formula_terms"


@dataclass(frozen=True, eq=False)
class Coding:
    """From rows like the user's to features in the user's units.

    Attributes:
        columns: The names of the columns of X.
        levels: Those of each category among them, from its baseline on.
        terms: The formula's `Terms`, if one made X.
        imputer: It fills the gaps in what `with_baselines` gives, if the user asked for that.
        gaps: The cells that it filled, in the columns that had any. One more column may count
            each row's in the `bulk`.
        bulk: The columns that were read in place, which the imputer does not know. Each has the
            value for its gaps, or NaN.
    """

    columns: Sequence[str] = ()
    levels: Mapping[str, Sequence[Any]] = field(default_factory=dict)
    terms: Any = None
    imputer: Imputer | None = None
    gaps: pd.DataFrame = field(default_factory=pd.DataFrame)
    bulk: Mapping[str, float] = field(default_factory=dict)

    @property
    def sources(self) -> Sequence[str]:
        """The columns that new rows must have."""
        return self.terms.sources if self.terms else self.columns

    @property
    def facts(self) -> dict[str, Any]:
        """For a result's settings. The formula is kept as text, and is never run again."""
        facts = {"formula": self.terms and self.terms.text, "imputed": int(self.gaps.sum().sum())}
        return {name: value for name, value in facts.items() if value}

    def features(self, X: Any, wanted: Sequence[str]) -> tuple[Floats, pd.DataFrame]:
        """The `wanted` features of new rows, and those rows as a frame."""
        read = self._needed(wanted, may_stay_as_stored(X))
        given = self._frame(X, read)
        frame = as_frame(given[read], "X")
        frame = self.terms.of_new_rows(frame) if self.terms else frame.copy(deep=False)
        for name, levels in self.levels.items():
            frame[name] = columns.with_levels(frame[name], levels)
        problems: list[str] = []
        frame = columns.understood(frame, "X", [], problems)
        problems += [
            f"Column {name!r} held numbers in the fit, and holds text in the new rows. Correct it."
            for name in frame.select_dtypes("category")
            if name not in self.levels
        ]
        refuse_all(problems)
        matrix, names = with_baselines(*columns.coded(frame))
        if (infinite := np.isinf(matrix).any(axis=0)).any():
            raise InputError(f"The new rows have an infinite {names[infinite.argmax()]!r}.")
        places = {name: j for j, name in enumerate(names)}
        if self.imputer:
            known = [name not in self.bulk for name in names]
            matrix[:, known] = self.imputer.filled(matrix[:, known])
        matrix = matrix[:, [places[name] for name in wanted]]
        matrix = np.where(np.isnan(matrix), [self.bulk.get(n, np.nan) for n in wanted], matrix)
        if (gaps := np.isnan(matrix)).any():
            row = columns.places(frame.index, gaps.any(axis=1).argmax())
            lacking = listing(wanted[j] for j in np.flatnonzero(gaps.any(axis=0)).tolist())
            raise InputError(
                f"The new rows lack a value of {lacking}, first in {row}. Fill it in, "
                'or fit with missing="impute" (--missing impute), which fills new rows too.'
            )
        return matrix, given

    def _needed(self, wanted: Sequence[str], large: bool) -> list[str]:
        """The sources that are made dense: of a large table, only those that the features use."""
        if self.terms or not (large or self.bulk):
            return list(self.sources)
        used = {*wanted, *self.levels}
        return [c for c in self.columns if c in used or (self.imputer and c not in self.bulk)]

    def _frame(self, X: Any, needed: Sequence[str]) -> pd.DataFrame:
        if sparse.issparse(X) and not self.terms and X.shape[1:] == (len(self.columns),):
            part = sparse.csc_array(X)[:, pd.Index(self.columns).get_indexer(needed)]
            return as_frame(part, "X").set_axis(pd.Index(needed, dtype=object), axis=1)
        is_row = isinstance(X, pd.Series) and set(self.sources) <= set(map(str, X.index))
        if is_row or (isinstance(X, Mapping) and not any(map(np.ndim, X.values()))):
            X = pd.DataFrame([dict(X.items())])
        frame = frame_of(X, "X")
        labels = list(map(str, frame.columns))
        if is_unlabelled(frame.columns) and not set(self.sources) <= set(labels):
            if self.terms or len(labels) != len(self.columns):
                raise InputError(
                    f"The new rows have {len(labels)} unnamed column(s). Give a table with the "
                    f"{len(self.sources)} of the fit: {listing(self.sources)}."
                )
            labels = list(self.columns)
        frame = frame.set_axis(pd.Index(labels, dtype=object), axis=1)
        counts = Counter(labels)
        if wrong := [name for name in self.sources if counts.get(name) != 1]:
            raise InputError(
                f"The new rows must have one column named {listing(wrong)}, as the fit's had."
            )
        return frame


def with_baselines(
    features: Floats, names: list[str], categories: Sequence[columns.Category]
) -> tuple[Floats, list[str]]:
    """With a last column for each category's baseline, so that no level is singled out."""
    baselines = [1 - features[:, list(c.positions)].sum(axis=1) for c in categories]
    more = [f"{c.name}[{c.baseline}]" for c in categories]
    return np.column_stack([features, *baselines]), [*names, *more]

"""Logistic regression, for a response with two values."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logit

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work
from bayes_posi.families import response_columns as reading
from bayes_posi.families.canonical import Canonical
from bayes_posi.families.likelihood import Population, Response, Words


class Logistic(Canonical):
    words = Words(
        model="logistic regression",
        ratio="odds ratio",
        events="cases of the rarer outcome",
        separation="predict the outcome of some rows without error",
        source=Work(
            "Cox, 1958",
            "Cox, D. R. (1958). The regression analysis of binary sequences. Journal of the Royal "
            "Statistical Society B 20, 215-242.",
        ),
        predicts="probability of the event",
    )
    event_marked_by = "level"
    usual_rate = 0.5

    @classmethod
    def read(cls, y: Any) -> Response:
        """The event is the later level: of the numbers, the categories, or the alphabet."""
        column = reading.one_column(y, "y")
        cells, levels = _levels(column)
        shown = [_shown(level, column) for level in levels]
        reading.refuse_gap_words([level for level in levels if isinstance(level, str)], "y")
        if len(levels) > 2:
            raise InputError(
                f"A logistic response takes two values, but y has {len(levels)}: {listing(shown)}. "
                "Say which is the event, as in y == value (--event VALUE). For proportions, give "
                "one row to the events and one to the rest, with their counts as sample_weight "
                "(--weights)."
            )
        if len(levels) < 2:
            raise _one_class(f" ({listing(shown)})" if shown else "")
        values = (cells == levels[1]).astype(float).where(cells.notna())
        meaning = f"The event is {reading.label(column, 'y')} = {shown[1]!r}, against {shown[0]!r}."
        return Response(values.to_frame("y"), meaning)

    def require_variation(self) -> None:
        if np.ptp(self.y) == 0:
            raise _one_class(" in the rows that are used")

    def _row_terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        # Both tails are computed, since 1 - p loses the digits that reveal a separation.
        chance, rest = expit(predictor), expit(-predictor)
        losses = ((predictor > 0) - self.y) * predictor - np.log1p(-np.minimum(chance, rest))
        return losses, (1 - self.y) * chance - self.y * rest, chance * rest

    @staticmethod
    def mean(predictor: Floats) -> Floats:
        return expit(predictor)

    @staticmethod
    def _intercept_for(rate: float, predictor: Floats, weights: Floats) -> float:
        if not 0 < rate < 1:
            raise InputError(f"The share of events must lie between 0 and 1; got {rate:g}.")
        ends = logit(rate) - predictor.max() - 1, logit(rate) - predictor.min() + 1
        return brentq(lambda level: weights @ (expit(predictor + level) - rate), *ends)

    @classmethod
    def population(
        cls, predictor: Floats, weights: Floats, offset: Floats, rate: Any
    ) -> Population:
        return cls._population(predictor, weights, offset, rate, np.greater)

    @property
    def strata(self) -> Ints:
        return (self.y > 0.5).astype(int)

    @property
    def events(self) -> float:
        return float(min(self.weights @ self.y, self.weights @ (1 - self.y)))


def _levels(column: pd.Series) -> tuple[pd.Series, list[Any]]:
    numbers, words = reading.parsed(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and words.any():
        return column, list(column.cat.remove_unused_categories().cat.categories)
    if words.any():
        text = reading.as_text(column)
        return text, sorted(text.dropna().unique(), key=lambda word: (word.casefold(), word))
    return numbers, np.unique(reading.as_numbers(column, "y").dropna()).tolist()


def _shown(level: Any, column: pd.Series) -> Any:
    if column.dtype.kind == "b":
        return bool(level)
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _one_class(detail: str) -> InputError:
    return InputError(
        f"y has one class only{detail}, and logistic regression needs rows with the event and "
        "rows without. Check that the right column is the response."
    )

"""Logistic regression, for a response with two values."""

from dataclasses import dataclass, replace
from typing import Any, Self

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

_HARMLESS_DISPERSION = 1.1
_FALSE_ALARM_Z = 2.6


@dataclass(frozen=True, eq=False)
class Logistic(Canonical):
    """With `trials`, y is the share of successes, and they are a factor of `weights`."""

    trials: Floats | None = None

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
    roles = ("trials",)
    event_marked_by = "level"
    usual_rate = 0.5

    @classmethod
    def read(cls, y: Any, **roles: pd.Series) -> Response:
        """The event is the later level: of the numbers, the categories, or the alphabet."""
        column = reading.one_column(y, "y")
        if "trials" in roles:
            return _successes(column, roles["trials"])
        cells, levels = reading.levels_of(column)
        shown = [reading.shown(level, column) for level in levels]
        reading.refuse_gap_words([level for level in levels if isinstance(level, str)], "y")
        if len(levels) > 2:
            raise InputError(
                f"A logistic response takes two values, but y has {len(levels)}: {listing(shown)}. "
                "Say which is the event, as in y == value (--event VALUE). If y counts successes, "
                "give the numbers of trials as trials (--trials)."
            )
        if len(levels) < 2:
            raise _one_class(f" ({listing(shown)})" if shown else "")
        values = (cells == levels[1]).astype(float).where(cells.notna())
        meaning = f"The event is {reading.label(column, 'y')} = {shown[1]!r}, against {shown[0]!r}."
        return Response(values.to_frame("y"), meaning)

    def require_variation(self) -> None:
        if not self.events:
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
    def fold_labels(self) -> Ints:
        return (self.y > 0.5).astype(int)

    @property
    def events(self) -> float:
        return float(min(self.weights @ self.y, self.weights @ (1 - self.y)))

    @property
    def own_weights(self) -> Floats:
        return self.weights if self.trials is None else self.weights / self.trials

    @property
    def terms(self) -> tuple[str, ...]:
        return () if self.trials is None else (f"{self.trials.sum():,.0f} trials",)

    @property
    def not_simulated(self) -> str:
        plain = self.trials is None or self.counted or self.trials.max() == 1
        return "" if plain else "trials together with robust errors or sampling weights"

    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        trials = 1 if self.trials is None else self.trials.astype(int)
        return {"y": 1.0 * rng.binomial(trials, expit(eta + self.offset))}

    @property
    def outcome(self) -> dict[str, Floats]:
        return {"y": self.y if self.trials is None else np.round(self.y * self.trials)}

    def one_by_one(self) -> tuple[Ints, Self]:
        """A row for the successes and one for the failures, which share any shift."""
        shares = np.column_stack([self.y, 1 - self.y])
        places, failed = np.nonzero(shares)
        found, share = self.rows(places), shares[places, failed]
        shift = None if found.shift is None else found.shift * share
        return places, replace(
            found, y=1.0 - failed, weights=found.weights * share, shift=shift, trials=None
        )

    def misfit(self, eta: Floats, coefficients: int) -> str:
        """By Pearson's statistic, with its variance under the binomial law (McCullagh, 1985)."""
        if self.trials is None or self.trials.max() == 1 or len(self.y) <= coefficients:
            return ""
        _, excess, variance = self._row_terms(eta + self.offset)
        several, room = self.trials > 1, 1 - coefficients / len(self.y)
        trials, variance = self.trials[several], variance[several].clip(1e-12)
        squares = trials * excess[several] ** 2 / variance / room
        spread = np.sqrt(np.sum(2 + (1 / variance - 6) / trials) / room)
        if squares.mean() < _HARMLESS_DISPERSION or np.sum(squares - 1) < _FALSE_ALARM_Z * spread:
            return ""
        return (
            f"The successes are overdispersed: their variance is {squares.mean():.2f} times what a "
            "binomial law allows, so its intervals are too short."
        )


def _successes(column: pd.Series, given: pd.Series) -> Response:
    counts = reading.as_numbers(column, "With trials, y counts the successes. They")
    trials = reading.as_numbers(given, "The trials").set_axis(counts.index)
    for values, what in ((counts, "Successes"), (trials, "Trials")):
        bad = (values < 0) | ((values - values.round()).abs() > 1e-8)
        mend = "Give counts: for a proportion, multiply it by the trials."
        reading.refuse_rows(bad, values, f"{what} must be whole numbers, from 0", mend)
    counts, trials = counts.round(), trials.round()
    mend = "trials counts the successes and the failures together."
    reading.refuse_rows(counts > trials, counts, "Successes cannot exceed the trials", mend)
    values = pd.DataFrame({"y": counts / np.maximum(trials.fillna(1), 1), "trials": trials})
    meaning = (
        f"The events are {reading.label(column, 'y')}, out of {reading.label(given, 'the trials')}."
    )
    return Response(values, meaning, repeats=trials.fillna(1).to_numpy())


def _one_class(detail: str) -> InputError:
    return InputError(
        f"y has one class only{detail}, and logistic regression needs rows with the event and "
        "rows without. Check that the right column is the response."
    )

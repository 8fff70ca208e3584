"""Cox's proportional hazards model, for times to an event that may be censored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc, expit, log_ndtr, logit, xlogy

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work
from bayes_posi.design.containers import as_frame
from bayes_posi.design.design import Design
from bayes_posi.design.frames import refuse_other_indexes
from bayes_posi.families import response_columns as reading
from bayes_posi.families.follow_up import AS_ENTRY, entry_notes, flag_notes
from bayes_posi.families.likelihood import Drift, Expansion, Likelihood, Population, Response, Words
from bayes_posi.families.risk_sets import (
    ExpectedRiskSets,
    IntervalRiskSets,
    NestedRiskSets,
    ObservedRiskSets,
    PartialLikelihood,
)
from bayes_posi.families.survival_draws import drawn_times

_LOG_TIME_STEP = 0.4  # the trapezoid rule in log time is then right to about 1e-8
_LEAST_TREND = 1e-12
_PERIODS = 4
_SAY_WHICH = "Say which value is the event, as in status == {0} (--event COLUMN={0})."


@dataclass(frozen=True, eq=False)
class Cox(Likelihood):
    """`y` has two columns: the time, and 1 for an event or 0 for a censored row.

    A row is at risk after its `entry`, and only with the rows that share its code in `strata`.
    """

    ties: str = "efron"
    strata: Floats | None = None
    entry: Floats | None = None
    jumps: Floats | None = None

    words = Words(
        model="Cox regression",
        ratio="hazard ratio",
        events="events",
        separation="rank each event at or above all who were still at risk",
        source=Work(
            "Cox, 1972",
            "Cox, D. R. (1972). Regression models and life-tables. Journal of the Royal "
            "Statistical Society B 34, 187-220.",
        ),
        predicts="hazard, relative to a row with the mean features,",
    )
    has_intercept = False
    options = ("ties",)
    roles = ("strata", "entry")
    event_marked_by = "column"
    usual_rate = 0.7

    def __post_init__(self) -> None:
        checks.choice("ties", self.ties, ("efron", "breslow"))

    @classmethod
    def read(cls, y: Any, **roles: pd.Series) -> Response:
        times, events = _two_columns(y)
        time = reading.as_numbers(times, "Times", "Give numbers, such as days since entry.")
        event = reading.as_numbers(events, "Events", _SAY_WHICH.format("VALUE"))
        codes = set(event.dropna())
        if set(time.dropna()) <= {0, 1} and not codes <= {0, 1}:
            raise InputError("y seems to hold the event and then the time. Put the time first.")
        if codes in ({1, 2}, {2}):
            raise InputError(
                "The event column is coded 1/2, and programs differ on which is the event. It "
                f"must be 1 for an event and 0 for a censored row. {_SAY_WHICH.format(2)}"
            )
        rule = "The event column must be 1 for an event and 0 for a censored row"
        other = event.notna() & ~event.isin([0, 1])
        reading.refuse_rows(other, event, rule, _SAY_WHICH.format("VALUE"))
        reading.refuse_rows(
            time < 0, time, "Times cannot be negative", "Correct or drop those rows."
        )
        meaning = (
            f"The time is {reading.label(times, 'the first column of y')}, and "
            f"{reading.label(events, 'the second')} is 1 for an event and 0 for a censored row."
        )
        values = pd.DataFrame({"time": time.to_numpy(), "event": event.to_numpy()}, time.index)
        if (strata := roles.get("strata")) is not None:
            values["strata"] = reading.as_codes(strata)
        if (given := roles.get("entry")) is not None:
            entry = reading.as_numbers(given, "Entry times", "Give numbers, on the times' scale.")
            rule = "A row's entry must come before its time"
            mend = "Such a row is never at risk: correct it or drop it."
            reading.refuse_rows(entry.to_numpy() >= time.to_numpy(), entry, rule, mend)
            values["entry"] = entry.to_numpy()
            meaning += f" A row is at risk only after {reading.label(given, 'its entry')}."
        return Response(values, meaning, flag_notes(events.name))

    def require_variation(self) -> None:
        time, event = self.y.T
        if not event.any():
            raise InputError(
                "Every row is censored, so there is no event to explain. The event column must be "
                "1 for an event and 0 for a censored row."
            )
        if self._is_plain and np.ptp(time) == 0:
            raise InputError(
                f"Every time is {time[0]:g}, so the events have no order. Check the column of "
                'times, or use family="logistic" on the events.'
            )
        if not self._is_plain and (self._sets.sums(np.ones(len(time))) <= self._sets.tied).all():
            raise InputError(
                "No row is at risk beside those that have an event, so nothing can be compared. "
                "Check that strata does not label single rows, and entry's units."
            )

    @property
    def _is_plain(self) -> bool:
        return self.strata is None and self.entry is None

    @cached_property
    def _sets(self) -> ObservedRiskSets:
        shared, n = (
            (self.y[:, 0], self.y[:, 1] > 0, self.weights, self.ties == "efron"),
            len(self.y),
        )
        if self._is_plain:
            return NestedRiskSets(*shared)
        entry = np.full(n, -np.inf) if self.entry is None else self.entry
        strata = np.zeros(n) if self.strata is None else self.strata
        return IntervalRiskSets(*shared, entry, strata.astype(int))

    @property
    def subjects(self) -> Ints | None:
        """A row that begins when the one above it ends is taken for the same subject's."""
        if self.entry is None or not (goes_on := self.entry[1:] == self.y[:-1, 0]).any():
            return None
        return np.cumsum(np.append(False, ~goes_on))

    @property
    def not_simulated(self) -> str:
        return "" if self._is_plain else "strata or entry times"

    @property
    def observed(self) -> Floats:
        return self.weights * self.y[:, 1]

    def _at(self, predictor: Floats) -> PartialLikelihood:
        return PartialLikelihood(self._sets, self.observed, self.weights, predictor)

    def _expand(self, predictor: Floats) -> Expansion:
        return self._at(predictor).expansion

    def mean(self, predictor: Floats) -> Floats:
        """The relative hazard."""
        return np.exp(predictor)

    def scores(self, eta: Floats, X: Floats) -> Floats:
        """The score residuals of Lin and Wei (1989)."""
        return self._scores(self._at(eta + self.offset), X, np.ones(len(self._sets.subjects)))

    def _scores(self, fit: PartialLikelihood, X: Floats, shares: Floats) -> Floats:
        """Each event's part in them is multiplied by its own of `shares`."""
        sets = self._sets
        residuals = X[sets.subjects] - sets.mean_of_ties(fit.means(X))
        scores = -fit.hessian_times(X, shares)
        scores[sets.subjects] += (shares * self.weights[sets.subjects])[:, None] * residuals
        return scores

    def gradient_noise(self, eta: Floats, rng: np.random.Generator) -> Floats:
        """Normal multiples of Schoenfeld's residuals, whose squares estimate the information."""
        fit, sets = self._at(eta + self.offset), self._sets
        multiples = np.sqrt(self.weights[sets.subjects]) * rng.standard_normal(len(sets.subjects))
        noise = fit.risk * sets.spread(sets.mean_of_ties(multiples) / fit.totals)
        noise[sets.subjects] -= multiples
        return noise

    def layout_notes(self, design: Design) -> list[str]:
        return entry_notes(design, *self.y.T) if self.entry is None else []

    def drift(self, eta: Floats, X: Floats, units: Any = None) -> Drift | None:
        """The score test of Grambsch and Therneau (1994), for a trend in the events' ranks."""
        fit, sets = self._at(eta + self.offset), self._sets
        times, weights = self.y[sets.subjects, 0], self.weights[sets.subjects]
        _, moments = np.unique(times, return_inverse=True)
        ranks = np.bincount(moments, np.cumsum(weights) - weights / 2) / np.bincount(moments)
        trend = ranks[moments] / weights.sum()
        residuals = weights[:, None] * (X[sets.subjects] - sets.mean_of_ties(fit.means(X)))
        whole, cross, own = (fit.information(X, trend**power) for power in range(3))
        score, variance = trend @ residuals, own - cross @ np.linalg.solve(whole, cross)
        spreads = np.sqrt(np.diag(whole))
        if np.linalg.eigvalsh(variance / np.outer(spreads, spreads))[0] < _LEAST_TREND:
            return None  # too few distinct times
        if units is not None:
            level = self._scores(fit, X, np.ones(len(trend))) @ np.linalg.solve(whole, cross)
            parts = units.T @ (self._scores(fit, X, trend) - level)
            variance = parts.T @ parts
        # With fewer units than coefficients the variance is singular.
        solved = np.linalg.lstsq(variance / np.outer(spreads, spreads), score / spreads)[0]
        p_value = float(chdtrc(len(score), score / spreads @ solved))
        periods = np.floor(_PERIODS * trend)
        members = 1.0 * (periods == np.unique(periods)[:, None])
        return Drift(
            np.array([np.median(times[inside > 0]) for inside in members]),
            members @ residuals,
            np.array([np.diag(fit.information(X, inside)) for inside in members]),
            score**2 / np.diag(variance),
            p_value,
        )

    @cached_property
    def least_loss(self) -> float:
        """Each risk set is then just its tied events, with equal hazards."""
        sets = self._sets
        return float(xlogy(sets.mass, sets.mass * sets.tied * (1 - sets.gone)).sum())

    @property
    def fold_labels(self) -> Ints:
        return self.y[:, 1].astype(int)

    @property
    def events(self) -> float:
        return float(self.observed.sum())

    @property
    def rate(self) -> float:
        return self.events / self.total_weight

    @property
    def terms(self) -> tuple[str, ...]:
        terms = [f"{self.ties.title()}'s method for ties"]
        if self.strata is not None:
            terms.append(f"a baseline hazard for each of {len(np.unique(self.strata)):,} strata")
        return (*terms, *["delayed entry"] * (self.entry is not None))

    def fitted_at(self, eta: Floats) -> Self:
        """With Breslow's baseline hazard, as its jump at each row's event."""
        fit, jumps = self._at(eta + self.offset), np.zeros(len(eta))
        jumps[self._sets.subjects] = fit.hazard * np.exp(-np.max(eta + self.offset))
        return replace(self, jumps=jumps)

    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """From the fitted baseline hazard, with the censoring of `drawn_times`."""
        assert self.jumps is not None
        n, drawn = len(self.y), np.empty((2, *eta.shape))
        entry = np.full(n, -np.inf) if self.entry is None else self.entry
        for rows in (
            pd.Series(range(n))
            .groupby(np.zeros(n) if self.strata is None else self.strata)
            .indices.values()
        ):
            needed = rng.standard_exponential((len(eta), len(rows))) * np.exp(
                -eta[:, rows] - self.offset[rows]
            )
            drawn[:, :, rows] = drawn_times(
                self.y[rows, 0], self.y[rows, 1], entry[rows], self.jumps[rows], needed, rng
            )
        return dict(zip(self.outcome, drawn, strict=True))

    @property
    def outcome(self) -> dict[str, Floats]:
        return {"y": self.y[:, 0], "event": self.y[:, 1]}

    def traits(self, eta: Floats, coefficients: int) -> dict[str, Any]:
        """So many equally common times would leave as many pairs of rows tied."""
        counts = np.bincount(np.unique(self.y[:, 0], return_inverse=True)[1], self.weights)
        distinct = round(float(counts.sum() ** 2 / (counts @ counts)))
        return {"distinct_times": max(distinct, 2)} if distinct < 0.9 * len(self.y) else {}

    @classmethod
    def population(
        cls,
        predictor: Floats,
        weights: Floats,
        offset: Floats,
        rate: Any,
        distinct_times: int | None = None,
    ) -> Population:
        """Events and censoring both come at constant rates.

        Only the order of the times matters, so a constant baseline hazard stands for any other.
        A model that omits a true effect has the coefficients of Struthers and Kalbfleisch (1986).
        Times are rounded to `distinct_times` values; the coefficients are those before rounding.
        """
        whole, n = predictor + offset - np.mean(predictor + offset), len(predictor)
        hazard, censoring = np.exp(whole), _censoring_rate(whole, weights, rate)
        leaving = hazard + censoring
        distinct = (
            n if distinct_times is None else checks.count("distinct_times", distinct_times, 2)
        )

        def draw(normals: Floats, rng: np.random.Generator) -> Floats:
            due = -log_ndtr(normals) / hazard
            lost = rng.standard_exponential(n) / censoring if censoring else np.inf
            ranks = np.minimum(due, lost).argsort().argsort()
            return np.column_stack([1.0 + ranks * distinct // n, due < lost])

        first, last = np.log([1e-9 / leaving.max(), 20 / leaving.min()])
        times = np.exp(np.arange(first, last, _LOG_TIME_STEP))
        at_risk, widths = np.exp(-np.outer(times, leaving)), _LOG_TIME_STEP * times
        sets = ExpectedRiskSets(at_risk, widths * (at_risk @ (weights * hazard)))
        observed = weights * hazard * (widths @ at_risk)
        return Population(
            draw, _ExpectedLoss(sets, observed, weights, offset, float(weights.sum())), predictor
        )


class _ExpectedLoss(NamedTuple):
    sets: ExpectedRiskSets
    observed: Floats
    weights: Floats
    offset: Floats
    total_weight: float
    unit: float = Likelihood.unit
    rounding: float = Likelihood.rounding

    def expand(self, eta: Floats) -> Expansion:
        with np.errstate(all="ignore"):
            fit = PartialLikelihood(self.sets, self.observed, self.weights, eta + self.offset)
        return fit.expansion


def _censoring_rate(predictor: Floats, weights: Floats, share: float | None) -> float:
    if share is None or share == 1:
        return 0.0
    if not 0 < share < 1:
        raise InputError(f"The share of events must be above 0 and at most 1; got {share:g}.")
    ends = predictor.min() - logit(share) - 1, predictor.max() - logit(share) + 1
    return float(np.exp(brentq(lambda log: weights @ (expit(predictor - log) - share), *ends)))


def _two_columns(y: Any) -> tuple[pd.Series, pd.Series]:
    """The time and the event. scikit-survival's records have the event, a boolean, first."""
    if isinstance(y, np.ndarray) and y.dtype.names:
        y = {name: y[name] for name in sorted(y.dtype.names, key=lambda k: y.dtype[k].kind == "b")}
    if isinstance(y, tuple | list) and len(y) == 2 and np.ndim(y[0]) == 1 and len(y[0]) > 2:
        refuse_other_indexes({"time": y[0], "event": y[1]})
        names = [getattr(part, "name", None) or k for k, part in enumerate(y)]
        y = dict(zip(range(2) if names[0] == names[1] else names, y, strict=True))
    frame = as_frame(y, "y")
    if frame.shape[1] != 2:
        raise InputError(
            "For the Cox model y must have two columns, the time and then the event (1, or 0 if "
            f"censored); got shape {frame.shape}. On the command line, name the second with "
            "--event." + f" {AS_ENTRY}" * (frame.shape[1] > 2)
        )
    return frame.iloc[:, 0], frame.iloc[:, 1]

"""Poisson regression with a log link, for counts."""

import re
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import chdtr, logsumexp, ndtr, pdtrc, xlogy

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Work
from bayes_posi.design.design import Design
from bayes_posi.design.response_kinds import AS_TRIALS, class_notes, trials_notes
from bayes_posi.families import response_columns as reading
from bayes_posi.families.canonical import Canonical
from bayes_posi.families.likelihood import Population, Response, Words

_FALSE_ALARM_RATE = 0.01
_HARMLESS_DISPERSION = 1.1  # a 95% interval still covers 94%
_LOW_DISPERSION = 0.8
_STRATA = 4
_LARGEST_LOG = 40.0  # of a mean that NumPy can draw from
_EXPOSURE = re.compile(
    r"exposure|p(erson)?[\W_]?(years?|yrs|months|days|time)|.*(follow[\W_]?up|at[\W_]?risk).*",
    re.IGNORECASE,
)


@dataclass(frozen=True, eq=False)
class Poisson(Canonical):
    """The logarithm of any `exposure` is part of `offset`."""

    exposure: Floats | None = None

    words = Words(
        model="Poisson regression",
        ratio="rate ratio",
        events="rows with a count above zero",
        separation="pick out a set of rows whose counts are all zero",
        source=Work(
            "Nelder and Wedderburn, 1972",
            "Nelder, J. A. and Wedderburn, R. W. M. (1972). Generalized linear models. Journal of "
            "the Royal Statistical Society A 135, 370-384.",
        ),
    )
    roles = ("exposure",)
    usual_rate = 2.0

    @classmethod
    def of(cls, y: Any, weights: Any = None, offset: Any = None, **options: Any) -> Self:
        found = super().of(y, weights, offset, **options)
        if found.exposure is None:
            return found
        return replace(found, offset=found.offset + np.log(found.exposure))

    @classmethod
    def read(cls, y: Any, **roles: Any) -> Response:
        counts = reading.as_numbers(reading.one_column(y, "y"), "Counts")
        reading.refuse_rows(
            counts < 0,
            counts,
            "Counts cannot be negative",
            "If that is a code for a missing value, leave the cell empty.",
        )
        reading.refuse_rows(
            (counts - counts.round()).abs() > 1e-8,
            counts,
            "Counts must be whole numbers",
            "For a rate, pass the count as y and the time at risk as exposure (--exposure).",
        )
        values = counts.round().to_frame("y")
        if (given := roles.get("exposure")) is None:
            return Response(values)
        exposure = reading.as_numbers(given, "The exposure")
        mend = "It is the time at risk itself, and not its logarithm. Drop rows that have none."
        reading.refuse_rows(exposure <= 0, exposure, "The exposure must be above 0", mend)
        meaning = f"Counts are taken as rates per unit of {reading.label(given, 'exposure')}."
        return Response(values.assign(exposure=exposure.to_numpy()), meaning)

    def require_variation(self) -> None:
        if not self.y.any() or np.ptp(self.y) == np.ptp(self.offset) == 0:
            raise InputError(
                f"Every count is {self.y[0]:g}, so there is nothing to explain. Check that the "
                "right column is the response."
            )

    def _row_terms(self, predictor: Floats) -> tuple[Floats, Floats, Floats]:
        mean = np.exp(predictor)
        return mean - self.y * predictor, mean - self.y, mean

    @cached_property
    def least_loss(self) -> float:
        # With a shift, cross-validation may see the counts only through their noisy version.
        y = self.y if self.shift is None else np.maximum(self.y - self.shift / self.weights, 0)
        return float(self.weights @ (y - xlogy(y, y) + (y - self.y) * self.offset))

    @staticmethod
    def mean(predictor: Floats) -> Floats:
        return np.exp(predictor)

    @staticmethod
    def _intercept_for(rate: float, predictor: Floats, weights: Floats) -> float:
        return float(np.log(rate * weights.sum()) - logsumexp(predictor, b=weights))

    @classmethod
    def population(
        cls, predictor: Floats, weights: Floats, offset: Floats, rate: Any, dispersion: float = 1.0
    ) -> Population:
        """With a `dispersion` (variance over mean) above 1, counts are negative binomial."""
        if checks.positive("dispersion", dispersion) < 1:
            raise InputError(f"dispersion must be at least 1; got {dispersion:g}.")

        def quantile(mean: Floats, uniform: Floats) -> Floats:
            from scipy import stats

            if dispersion == 1:
                return stats.poisson.ppf(uniform, mean)
            return stats.nbinom.ppf(uniform, mean / (dispersion - 1), 1 / dispersion)

        return cls._population(predictor, weights, offset, rate, quantile)

    @property
    def fold_labels(self) -> Ints:
        """Zeros, and then bands of the other counts."""
        cuts = np.quantile(self.y[self.y > 0], np.arange(1, _STRATA) / _STRATA)
        return np.searchsorted([0, *cuts], self.y)

    @property
    def events(self) -> float:
        return float(self.weights @ (self.y > 0))

    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        return {"y": 1.0 * rng.poisson(np.exp(np.minimum(eta + self.offset, _LARGEST_LOG)))}

    def traits(self, eta: Floats, coefficients: int) -> dict[str, Any]:
        """The dispersion, if Dean and Lawless's (1989) score test finds one that matters."""
        mean, count = np.exp(eta + self.offset), self.total_weight
        squares = (self.y - mean) ** 2 * count / max(count - coefficients, 1)
        z = self.weights @ (squares - self.y) / np.sqrt(2 * self.weights @ mean**2)
        dispersion = float(self.weights @ squares / (self.weights @ mean))
        harmless = ndtr(-z) > _FALSE_ALARM_RATE or dispersion < _HARMLESS_DISPERSION
        return {} if harmless else {"dispersion": dispersion}

    def misfit(self, eta: Floats, coefficients: int) -> str:
        if not (found := self.traits(eta, coefficients)):
            return ""
        return (
            f"The counts are overdispersed: their variance is {found['dispersion']:.2f} times what "
            "a Poisson law allows, so its intervals are too short. "
            'family="negative_binomial" (--family negative_binomial) models that.'
        )

    def underdispersion(self, eta: Floats, coefficients: int) -> str:
        """By Pearson's statistic, on the rows whose mean is large enough to tell."""
        mean = np.exp(eta + self.offset)
        weights = self.weights * (mean > 1)
        freedom = (weights.sum() if self.counted else np.count_nonzero(weights)) - coefficients
        if freedom < 1 or self.y.max() < 2:
            return ""
        squares = weights @ ((self.y - mean) ** 2 / np.maximum(mean, 1)) / weights.sum()
        dispersion = squares * (freedom + coefficients) / freedom
        if (
            dispersion > _LOW_DISPERSION
            or chdtr(freedom, freedom * dispersion) > _FALSE_ALARM_RATE / 2
        ):
            return ""
        return (
            f"The counts vary less than a Poisson law implies ({dispersion:.2f} times as much), so "
            "its intervals are too long. Counts with an upper limit do that. "
            f'{AS_TRIALS} Otherwise pass errors="robust" (--errors robust).'
        )

    def layout_notes(self, design: Design) -> list[str]:
        if self.y.max() < 2:  # events in intervals of time, or a model of risk ratios
            return []
        notes = trials_notes(design, self.y) or self._offset_trials_notes()
        if not notes and self.y.min() == 1:  # small counts would include zeros
            notes = class_notes(self.y)
        return notes if self.offset.any() else notes + _exposure_notes(design)

    def _offset_trials_notes(self) -> list[str]:
        """If the counts never exceed the exposure, though Poisson counts often would."""
        trials = np.exp(self.offset.clip(max=20))
        if (
            np.abs(trials / trials.round().clip(1) - 1).max() > 1e-3
            or (self.y > trials.round()).any()
        ):
            return []
        if pdtrc(trials.round(), trials * self.y.sum() / trials.sum()).sum() < 4:
            return []
        return [
            "The counts never exceed exp(offset), so they may be successes out of that many "
            f"trials, a limit that this model ignores. {AS_TRIALS}"
        ]


def _exposure_notes(design: Design) -> list[str]:
    """For a positive feature that is named like a length of observation."""
    for j in (j for j, name in enumerate(design.names) if _EXPOSURE.fullmatch(name)):
        values = np.unique(design.original_X[:, j].round(9))
        if len(values) > 2 and values[0] > 0:
            return [
                f"{design.names[j]!r} may say how long each row was observed, and is used as a "
                "feature. If so, pass it as exposure (--exposure) instead, so that the "
                "ratios compare rates."
            ]
    return []

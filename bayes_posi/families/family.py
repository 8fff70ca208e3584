"""A family that is given by a function from the linear predictor to a NumPyro distribution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.families import response_columns as reading
from bayes_posi.families.by_distribution import ByDistribution, population_of, unit_of
from bayes_posi.families.likelihood import Population, Response, Words

_OWN = Words("regression with a likelihood of our own", "", "informative rows", "", None)
_TRIAL_ROWS = 64
_MANY_TIED = 0.4
_ROUNDS = 30


def read_numbers(y: Any) -> Response:
    return Response(reading.as_numbers(reading.one_column(y, "y"), "y").to_frame("y"))


@dataclass(frozen=True, eq=False)
class Family:
    """It offers what a subclass of `Likelihood` does, and makes a `ByDistribution`.

    Attributes:
        at_bound: What it means if a nuisance runs to its bound.
    """

    function: Callable[..., Any]
    words: Words = _OWN
    read: Callable[..., Response] = read_numbers
    roles: tuple[str, ...] = ()
    at_bound: str = "A simpler family may do as well."
    has_intercept: bool = True

    options = ()
    event_marked_by = ""
    usual_rate = None

    @classmethod
    def of_function(cls, function: Callable[[Any], Any]) -> Self:
        """It has no intercept if its nuisances can do the work of one, as cutpoints can."""
        law = cls(function).law()
        moves = law.level_moves(np.full(_TRIAL_ROWS, law.feasible))
        return cls(function, has_intercept=not moves.any())

    def law(self, classes: int | None = None) -> Any:
        """`classes` is for a family whose function depends on how many there are."""
        from bayes_posi.families.numpyro_law import Law

        return Law(self.function)

    def coded(self, y: Floats) -> tuple[Floats, Floats | None]:
        """y as the distribution takes it, with the user's value for each code if they differ."""
        return y, None

    def of(
        self, values: pd.DataFrame, weights: Any = None, offset: Any = None, counted: bool = False
    ) -> ByDistribution:
        """As `Likelihood.of`. A fit with no features tries the function on these data."""
        y, classes = self.coded(values["y"].to_numpy(float))
        law, n = self.law(None if classes is None else len(classes)), len(y)
        offset = np.log(np.asarray(values.get("exposure", np.ones(n)))) + (
            0.0 if offset is None else offset
        )
        parts = {"family": self, "law": law, "theta": law.initial}
        weights = np.ones(n) if weights is None else weights
        found = ByDistribution(y, weights, offset, counted=counted, classes=classes, **parts)
        found.require_variation()
        return _fitted_alone(found, values["y"])

    def population(
        self,
        predictor: Floats,
        weights: Floats,
        offset: Floats,
        rate: Any,
        nuisances: Mapping[str, Any] | None = None,
        intercept: float = 0.0,
    ) -> Population:
        """As `Likelihood.population`. By default the `nuisances` keep their initial values."""
        if rate is not None:
            raise InputError('This family has no event_rate. Pass outcome={"intercept": ...}.')
        nuisances = nuisances or {}
        law = self.law(1 + max(map(np.size, nuisances.values())) if nuisances else None)
        return population_of(self, law, nuisances, predictor + intercept, weights, offset)


def _fitted_alone(likelihood: ByDistribution, given: pd.Series) -> ByDistribution:
    y, offset, law, n = likelihood.y, likelihood.offset, likelihood.law, len(likelihood.y)
    # The link is unknown, so the level is sought from those that the usual links would give.
    levels = [
        np.median(y - offset),
        np.log(np.abs(y).mean()) - offset.mean(),
        0.0,
        1 / np.abs(y).mean(),
    ]
    allowed = max((law.allows(level + offset, y) for level in levels), key=np.sum)
    rule = f"y must lie in the support of the family's distribution ({law.support})"
    reading.refuse_rows(~allowed, given, rule, "Correct those rows, or choose another family.")
    _refuse_ties(likelihood)
    # With no intercept, the nuisances take the level on.
    tries = [replace(likelihood, anchor=float(level + offset.mean())) for level in levels]
    levels = levels if likelihood.has_intercept else [0.0] * len(levels)
    losses = [one.expand(np.full(n, level)).loss for one, level in zip(tries, levels, strict=True)]
    if not np.isfinite(losses).any():
        raise InputError(
            "The family's log density, or one of its first two derivatives, is not finite on these "
            "data, or its nuisances do not converge. Check its link, and their initial values."
        )
    level, likelihood = levels[best := int(np.nanargmin(losses))], tries[best]
    here = likelihood.expand(np.full(n, level))
    _require_rows_apart(likelihood, level + offset)
    if not here.gradient.any() or not here.curvature.any():
        raise InputError(
            f"The family's log density has no {'curvature' if here.gradient.any() else 'gradient'} "
            "in the linear predictor, so it gives no standard errors. It must be smooth, as "
            "Student's t is and Laplace's is not."
        )
    unit = unit_of(law, here, likelihood.total_weight)
    for _ in range(_ROUNDS * likelihood.has_intercept):
        step = float(np.clip(-here.gradient.sum() / here.curvature.sum(), -unit, unit))
        while not (there := likelihood.expand(np.full(n, level + step))).loss <= here.loss + 1e-6:
            step /= 2
            if abs(step) < 1e-12 * unit:
                break
        level, here = level + step, there
        if abs(step) < 1e-4 * unit:
            break
    found = replace(likelihood.fitted_at(np.full(n, level)), level=float(level), unit=unit)
    return found.with_floors(np.full(n, level))


def _refuse_ties(likelihood: ByDistribution) -> None:
    """Heavy tails let a scale shrink onto one value, and the likelihood grow without end."""
    values, codes = np.unique(likelihood.y - likelihood.offset, return_inverse=True)
    shares = np.bincount(codes, likelihood.weights) / likelihood.total_weight
    if not likelihood.law.is_real or shares.max() < _MANY_TIED or len(values) < 2:
        return
    tied = values[shares.argmax()]
    here = replace(likelihood).expand(np.full(len(codes), tied))
    if not here.curvature.sum() * np.diff(
        values
    ).min() ** 2 < 1e4 * likelihood.total_weight or np.isinf(here.loss):
        raise InputError(
            f"{shares.max():.0%} of the responses are exactly {tied:g}, so this family's scale "
            "shrinks to 0 and has no estimate. Use the linear model with robust errors, or "
            'family="ordinal".'
        )


def _require_rows_apart(likelihood: ByDistribution, predictor: Floats) -> None:
    y, law, moved = likelihood.y, likelihood.law, predictor.copy()
    moved[-1] += 0.1
    before, after = (law.derivatives(eta, y, law.initial, ())[0][:-1] for eta in (predictor, moved))
    if not np.allclose(before, after, rtol=1e-12, equal_nan=True):
        raise InputError(
            "In the family's function one row's distribution depends on another's linear "
            "predictor. Each must depend on its own alone."
        )

"""A selected model that has a likelihood: its estimate, and the true value of that."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi._support.literature import Cited, cite
from bayes_posi.families.likelihood import Likelihood, Loss
from bayes_posi.families.regression import Regression
from bayes_posi.models.selected_model import SelectedModel
from bayes_posi.solvers.firth import firth_adjustment, firth_maximum
from bayes_posi.solvers.maximum_likelihood import Maximum, NoMaximum, maximize
from bayes_posi.solvers.penalties import Penalty
from bayes_posi.solvers.plain_lasso import reduce_to_plain
from bayes_posi.solvers.proximal_newton import Fit, PenalizedLikelihood

_MOST_NAMED = 10
AS_FIRTH = 'Or use estimator="firth" (--estimator firth), whose estimate is finite.'


@dataclass(frozen=True, eq=False)
class LikelihoodModel(SelectedModel):
    """`fitted` holds the selector's coefficients on `columns`."""

    regression: Regression
    fitted: Floats

    @property
    def family(self) -> Any:
        return self.regression.family

    @cached_property
    def columns(self) -> Floats:
        return self.regression.columns[:, self.regression.places(self.active)]

    @property
    def scales(self) -> Floats:
        return self.regression.scales[self.active]

    @cached_property
    def increments(self) -> dict[str, float]:
        """For each feature a typical change: its two values' gap, or about a standard deviation."""
        features = (self.columns[:, self.regression.lead :] * self.scales).T
        seen = [
            x[self.design.was_observed(name)] for name, x in zip(self.names, features, strict=True)
        ]
        steps = [np.ptp(x) if len(np.unique(x)) == 2 else _round(x.std()) for x in seen]
        return {name: float(f"{step:.6g}") for name, step in zip(self.names, steps, strict=True)}

    def in_users_units(self, coef: Floats) -> Floats:
        """From coefficients on `columns` to those of the selected features; or a stack of them."""
        return coef[..., self.regression.lead :] / self.scales

    @cached_property
    def _attempt(self) -> tuple[Maximum | None, Ints]:
        try:
            return maximize(self.columns, self.regression.likelihood, self.fitted), self.active[:0]
        except NoMaximum as failure:
            places = failure.columns - self.regression.lead
            return None, np.sort(places[places >= 0])

    @property
    def refit(self) -> Maximum | None:
        """The fit with no penalty, unless the data are separated."""
        return self._attempt[0]

    @property
    def separated(self) -> Ints:
        """The places of the selected features that have no finite maximum-likelihood estimate."""
        return self._attempt[1]

    def maximum(self, mend: str, loss: Loss | None = None) -> Maximum:
        """The fit with no penalty. `mend` is for the user, if there is none."""
        likelihood, lead = self.regression.likelihood, self.regression.lead
        if loss is None and self.refit is not None:
            return self.refit
        try:
            return maximize(self.columns, loss or likelihood, self.fitted)
        except NoMaximum as failure:
            if loss is None and (fault := self._baseline_fault()):
                raise InputError(f"The data are separated: {fault}") from None
            names = [
                self.names[j - lead] for j in self._culprits(failure.columns, loss or likelihood)
            ]
            if not likelihood.words.separation:
                raise InputError(
                    f"The fit does not converge: the likelihood has no maximum along "
                    f"{checks.listing(names) or 'the intercept'}. They may separate the outcomes, "
                    "or fit so many rows exactly that no scale is left. Raise lam."
                ) from None
            raise InputError(
                f"The data are separated: the feature(s) {checks.listing(names)} "
                f"{likelihood.words.separation}, so the estimated {likelihood.words.ratio} is 0 or "
                f"infinite. {mend}"
            ) from None

    def firth_maximum(self) -> Maximum:
        """It starts from the fit with no features, since the selector's may be nearly separated."""
        likelihood, start = self.regression.likelihood, np.zeros(len(self.fitted))
        start[: self.regression.lead] = likelihood.null_intercept
        try:
            return firth_maximum(self.columns, likelihood, start, self.regression.unit_weight)
        except NoMaximum:
            raise InputError(
                "Even Firth's estimate does not exist: the data cannot tell some of the selected "
                "features apart. Raise lam, or drop features that restate others."
            ) from None

    def _baseline_fault(self) -> str:
        """A baseline that separates the data. It has no column, so `_culprits` cannot name it."""
        likelihood, features = self.regression.likelihood, self.columns[:, self.regression.lead :]
        for category in self.design.categories:
            levels = features[:, np.isin(self.active, category.positions)]
            rows = np.flatnonzero((levels < levels.mean(axis=0)).all(axis=1))
            if (
                levels.size
                and len(rows)
                and likelihood.rate is not None
                and not likelihood.rows(rows).events
            ):
                pooled = " with the levels that were not selected," * (
                    levels.shape[1] < len(category.positions)
                )
                return (
                    f"{category.baseline!r}, the baseline of {category.name!r},{pooled} has "
                    f"{'only' if likelihood.observed[rows].any() else 'no'} events in its "
                    f"{len(rows)} row(s), so every {likelihood.words.ratio} against it is 0 or "
                    f"infinite. Merge {category.baseline!r} with another level, or drop its rows. "
                    + AS_FIRTH
                )
        return ""

    def _culprits(self, suspects: Ints, loss: Loss) -> Ints:
        """The first few columns that separate the data without the rest."""
        lead = self.regression.lead
        suspects = suspects[suspects >= lead]
        for count in range(1, min(len(suspects), _MOST_NAMED)):
            try:
                places = np.append(np.arange(lead), suspects[:count])
                maximize(self.columns[:, places], loss, self.fitted[places])
            except NoMaximum:
                return suspects[:count]
        return suspects

    @property
    def credit(self) -> Cited:
        likelihood = self.regression.likelihood
        terms = ["an intercept"] * self.design.intercept
        terms += ["an offset"] * bool(likelihood.offset.any()) + list(likelihood.terms)
        text = f"a {likelihood.words.model} {{}}" + f" with {' and '.join(terms)}" * bool(terms)
        source = likelihood.words.source
        return cite(text, source) if source else Cited(text.replace(" {}", ""))

    @property
    def facts(self) -> dict[str, Any]:
        return super().facts | {
            "weighted": bool((self.regression.likelihood.own_weights != 1).any())
        }

    @cached_property
    def fitted_likelihood(self) -> Likelihood:
        """With the nuisances of the refit."""
        eta = self.columns @ self.fitted if self.refit is None else self.refit.eta
        return self.regression.likelihood.fitted_at(eta)

    def mean(self, predictor: Floats) -> Floats:
        with np.errstate(over="ignore"):  # an unbounded end is infinite
            return self.fitted_likelihood.mean(predictor)

    def intercept_of(self, coef: Floats) -> float:
        if not self.design.intercept:
            return 0.0
        return float(self.fitted[0] - self.design.column_means @ coef)

    def target_at(self, predictor: Floats, **traits: Any) -> Floats:
        """`predictor` includes any intercept, but no offset. Censoring is as heavy as it was.

        The `traits` are those of `Likelihood.population`; by default, of the fit.
        """
        observed = self.regression.likelihood
        rate = None if observed.has_intercept else observed.rate
        traits = traits or observed.traits(self.columns @ self.fitted, len(self.fitted))
        expected = observed.population(
            predictor, observed.weights, observed.offset, rate, **traits
        ).loss
        return self.in_users_units(self.maximum("Use smaller true effects.", expected).coef)

    def large_effects(self, sigma: float) -> Floats:
        """A change of one unit in the linear predictor for a standard deviation of the feature."""
        features = self.columns[:, self.regression.lead :]
        squares = np.average(features**2, axis=0, weights=self.regression.likelihood.weights)
        return self.regression.likelihood.unit / (np.sqrt(squares) * self.scales)


def unpenalized_start(
    regression: Regression, weights: Floats, penalty: Penalty
) -> tuple[PenalizedLikelihood, Fit]:
    """The problem, and its fit before any penalized feature enters."""
    model, coef = _unpenalized_model(regression, weights), np.zeros(regression.columns.shape[1])
    mend = f"Penalize or drop them, or merge levels. {AS_FIRTH}"
    coef[regression.places(model.active)] = model.maximum(mend).coef
    problem = PenalizedLikelihood(regression.columns, regression.likelihood, penalty)
    return problem, problem.start(coef)


def with_finite_start(regression: Regression, weights: Floats) -> Regression:
    """If the unpenalized features separate the data, a lasso has no solution.

    It has one once the score gets Firth's adjustment for those features, held at their own fit.
    """
    if (model := _unpenalized_model(regression, weights)).refit is not None:
        return regression
    likelihood = regression.likelihood
    adjustment = firth_adjustment(model.columns, likelihood, model.firth_maximum().eta)
    shift = (
        0.0 if likelihood.shift is None else likelihood.shift
    ) - regression.unit_weight * adjustment
    return replace(regression, likelihood=likelihood.shifted(shift))


def _unpenalized_model(regression: Regression, weights: Floats) -> LikelihoodModel:
    if len(kept := np.flatnonzero(weights == 0)):
        reduce_to_plain(regression.design, weights)  # it refuses too many, or collinear ones
    guess = np.append([regression.likelihood.null_intercept] * regression.lead, np.zeros(len(kept)))
    return LikelihoodModel(regression.design, kept, weights, regression, guess)


def _round(size: float) -> float:
    choices = 10.0 ** np.floor(np.log10(size or 1)) * np.array([1, 2, 5, 10])
    return choices[np.abs(np.log(choices / (size or 1))).argmin()]

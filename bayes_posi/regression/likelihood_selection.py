"""A selected model that has a likelihood, refitted for inference."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_posi._support import literature
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.checks import listing
from bayes_posi._support.literature import Cited, Work, cite
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.provenance import Provenance, Selector
from bayes_posi.core.statistic import Statistic
from bayes_posi.core.target import Target
from bayes_posi.diagnostics.advice import gap_notes, model_notes
from bayes_posi.diagnostics.likelihood_checks import model_fit_notes, unmet_assumptions
from bayes_posi.diagnostics.rare_features import few_events_notes, sandwich_notes
from bayes_posi.families.by_name import name_of
from bayes_posi.models.likelihood_model import AS_FIRTH, LikelihoodModel
from bayes_posi.models.sandwich import Sandwich, likelihood_sandwich
from bayes_posi.regression.data import FIRTH, LikelihoodData
from bayes_posi.regression.refit import Refit
from bayes_posi.solvers.maximum_likelihood import Maximum
from bayes_posi.solvers.proximal_newton import Fit
from bayes_posi.tuning.noise_level import Noise

_FIRTH_1993 = Work(
    "Firth, 1993",
    "Firth, D. (1993). Bias reduction of maximum likelihood estimates. Biometrika 80, 27-38.",
)
_IF_SEPARATED = f"Raise lam, or merge a rare level with another. {AS_FIRTH}"
_SEPARATED = (
    "The data are separated: the feature(s) {} {}. The full fit has no finite estimate, so this "
    "one is set by {}, and its interval and p-value are rough. Do not rely on them: merge a rare "
    "level with another, or use an exact test such as Fisher's."
)
_ONE_STEP = (
    "One step does not undo the shrinkage of strong effects, whose intervals then cover too "
    'seldom. estimator="refit" does.'
)
_PILOT = (
    "The selection and the standard errors rest on the dispersion of a first fit, which the "
    "selection could not flatter."
)


def _numbers(value: Any) -> str:
    text = ", ".join(f"{number:.4g}" for number in np.ravel(value))
    return f"({text})" if np.ndim(value) else text


class Estimator(NamedTuple):
    """`set_by` is what keeps its estimate finite under separation."""

    fit: Callable[[LikelihoodModel, Fit], Maximum]
    credit: Cited
    set_by: str = "lam"
    notes: tuple[str, ...] = ()


def _one_step(model: LikelihoodModel, fit: Fit) -> Maximum:
    """Its `eta` and `expansion` stay those of the lasso."""
    here = model.regression.likelihood.expand(fit.eta)  # the fit's own may have noise on it
    step = np.linalg.solve(here.information(model.columns), here.gradient @ model.columns)
    return Maximum(model.fitted - step, fit.eta, here)


_ARGUMENT = "and the selection was described by the large-sample argument for penalized likelihoods"
ESTIMATORS = {
    "refit": Estimator(
        lambda model, _: model.maximum(_IF_SEPARATED),
        cite(
            f"The selected model was refitted by maximum likelihood, {_ARGUMENT} {{}}.",
            literature.TAYLOR_TIBSHIRANI_2018,
        ),
    ),
    "one_step": Estimator(
        _one_step,
        cite(
            "Estimates are one Newton step from the lasso's {}.", literature.TAYLOR_TIBSHIRANI_2018
        ),
        notes=(_ONE_STEP,),
    ),
    FIRTH: Estimator(
        lambda model, _: model.firth_maximum(),
        cite(
            f"The selected model was refitted by Firth's method, {_ARGUMENT} {{}}.",
            _FIRTH_1993,
            literature.TAYLOR_TIBSHIRANI_2018,
        ),
        "Firth's penalty",
    ),
}


@dataclass(frozen=True, eq=False)
class LikelihoodRefit(Refit):
    """Its statistic is the estimate at `point`."""

    model: LikelihoodModel
    estimator: str
    point: Maximum

    @classmethod
    def of(cls, data: LikelihoodData, active: Ints, weights: Floats, fit: Fit) -> Self:
        """`fit` is the selector's, on the regression's columns."""
        fitted = fit.coef[data.observed.places(active)]
        model = LikelihoodModel(data.design, active, weights, data.observed, fitted)
        point = ESTIMATORS[data.estimator].fit(model, fit)
        return cls(model, Noise(1.0, "the likelihood"), data.added, data.estimator, point)

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(self.point.expansion.information(self.model.columns)).T

    @property
    def triangle(self) -> Floats:
        """T, where T'T is the information of the estimate in the user's units."""
        # With the intercept first, the rest of the Cholesky factor has it profiled out.
        lead = self.model.regression.lead
        return self._root[lead:, lead:] * self.model.scales / np.sqrt(self._optimism)

    @cached_property
    def _optimism(self) -> float:
        return self.model.regression.likelihood.optimism(self.point.eta)

    @property
    def corner(self) -> Floats:
        """How far the selector's coefficients lie behind the estimate, in the data that it saw."""
        return self.model.in_users_units(self.point.coef - self.model.fitted) + self.statistic_noise

    def problem(self, conditioning: Conditioning) -> Problem:
        model, identity = self.model, np.eye(len(self.model.active))
        estimate, name = self.estimate, model.regression.likelihood.words.model
        meaning = f"the population coefficients of the {name} on the selected features"
        statistic = Statistic(estimate, factor=np.linalg.inv(self.triangle), nearly=True)
        target = Target(model.names, identity, identity, model.penalized, meaning)
        return Problem(statistic, conditioning, target, model.candidates)

    def settings(self, own: Mapping[str, Any]) -> dict[str, Any]:
        regression, likelihood = self.model.regression, self.model.regression.likelihood
        options = {name: getattr(likelihood, name) for name in likelihood.options}
        return {"family": name_of(regression.family), "estimator": self.estimator, **options, **own}

    def provenance(self, selector: Selector, settings: dict[str, Any]) -> Provenance:
        regression, estimator = self.model.regression, ESTIMATORS[self.estimator].credit
        words, tally = regression.likelihood.words, regression.tally
        nuisances = regression.likelihood.nuisances(self._uncentred)
        shown = ", ".join(f"{name} = {_numbers(value)}" for name, value in nuisances.items())
        sentences = [tally and f"There were {tally}.", regression.meaning, estimator.text]
        sentences += [shown and f"The fit had {shown}.", _PILOT * regression.likelihood.has_scale]
        facts = settings | {"ratio": words.ratio, "predicts": words.predicts}
        facts |= {"increments": self.model.increments} if words.ratio else {}
        facts |= {"nuisances": nuisances} if nuisances else {}
        title = ", ".join(filter(None, [words.model, tally, shown]))
        credit = estimator._replace(text=" ".join(filter(None, sentences)))
        return Provenance(selector, self.model, title, credit, tuple(self._doubts), facts)

    @property
    def _uncentred(self) -> Floats:
        """The linear predictor in the user's terms, on which nuisances such as cutpoints depend."""
        design = self.model.design
        return (
            self.point.eta
            + (not design.intercept) * design.column_means[self.model.active] @ self.estimate
        )

    @property
    def _no_level_error(self) -> float:
        return self.model.regression.likelihood.level_error(self.point.eta)

    def _nuisances(
        self, intercepts: Floats, coefficients: Floats, rng: np.random.Generator
    ) -> Floats:
        model, means = self.model, self.model.design.column_means[self.model.active]
        intercept = model.design.intercept * (self.point.coef[:1].sum() - means @ self.estimate)
        moves = np.column_stack([intercepts - intercept, coefficients - self.estimate])
        X = np.column_stack([np.ones(len(self.point.eta)), self._features])
        return model.regression.likelihood.nuisance_draws(self._uncentred, X, moves, rng)

    @property
    def _features(self) -> Floats:
        model = self.model
        centred = model.columns[:, model.regression.lead :] * model.scales
        return centred + model.design.column_means[model.active]

    def other_parameters(
        self, coefficients: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        found = super().other_parameters(coefficients, scales, rng)
        theta = self._nuisances(found.get("intercept", 0 * scales), coefficients, rng)
        return self.model.regression.likelihood.named(theta) | found

    @property
    def outcome(self) -> dict[str, Floats]:
        return self.model.regression.likelihood.outcome

    def replicates(
        self, estimates: Floats, scales: Floats, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Drawn from the model whose coefficients are each estimate."""
        intercepts = super().other_parameters(estimates, scales, rng).get("intercept", 0 * scales)
        theta = self._nuisances(intercepts, estimates, rng)
        # Cox's baseline hazard stays that of the mean row, whatever the coefficients.
        means = self.model.design.column_means[self.model.active]
        if theta.size or self.model.design.intercept:
            means = 0 * means
        eta = intercepts[:, None] + estimates @ (self._features - means).T
        fitted = self.model.regression.likelihood.fitted_at(self.point.eta)
        with np.errstate(over="ignore"):
            return fitted.replicates(eta, theta, rng)

    def sandwich(self, with_level: bool = False) -> Sandwich:
        return likelihood_sandwich(self.model, self.point.eta, self._root, with_level)

    @property
    def estimate(self) -> Floats:
        return self.model.in_users_units(self.point.coef)

    @property
    def level(self) -> tuple[float, Floats]:
        root = np.linalg.inv(self._root) * np.sqrt(self._optimism)
        return self.point.coef[0], root / np.r_[1.0, self.model.scales][:, None]

    @cached_property
    def _doubts(self) -> dict[str, str]:
        doubts = unmet_assumptions(self.model, self.point)
        if len(self.model.separated):
            names = listing(self.model.names[k] for k in self.model.separated)
            how = self.model.regression.likelihood.words.separation or "leave it no maximum"
            doubts["the data are separated"] = _SEPARATED.format(
                names, how, ESTIMATORS[self.estimator].set_by
            )
        return doubts

    def notes(self, problem: Problem) -> list[str]:
        model, notes = self.model, [*self._doubts.values()]
        notes += ESTIMATORS[self.estimator].notes
        notes += model.regression.likelihood.bound_notes(self.point.eta)
        notes += gap_notes(model.design, model.active, self.point.expansion.gradient)
        notes += model_fit_notes(model, problem) + model_notes(model)
        return notes + sandwich_notes(model, problem) + few_events_notes(model, problem)

    @cached_property
    def influence(self) -> Floats:
        """To first order."""
        seen = self.model.regression.likelihood
        inverse = np.linalg.inv(self._root)
        if seen.has_scale:  # the noise is on the selector's score, whose scale was held
            information = (
                seen.for_selection().expand(self.point.eta).information(self.model.columns)
            )
            inverse = np.linalg.inv(np.linalg.cholesky(information).T)
        return -self.model.in_users_units(self.model.columns @ inverse @ inverse.T).T

    @property
    def statistic_noise(self) -> Floats:
        return self.influence @ self.added.values

    @property
    def inflation(self) -> float:
        """Each coefficient uses up an event, as a degree of freedom. A sandwich knows that."""
        model = self.model
        return 1.0 if model.design.robust else 1 / (1 - len(model.active) / model.regression.events)

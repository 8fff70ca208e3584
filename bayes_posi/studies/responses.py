"""The responses of a simulated data set: their noise, its clusters, and their family."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.catalog import function_named
from bayes_posi._support.errors import InputError
from bayes_posi.core.selection import Selection, provenance_of
from bayes_posi.design.limits import refuse_too_large
from bayes_posi.families.by_name import family_of, is_linear
from bayes_posi.families.likelihood import Population
from bayes_posi.models.likelihood_model import LikelihoodModel
from bayes_posi.models.sandwich import linear_residuals

NOISES = ("normal", "t", "skewed", "unequal")

_WITHIN_CLUSTERS = 0.5  # the correlation


def checked_noise(noise: Any, n: int) -> Any:
    if np.ndim(noise):
        return checks.vector("noise", noise, n)
    return checks.choice("noise", noise, NOISES)


def cluster_codes(clusters: Any, n: int) -> Ints:
    """Each row's cluster, from a number of about equal clusters or from a label for each row."""
    if np.ndim(clusters) == 0:
        return np.arange(n) * min(checks.count("clusters", clusters, 2), n) // n
    if np.shape(clusters) != (n,) or (codes := pd.factorize(np.asarray(clusters))[0]).min() < 0:
        raise InputError(f"clusters must be a number, or a label for each of the {n} rows.")
    return codes


def shared(values: Floats, codes: Ints | None, rng: np.random.Generator) -> Floats:
    """Rows of independent entries of variance 1, made alike within each cluster."""
    if codes is None:
        return values
    common = rng.standard_normal((codes.max() + 1, *values.shape[1:]))[codes]
    return np.sqrt(1 - _WITHIN_CLUSTERS) * values + np.sqrt(_WITHIN_CLUSTERS) * common


def draw_noise(noise: Any, driver: Floats, codes: Ints | None, rng: np.random.Generator) -> Floats:
    """Noise of variance 1 on average. "unequal" variances follow the column `driver`."""
    n = len(driver)
    if isinstance(noise, np.ndarray):
        return noise * rng.standard_normal(n)[np.arange(n) if codes is None else codes]
    if noise == "t":
        return shared(rng.standard_t(5, n) * np.sqrt(3 / 5), codes, rng)
    if noise == "skewed":
        return shared(rng.standard_exponential(n) - 1, codes, rng)
    values = shared(rng.standard_normal(n), codes, rng)
    if noise == "unequal" and driver.std():
        values *= np.sqrt(0.2 + 0.8 * (driver - driver.mean()) ** 2 / driver.var())
    return values


@dataclass(frozen=True, eq=False)
class Responses:
    """How a study treats the linear model. A subclass does so for any other family.

    The attributes are those of a `Scenario`. Each row has one response, whatever its weight.
    """

    family: Any
    n: int
    sigma: float
    event_rate: float | None
    outcome: Mapping[str, Any]
    options: Mapping[str, Any]

    has_sigma: ClassVar[bool] = True

    def check(self, noise: Any, selector: Any) -> None:
        """Refuse the fields that do not apply."""
        if self.event_rate is not None or self.outcome:
            raise InputError("event_rate and outcome are for another family. Give one.")

    def require_full_model(self) -> None:
        """Refuse, if the methods that make their own first fit do not apply."""

    def predictor(self, effects: Floats) -> Floats:
        """The true linear predictor, with any intercept. `effects` is X times the coefficients."""
        return effects

    def draw(self, effects: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        return effects + self.sigma * (noise / np.sqrt(self._by_row("sample_weight", 1.0)))

    def target(self, selection: Selection, predictor: Floats) -> Floats:
        return provenance_of(selection).model.target_at(predictor)

    def oracle_mean(self, selection: Selection, predictor: Floats) -> Floats:
        """The truth, as `plug_in` takes it."""
        return predictor

    @staticmethod
    def fields_like(model: Any, fields: dict[str, Any]) -> dict[str, Any]:
        """A scenario's `fields`, for responses like those of this selected model."""
        if model.design.robust and fields["noise"] == "normal":  # as uneven as the user's own
            return fields | {"noise": linear_residuals(model) / fields["sigma"]}
        return fields

    def _by_row(self, option: str, usual: float) -> Floats:
        given = self.options.get(option)
        return np.full(self.n, usual) if given is None else checks.vector(option, given, self.n)


class _LikelihoodResponses(Responses):
    has_sigma = False

    def check(self, noise: Any, selector: Any) -> None:
        if not isinstance(noise, str) or noise != "normal" or self.sigma != 1:
            raise InputError(f"noise and sigma do not apply to {self.family}. Leave them out.")
        if isinstance(selector, str):
            checks.keywords(selector, {"family": self.family}, function_named(selector))
        if self.event_rate is not None:
            checks.positive("event_rate", self.event_rate)
        given = ("predictor", "weights", "offset", "rate")
        checks.keywords("outcome", self.outcome, self._kind.population, given)
        self._population(np.zeros(self.n))  # for its own checks

    @cached_property
    def _kind(self) -> Any:
        return family_of(self.family)

    def require_full_model(self) -> None:
        raise InputError("The full model's methods are for a linear model. Use calibrated.")

    def predictor(self, effects: Floats) -> Floats:
        return self._population(effects).predictor

    def draw(self, effects: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
        return self._population(effects).draw(noise, rng)

    def oracle_mean(self, selection: Selection, predictor: Floats) -> Floats:
        return self.target(selection, predictor)

    def target(self, selection: Selection, predictor: Floats) -> Floats:
        model: Any = provenance_of(selection).model
        traits = {name: value for name, value in self.outcome.items() if name != "intercept"}
        own = self._kind.usual_rate is None  # its nuisances are the scenario's, and not the fit's
        return model.target_at(predictor, **{"nuisances": None} | traits if own else {})

    @staticmethod
    def fields_like(model: LikelihoodModel, fields: dict[str, Any]) -> dict[str, Any]:
        """The `fields` for responses with as many events and ties, and as much spread."""
        likelihood, design = model.regression.likelihood, model.design
        if likelihood.not_simulated:
            raise InputError(
                f"Responses cannot be simulated with {likelihood.not_simulated}. The manual's "
                "page on measured coverage has studies of such data."
            )
        options, X = dict(fields["options"]), fields["design"]
        if likelihood.offset.any():
            options["offset"] = likelihood.offset
        if design.row_weights and not design.robust and not (likelihood.weights % 1).any():
            refuse_too_large("X, with its rows repeated,", int(likelihood.total_weight), X.shape[1])
            rows = np.repeat(np.arange(len(X)), options.pop("sample_weight").astype(int))
            X = X[rows]
            options |= {"offset": likelihood.offset[rows]} if "offset" in options else {}
        fitted = model.fitted
        with suppress(InputError):  # after one step there may be no maximum
            fitted = model.maximum("").coef
        # The scenario's columns are not centred, and nuisances such as cutpoints depend on that.
        shift = float(design.column_means @ fields["signal"])
        outcome = likelihood.traits(
            model.columns @ fitted + shift * (not design.intercept), len(fitted)
        )
        if likelihood.rate is None and design.intercept:
            outcome["intercept"] = float(fitted[0]) - shift
        del options["family"]
        return fields | {
            "design": X,
            "family": model.family,
            "event_rate": likelihood.rate if design.intercept == likelihood.has_intercept else None,
            "outcome": outcome,
            "options": options,
        }

    def _population(self, effects: Floats) -> Population:
        kind = self._kind
        fixed_level = kind.has_intercept and not self.options.get("intercept", True)
        rate = self.event_rate or (None if fixed_level else kind.usual_rate)
        weights, offset = self._by_row("sample_weight", 1.0), self._by_row("offset", 0.0)
        return kind.population(effects, weights, offset, rate, **self.outcome)


def responses_for(family: Any) -> type[Responses]:
    return Responses if is_linear(family) else _LikelihoodResponses

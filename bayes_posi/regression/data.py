"""A regression's data as a selector sees them: after a holdback, with noise added.

The noise depends on no option of the selector's, so that selections with one seed share it. Nor
does it depend on the categories' baselines.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.added_noise import checked_share
from bayes_posi.design.design import Design, make_design, with_commonest_baselines
from bayes_posi.families.by_name import FAMILIES
from bayes_posi.families.regression import Regression, make_regression
from bayes_posi.models.likelihood_model import with_finite_start
from bayes_posi.models.sandwich import by_unit
from bayes_posi.regression.pilot import pilot_fit, with_pilot_scale
from bayes_posi.regression.randomization import FactorNoise, Randomization, ScoreNoise
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.tuning.noise_level import LassoTuning, Noise, residual_sigma

FIRTH = "firth"


class Model(NamedTuple):
    """The arguments of `lasso` that describe the model."""

    family: Any
    sigma: float | None
    offset: Any
    estimator: str
    own: dict[str, Any]  # what only some families take, such as `ties` or `strata`


@dataclass(frozen=True, eq=False)
class LinearData:
    """A linear model's data. The selector sees `design` and `sigma`.

    Attributes:
        level: The noise level of the `observed` data, if that was settled before the selection.
    """

    design: Design
    sigma: float | None
    seed: int
    observed: Design
    added: Randomization
    level: Noise | None = None

    @classmethod
    def of(cls, design: Design, sigma: Any, seed: int, level: Noise | None = None) -> Self:
        seed = checks.count("seed", seed, 0)
        return cls(design, sigma, seed, design, Randomization.none(len(design.y)), level)

    @classmethod
    def read(cls, X: Any, y: Any, seed: int, model: Model, **rows: Any) -> Self:
        """From the user's arguments. `rows` are those of `make_design`."""
        if model.estimator == FIRTH:
            raise InputError('estimator="firth" does not apply to the linear model. Leave it out.')
        _refuse_given("the linear model", offset=model.offset, **model.own)
        return cls.of(make_design(X, y, **rows), model.sigma, seed)

    @cached_property
    def noise(self) -> Noise:
        """The noise level that an unweighted lasso would find in `design`."""
        weights = np.ones(len(self.design.names))
        return LassoTuning(self.design, weights, self.seed).noise(self.sigma)

    def held_back(self, holdback: Any, weights: Floats | None = None) -> Self:
        """With noise on the response, whatever the selector's penalty `weights`."""
        if not (share := checked_share(holdback)):
            return self
        design, (n, p) = self.design, self.design.matrix.shape
        tuning = LassoTuning(with_commonest_baselines(design), np.ones(p), self.seed)
        # At "cvmin" the estimate is lowest on just the data sets that give many false positives,
        # and a sigma that is too low also understates their bias. "cv1se" errs on the high side.
        level = self.level or tuning.noise(self.sigma, "cv1se")
        law = FactorNoise(level.sigma * sparse.eye_array(n))
        if design.robust:
            law = FactorNoise(_residual_factor(design, tuning))
        added = Randomization.drawn(share, self.seed, law, np.full(n, design.intercept / n))
        seen, sigma = replace(design, y=design.y + added.values), level.sigma / np.sqrt(1 - share)
        if not design.summarized:  # whose rows are made up
            added = replace(added, response=design.restored(seen.y + design.response_mean))
        return replace(self, design=seen, sigma=sigma, added=added, level=level)


def _residual_factor(design: Design, tuning: LassoTuning) -> LinearOperator:
    """Each unit's residuals from a lasso, scaled up for the degrees of freedom that it used."""
    plain = tuning.problem
    coef = solve_lasso(
        plain.matrix, plain.y, tuning.validated(plain).cvmin if plain.largest_lam else 1
    )
    residual = plain.y - plain.matrix @ coef
    sigma = residual_sigma(plain, residual, int(np.count_nonzero(coef)))
    own = design.reflect(residual * sigma / np.sqrt(np.mean(residual**2)))
    products = dict.fromkeys(("matvec", "rmatvec", "matmat", "rmatmat"), design.reflect)
    reflection = LinearOperator((len(own), len(own)), dtype=float, **products)
    return reflection @ aslinearoperator(by_unit(design, own))


@dataclass(frozen=True, eq=False)
class LikelihoodData:
    """The data of any other family. The selector sees `regression`."""

    regression: Regression
    estimator: str
    seed: int
    observed: Regression
    added: Randomization

    @classmethod
    def read(cls, X: Any, y: Any, seed: int, model: Model, **rows: Any) -> Self:
        """As `LinearData.read`."""
        family, seed = model.family, checks.count("seed", seed, 0)
        _refuse_given(
            FAMILIES[family].words.model if family in list(FAMILIES) else "this family",
            sigma=model.sigma,
            absorb=rows.pop("absorb"),
        )
        found = make_regression(X, y, family, model.offset, model.own, **rows)
        found = with_pilot_scale(found)
        seen = (
            replace(found, likelihood=found.likelihood.for_selection())
            if found.likelihood.has_scale
            else found
        )
        return cls(seen, model.estimator, seed, found, Randomization.none(len(found.design.y)))

    @property
    def design(self) -> Design:
        return self.regression.design

    @property
    def excess_noise(self) -> float:
        """How many times the likelihood's own spread the selector's score has.

        A holdback adds noise. And with robust errors a weight does not count rows, so a row's
        variance goes with the square of its weight.
        """
        weights, own = (likelihood := self.regression.likelihood).weights, likelihood.own_weights
        variance = weights @ own / weights.sum() if self.design.robust else 1.0
        return float(np.sqrt(variance / (1 - self.added.share)))

    def held_back(self, holdback: Any, weights: Floats) -> Self:
        """As a selector with these penalty `weights` sees them."""
        found = self._with_noise(holdback, weights)
        if self.estimator != FIRTH:
            return found
        return replace(found, regression=with_finite_start(found.regression, weights))

    def _with_noise(self, holdback: Any, weights: Floats) -> Self:
        if not (share := checked_share(holdback)):
            return self
        regression, likelihood = self.regression, self.regression.likelihood
        here = likelihood.expand(pilot := pilot_fit(regression))
        law: FactorNoise | ScoreNoise = ScoreNoise(likelihood, pilot)
        if self.design.robust:
            law = FactorNoise(by_unit(self.design, here.gradient))
        free_level = self.design.intercept or not likelihood.has_intercept
        level = free_level * here.curvature / here.curvature.sum()
        added = Randomization.drawn(share, self.seed, law, level)
        added = replace(added, response=likelihood.with_noise(added.values))
        noisy = likelihood.shifted(added.values)
        if not weights.all():
            # On the unpenalized columns an offset replaces the noise, and moves the fit alike to
            # first order. Noise could outweigh the events of a rare flag, and leave it no estimate.
            columns = regression.columns[:, regression.places(np.flatnonzero(weights == 0))]
            units = columns / np.sqrt(here.curvature @ columns**2).clip(1e-150)
            move = units @ np.linalg.lstsq(here.information(units), added.values @ units)[0]
            shift = added.values - here.hessian_times(move[:, None])[:, 0]
            noisy = replace(noisy, offset=noisy.offset + move, shift=shift)
        return replace(self, regression=replace(regression, likelihood=noisy), added=added)


def _refuse_given(model: str, **options: Any) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"{name} does not apply to {model}. Leave it out, or change family.")

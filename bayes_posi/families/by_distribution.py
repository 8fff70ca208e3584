"""The likelihood of any NumPyro distribution, with its nuisances profiled out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.families.likelihood import Expansion, Likelihood, Population, Response, Words
from bayes_posi.families.profile import Profile, profiled

_COPIES = 128  # of the response; their pooled fit is the population's to 0.1 standard errors
_RANKED = 16
_BANDS = 4
_COLLAPSED = 1e6
_HARMLESS_EXCESS, _FALSE_ALARM_Z = 1.1, 2.6


@dataclass(frozen=True, eq=False, kw_only=True)
class ByDistribution(Likelihood):
    """A `Family` makes one.

    While features are selected, the nuisances are `held` at their `theta`, but for any that stand
    in for the intercept. Fitted with the lasso, a scale would fall as features enter. That weakens
    the penalty, until the fit is exact.

    Attributes:
        law: The function's `Law`.
        anchor: The mean linear predictor, with the offset, that `theta` goes with.
        classes: The user's value for each code of y, if it was coded.
        honest: If any are held: the mean curvature of a fit that chance has not flattered.
        floors: Each row's least loss.
    """

    family: Any
    law: Any
    theta: Floats
    held: Any = False
    anchor: float = 0.0
    classes: Floats | None = None
    level: float = 0.0
    unit: float = 1.0
    honest: float = np.inf
    floors: Floats | None = None
    _latest: list[tuple[Floats, Profile]] = field(default_factory=list, init=False)

    roles = ("floors",)  # so that they are taken with the rows
    rounding = 1e-11

    @property
    def words(self) -> Words:  # type: ignore[override]
        return self.family.words

    @property
    def has_intercept(self) -> bool:  # type: ignore[override]
        return self.family.has_intercept

    @classmethod
    def read(cls, y: Any, **roles: Any) -> Response:
        raise TypeError("Its Family reads the response.")

    def require_variation(self) -> None:
        if np.ptp(self.y) == np.ptp(self.offset) == 0:
            raise InputError("The response is constant, so there is nothing to explain.")

    @cached_property
    def _free(self) -> Ints:
        return np.flatnonzero(~np.broadcast_to(self.held, len(self.theta)))

    @cached_property
    def _level_moves(self) -> Floats:
        return 0 * self.theta if self.has_intercept else self.law.level_moves(self.y)

    @property
    def _scales(self) -> Bools:
        """The entries of every nuisance that does not stand in for the intercept."""
        return ~np.isin(self.law.owners, self.law.owners[self._level_moves != 0])

    def profile(self, predictor: Floats) -> Profile:
        """It starts from the last one, carried to first order, since a solver's steps are short."""
        free, theta = self._free, self.theta.copy()
        follows = self._level_moves[free]
        starts, centre = (
            [theta[free] + follows * (predictor.mean() - self.anchor)],
            self.law.initial[free],
        )
        for before, last in self._latest:
            if np.array_equal(before, predictor):
                return last
            if len(free):
                rise = (change := predictor - before).mean() * follows.any()
                starts.insert(0, last.theta + follows * rise)
                starts[0][last.moving] += last.moves(change - rise).clip(-1, 1)

        def at(values: Floats) -> tuple[Floats, Floats, Floats]:
            theta[free] = values
            return self.law.derivatives(predictor, self.y, theta, tuple(free.tolist()))

        for start in starts:
            with np.errstate(all="ignore"):
                found = profiled(at, self.weights, start, centre + follows * predictor.mean())
            if np.isfinite(found.loss):
                self._latest[:] = [(predictor, found)]
                break
        return found

    def _expand(self, predictor: Floats) -> Expansion:
        return self.profile(predictor).expansion

    def fitted_at(self, eta: Floats) -> Self:
        theta, here = self.theta.copy(), self.profile(eta + self.offset)
        if np.isinf(here.loss):
            raise InputError("The family's nuisances do not converge. Raise lam, or check y.")
        theta[self._free] = here.theta
        return replace(self, theta=theta, anchor=float(np.mean(eta + self.offset)))

    def on_new(self, values: Any, weights: Any) -> Self:
        y = values["y"].to_numpy(float)
        if self.classes is not None:
            if not np.isin(y, self.classes).all():
                raise InputError("y has a class that the fit did not see. Leave those rows out.")
            y = 1.0 * np.searchsorted(self.classes, y)
        rows = {"y": y, "weights": np.ones(len(y)) if weights is None else weights, "offset": 0 * y}
        return replace(self, **rows, held=True).with_floors(np.full(len(y), self.level))

    @property
    def has_scale(self) -> bool:
        return bool(self._scales.any())

    def is_convex_at(self, eta: Floats) -> bool:
        curvatures = self.profile(eta + self.offset).curvatures
        return bool(curvatures.min() >= -1e-9 * curvatures.max())

    def for_selection(self) -> Self:
        return replace(self, held=self._scales)

    def piloted(self, eta: Floats, coefficients: int) -> Self:
        found, count = self.fitted_at(eta), self.total_weight if self.counted else len(eta)
        spare = max(1 - (coefficients + len(self.theta)) / count, 0.5)
        honest = spare * found.profile(eta + self.offset).curvatures.sum()
        return replace(found, honest=float(honest)).with_floors(eta)

    def optimism(self, eta: Floats) -> float:
        ratio = float(self.profile(eta + self.offset).curvatures.sum() / self.honest)
        if ratio > _COLLAPSED:
            raise InputError(
                "The fit does not converge: the selected features fit so many rows exactly that no "
                "scale is left. Raise lam, and check that y is not among the features."
            )
        return max(ratio, 1.0)

    def with_floors(self, eta: Floats) -> Self:
        """By Newton's method on each row. Cross-validation's standard error needs the deviance."""
        eta, reach = eta + self.offset, np.full(len(eta), 2 * self.unit)
        losses, slopes, curvatures = self.law.derivatives(eta, self.y, self.theta, ())
        with np.errstate(all="ignore"):
            for _ in range(40):
                step = np.nan_to_num(-slopes[:, 0] / np.abs(curvatures[:, 0, 0])).clip(
                    -reach, reach
                )
                found = self.law.derivatives(eta + step, self.y, self.theta, ())
                lower = found[0] < losses
                eta, reach = eta + lower * step, np.abs(step) * np.where(lower, 4, 0.25)
                losses, slopes, curvatures = (
                    np.where(lower, new.T, old.T).T
                    for new, old in zip(found, (losses, slopes, curvatures), strict=True)
                )
        return replace(self, floors=losses)

    @cached_property
    def least_loss(self) -> float:
        return 0.0 if self.floors is None else float(self.weights @ self.floors)

    def nuisances(self, eta: Floats) -> dict[str, Any]:
        return {k: v.tolist() for k, v in self.law.values(self.fitted_at(eta).theta).items()}

    def nuisance_draws(
        self, eta: Floats, X: Floats, moves: Floats, rng: np.random.Generator
    ) -> Floats:
        here = self.profile(eta + self.offset)
        spread = np.linalg.cholesky(here.inverse * self.optimism(eta))
        theta = np.tile(here.theta, (len(moves), 1))
        noise = rng.standard_normal((len(moves), len(spread))) @ spread.T
        # A scale's tie to the coefficients is chance, which would mislead far from the fit.
        follows = ~self._scales[here.moving]
        theta[:, here.moving] += moves @ here.moves(X).T * follows + noise
        return theta

    def named(self, theta: Floats) -> dict[str, Floats]:
        return self.law.values(theta)

    def bound_notes(self, eta: Floats) -> list[str]:
        here = self.profile(eta + self.offset)
        return [
            f"The nuisance {name!r} runs to its bound: the likelihood is highest in the limit, so "
            f"the value shown is only where it became flat. {self.family.at_bound}".strip()
            for name in dict.fromkeys(self.law.owners[~here.moving].tolist())
        ]

    def mean(self, predictor: Floats) -> Floats:
        return self.law.mean(predictor, self.theta, self.classes)

    def level_error(self, eta: Floats) -> float:
        """The nuisances hold the level, as cutpoints do."""
        return 0.0 if self.has_intercept else float(self.expand(eta).curvature.sum() ** -0.5)

    def scores(self, eta: Floats, X: Floats) -> Floats:
        return self.profile(eta + self.offset).scores(X)

    def _variances(self, eta: Floats) -> Floats:
        """Of each row's score. Where the loss is not convex, a row's curvature is no variance."""
        curvatures = self.profile(eta + self.offset).curvatures
        pooled = self.weights * abs(curvatures.sum()) / self.total_weight
        return curvatures if curvatures.min() >= 0 else pooled

    def gradient_noise(self, eta: Floats, rng: np.random.Generator) -> Floats:
        return np.sqrt(self._variances(eta)) * rng.standard_normal(len(eta))

    def noise_covariance(self, eta: Floats, X: Floats) -> Floats:
        return X.T @ (self._variances(eta)[:, None] * X)

    def misfit(self, eta: Floats, coefficients: int) -> str:
        """If the model holds, the score's square has the curvature for its mean (White, 1982)."""
        here = self.profile(eta + self.offset)
        gaps = here.slopes[:, 0] ** 2 / self.weights - here.curvatures
        ratio, own = 1 + gaps.sum() / here.curvatures.sum(), here.curvatures / self.weights
        # Heavy tails would hide behind their own variance, so it is capped near a Poisson law's.
        usual = 2 * self.weights @ (3 * own**2 + np.abs(own) / self.unit**2)
        spread = np.sqrt(np.minimum(np.sum(gaps**2 / self.weights), usual))
        if ratio < _HARMLESS_EXCESS or gaps.sum() < _FALSE_ALARM_Z * spread:
            return ""
        return (
            f"The responses vary more than this family allows: the score's variance is {ratio:.2f} "
            "times the model's own, so its intervals are too short."
        )

    @property
    def fold_labels(self) -> Ints:
        """Any zeros, and then bands of the other values."""
        lowest = 0 if self.law.is_discrete else -np.inf
        above = self.y[self.y > lowest]
        cuts: Any = np.quantile(above, np.arange(1, _BANDS) / _BANDS) if len(above) else []
        return np.searchsorted([lowest, *cuts], self.y)

    @property
    def events(self) -> float:
        if not self.law.is_discrete:
            return self.total_weight
        if self.law.is_open_ended:
            return float(self.weights @ (self.y > 0))
        totals = np.bincount(np.unique(self.y, return_inverse=True)[1], self.weights)
        return float(totals.sum() - totals.max())

    @property
    def rate(self) -> None:
        return None

    @property
    def null_intercept(self) -> float:
        return self.level

    def traits(self, eta: Floats, coefficients: int) -> dict[str, Any]:
        return {"nuisances": self.nuisances(eta)}

    def population(  # type: ignore[override]
        self, predictor: Floats, weights: Floats, offset: Floats, rate: Any, nuisances: Any = None
    ) -> Population:
        return self.family.population(predictor, weights, offset, rate, nuisances)

    def replicates(self, eta: Floats, theta: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        drawn = self.law.sample(eta + self.offset, theta, rng)
        return {"y": drawn if self.classes is None else self.classes[drawn.astype(int)]}

    @property
    def outcome(self) -> dict[str, Floats]:
        return {"y": self.y if self.classes is None else self.classes[self.y.astype(int)]}


def population_of(
    family: Any,
    law: Any,
    values: Mapping[str, Any],
    predictor: Floats,
    weights: Floats,
    offset: Floats,
) -> Population:
    theta = law.theta_of(dict(values))

    def draw(normals: Floats, rng: np.random.Generator) -> Floats:
        """A rank that is uniform picks a fair draw, and correlated ranks pick correlated draws."""
        ranked = np.sort(law.sample(np.tile(predictor + offset, (_RANKED, 1)), theta, rng), axis=0)
        ranks = np.minimum(_RANKED * ndtr(normals), _RANKED - 1).astype(int)
        return ranked[ranks, np.arange(len(ranks))]

    return Population(draw, _PooledLoss(family, law, theta, predictor, weights, offset), predictor)


def _summed(rows: Floats) -> Floats:
    return rows.reshape(_COPIES, -1, *rows.shape[1:]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class _PooledLoss:
    """The mean loss of many simulated responses, which stands in for its expectation."""

    family: Any
    law: Any
    theta: Floats
    predictor: Floats
    weights: Floats
    offset: Floats
    rounding = ByDistribution.rounding

    @cached_property
    def _copies(self) -> ByDistribution:
        eta, weights, offset = (
            np.tile(v, _COPIES) for v in (self.predictor, self.weights, self.offset)
        )
        y = self.law.sample(
            (eta + offset).reshape(_COPIES, -1), self.theta, np.random.default_rng(0)
        )
        parts = {"family": self.family, "law": self.law, "theta": self.theta}
        return ByDistribution(
            y.ravel(), weights / _COPIES, offset, anchor=float(np.mean(eta + offset)), **parts
        )

    @property
    def total_weight(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def unit(self) -> float:
        return unit_of(self.law, self.expand(self.predictor), self.total_weight)

    def expand(self, eta: Floats) -> Expansion:
        whole = self._copies.expand(np.tile(eta, _COPIES))
        return Expansion(
            whole.loss,
            _summed(whole.gradient),
            _summed(whole.curvature),
            lambda X: whole.information(np.tile(X, (_COPIES, 1))),
            lambda X: _summed(whole.hessian_times(np.tile(X, (_COPIES, 1)))),
        )


def unit_of(law: Any, here: Expansion, total_weight: float) -> float:
    """A response that may be any real number has units, and its linear predictor may share them."""
    return float(np.sqrt(total_weight / here.curvature.sum())) if law.is_real else 1.0

"""The model with every feature, and the first fit that its methods correct or resample."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import ndtri

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.collinear import describe
from bayes_posi.design.design import Design, make_design
from bayes_posi.design.feature_names import expand
from bayes_posi.solvers.active_set import solve_lasso
from bayes_posi.solvers.many_lassos import solve_many
from bayes_posi.solvers.plain_lasso import PlainLasso
from bayes_posi.tuning.noise_level import Noise, given_noise, least_squares_noise, residual_sigma
from bayes_posi.tuning.penalty import cross_validate


@dataclass(frozen=True, eq=False)
class FullModel:
    """The columns that are not constant, each scaled to a mean square of 1.

    A coefficient here, divided by `units`, is in the user's units.
    """

    design: Design

    @cached_property
    def columns(self) -> Ints:
        return np.flatnonzero(self.design.X.any(axis=0))

    @property
    def names(self) -> list[str]:
        return [self.design.names[j] for j in self.columns]

    @cached_property
    def _sizes(self) -> Floats:
        X = self.design.X
        return np.sqrt(np.einsum("ij,ij->j", X, X)[self.columns] / len(X))

    @property
    def units(self) -> Floats:
        return self._sizes * self.design.scales[self.columns]

    @cached_property
    def problem(self) -> PlainLasso:
        n, X = len(self.design.y), np.asfortranarray(self.design.X[:, self.columns])
        X /= self._sizes
        intercept = np.full((n, int(self.design.intercept)), n**-0.5)
        return PlainLasso(X, self.design.y, intercept, clusters=self.design.clusters)

    @property
    def lam_unit(self) -> float:
        """The user's lam, times this, is the problem's."""
        return float(np.sqrt(self.design.mean_weight))


class FirstFit(NamedTuple):
    coef: Floats
    residual: Floats
    lam: float
    rule: str
    noise: Noise

    def settings(self, model: FullModel) -> dict[str, Any]:
        facts = {"lam": self.lam / model.lam_unit, "lam_rule": self.rule}
        return facts | {"sigma": self.noise.sigma, "sigma_source": self.noise.source}


def full_model(
    X: Any,
    y: Any,
    intercept: bool,
    sample_weight: Any,
    missing: str,
    errors: str = "constant",
    cluster: Any = None,
    *,
    collinear: str = "error",
    wanted: Any = None,
) -> FullModel:
    """Collinear columns do no harm if the features `wanted` are not among them."""
    make = partial(make_design, X, y, intercept, True, sample_weight, missing, errors, cluster)
    design = make(collinear=collinear)
    if design.clusters and design.clusters.crossed:
        raise InputError("The full model's methods take one column of clusters. Use the lasso.")
    if design.collinear and wanted is not None:
        narrowed = make(collinear="drop")
        tangled = {name for spare in narrowed.spares for name in (spare.name, *spare.made_of)}
        design = narrowed if tangled.isdisjoint(expand(wanted, design.names)) else design
    model = FullModel(design)
    if not len(model.columns):
        raise InputError("Every column of X is constant, so there is nothing to infer. Check X.")
    if design.collinear:
        raise InputError(
            "The model with every feature does not determine the coefficients of columns that are "
            + describe(design.collinear, design.names)
        )
    for spare in design.spares if wanted is not None else ():
        if spare.name in expand(wanted, [spare.name]):
            raise InputError(
                f"{spare.name!r} has no coefficient of its own, given "
                f"{checks.listing(spare.made_of)}. Name other features, or drop one of those."
            )
    return model


def first_fit(
    model: FullModel, lam: Any, sigma: float | None, rng: np.random.Generator, progress: bool
) -> FirstFit:
    problem, (lam, rule) = model.problem, checks.lam_or_rule(lam, ("scaled", "cv1se", "cvmin"))
    n, p = problem.X.shape
    if sigma is None or rule == "scaled":
        ratio = np.sqrt(n) * scaled_lasso_level(n, p)
        (scaled,) = solve_many(problem.X, problem.y[None], np.zeros(1), ratio)
    if sigma is None:
        residual, exact = scaled.residual[0], scaled.fits_exactly(ratio)[0]
        if exact and p < problem.dimension:
            noise = least_squares_noise(problem)._replace(freedom=None)
        else:
            noise = Noise(residual_sigma(problem, residual * (not exact), 0), "the scaled lasso")
    else:
        noise = given_noise(sigma)
    if rule == "scaled":
        return FirstFit(
            scaled.coef[0], scaled.residual[0], float(scaled.penalty[0] / n), rule, noise
        )
    if rule == "given":
        lam *= model.lam_unit
    else:
        lam = getattr(cross_validate(problem, rng, progress), rule)
    coef = solve_lasso(problem.X, problem.y, lam)
    return FirstFit(coef, problem.y - problem.X @ coef, float(lam), rule, noise)


def scaled_lasso_level(n: int, p: int) -> float:
    """Sun and Zhang's quantile rule: sqrt(2 / n) L, where L leaves (L^4 + 2 L^2) / p above it."""
    level = optimize.brentq(lambda L: L + ndtri(min((L**4 + 2 * L**2) / p, 0.99)), 1e-6, 10)
    return float(np.sqrt(2 / n) * max(level, 0.5))

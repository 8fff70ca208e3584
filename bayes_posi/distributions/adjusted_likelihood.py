"""The selective likelihood of the observed data, in the form that suits each selection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi.core.event import GIVEN, Event
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.selection import (
    Selection,
    any_problem_of,
    problem_of,
    require_condition,
    with_sigma,
)
from bayes_posi.distributions.anchors import QuadratureMaker
from bayes_posi.distributions.event_quadrature import EventQuadrature
from bayes_posi.distributions.orthant_mixture import OrthantMixture, observed_orthant
from bayes_posi.distributions.residual_length import Residual, ResidualLength, residual_of
from bayes_posi.distributions.sign_patterns import MOST_PATTERNS, SignPatterns
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.pivots.pseudolikelihood import residual_law

_PROPAGATED = "P(selection) is approximate (expectation propagation)."
_ROUGH_TOLERANCE = np.float64(0.03)  # it leaves log P(selection) within about 1e-4


class Likelihood(NamedTuple):
    """The density of the estimate given the selection; with a `residual`, of its length too."""

    estimate: Any
    whitening: Any
    sigma: Any
    chance: OrthantMixture | EventQuadrature
    residual: ResidualLength | None = None

    def __call__(self, coefficients: Array, sigma: Any = None) -> Array:
        """The log density at the observed data, but for the constant `chance.log_weight`."""
        sigma = self.sigma if sigma is None else sigma
        density = self.log_normal(self.estimate - coefficients, sigma)
        if self.residual is not None:
            density += self.residual.log_density(sigma)
        return density - self.chance.log_chance(coefficients, sigma / self.sigma)

    def log_normal(self, error: Array, sigma: Any) -> Array:
        scale = jnp.asarray(sigma / self.sigma)[..., None]
        heights = jnp.abs(jnp.diag(self.whitening)) / (np.sqrt(2 * np.pi) * scale)
        return jnp.sum(jnp.log(heights) - 0.5 * (error @ self.whitening.T / scale) ** 2, axis=-1)

    def arrays_only(self) -> "Likelihood":
        """Without the event itself, so that one compiled program serves many selections."""
        return self._replace(chance=self.chance.arrays_only())


class Approximation(NamedTuple):
    """How P(selection) is computed, and how to do so better where a posterior turns out to lie.

    Attributes:
        around: It takes rows of coefficients, and a sigma for each.
        error: It takes the likelihood, and then the same.
        limit: An error that is too large to trust the posterior. Above half of it, try `around`.
        note: With a place for the error.
    """

    likelihood: Likelihood
    note: str
    around: Callable[[Floats, Floats], Likelihood] | None = None
    error: Callable[[Any, Floats, Floats], float] = lambda *_: 0.0
    limit: float = np.inf


def condition_of(selection: Selection, given: str) -> str:
    """What can be conditioned on. Another sign pattern's weight needs the whole law of y."""
    problem, given = any_problem_of(selection), checks.choice("given", given, GIVEN)
    given = "signs" if problem.holdback else problem.conditioning.likelihood_given(given)
    require_condition(selection, given)
    return given


@dataclass(eq=False)
class Approximations:
    """The ways to compute P(selection), of which a conditioning takes the best for its event.

    Attributes:
        free_sigma: Whether it must be right for any sigma.
        with_residual: Whether it then also has the density of the `residual`'s length.
        free_scale: Whether it must be right for any multiple of a sandwich covariance.
        rough: Whether gradients need only be good enough for NUTS, and not to find a maximum.
    """

    selection: Selection
    given: str
    free_sigma: bool = False
    with_residual: bool = False
    free_scale: bool = False
    rough: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        self.residual: Residual | None = None
        self._length: ResidualLength | None = None
        if self.free_sigma:
            residual = residual_of(self.selection)
            length = ResidualLength(linalg.norm(residual.vector), np.float64(residual.freedom))
            sigma = length.length / length.freedom**0.5
            self.selection = with_sigma(self.selection, sigma, "residual")
            if self.with_residual:
                self.residual, self._length = residual, length
        self.problem = any_problem_of(self.selection)
        self.given = condition_of(self.selection, self.given)
        self._sigma = np.float64(self.problem.statistic.sigma)
        self._contested = int(self.problem.target.contested.sum())
        self.one_pattern = self.given == "signs" or not self._contested
        self._note = _PROPAGATED * (self._contested > 1)

    def in_orthant(self, orthant: Orthant, lasso: LassoConditions | None = None) -> Approximation:
        """A `lasso` also bounds the residual's length: too long a one would let a feature in."""
        if lasso and self.residual and not self.residual.is_full:
            law = residual_law(lasso, self.selection.coef, scale_free=False)
            limits = law.length * law.stretch_limits()
            self._length = ResidualLength(np.float64(law.length), np.float64(law.freedom), *limits)
        return Approximation(self._of_orthants(observed_orthant(self.problem, orthant)), self._note)

    def over_signs(self, orthant: Orthant, lasso: LassoConditions) -> Approximation:
        patterns, note = SignPatterns(self.problem, orthant, lasso), self._note
        if 2**self._contested > MOST_PATTERNS:
            note += f" It sums the likeliest {MOST_PATTERNS:,} sign patterns, and leaves out"
            note += " about {:.0%} of the whole."
        return Approximation(
            self._of_orthants(patterns.around(None)),
            note,
            lambda means, _: self._of_orthants(patterns.around(means)),
            lambda found, means, _: patterns.missed(found.chance, means),
            0.2,
        )

    def by_quadrature(self, event: Event) -> Approximation:
        problem_of(self.selection)  # it refuses a holdback, whose noise only an orthant can take
        free, sigma, progress = self.free_sigma or self.free_scale, self._sigma, self.progress
        maker = QuadratureMaker(self.problem, event, free, self.residual)
        return Approximation(
            self._likelihood(maker.around(None, progress)),
            "P(selection) is a Monte Carlo estimate. The error of its logarithm is about {:.2f}.",
            lambda means, sigmas: self._likelihood(
                maker.around(maker.anchors_at(means, sigmas / sigma), progress)
            ),
            lambda found, means, sigmas: maker.error(
                found.chance, maker.anchors_at(means, sigmas / sigma)
            ),
            0.3,
        )

    def _of_orthants(self, mixture: OrthantMixture) -> Likelihood:
        tolerance = _ROUGH_TOLERANCE if self.rough else mixture.tolerance
        return self._likelihood(replace(mixture, tolerance=tolerance))

    def _likelihood(self, chance: OrthantMixture | EventQuadrature) -> Likelihood:
        problem, whitening = self.problem, np.linalg.inv(self.problem.root)
        return Likelihood(problem.estimate, whitening, self._sigma, chance, self._length)


def approximate(selection: Selection, given: str, **options: bool) -> Approximation:
    """The `options` are the attributes of `Approximations`."""
    ways = Approximations(selection, given, **options)
    return ways.problem.conditioning.likelihood(ways)

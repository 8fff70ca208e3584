"""The selective likelihood of the observed data, in the form that suits each selection."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import linalg

from bayes_posi._support import checks
from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.conditioning import GIVEN
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.problem import Problem
from bayes_posi.core.selection import (
    Selection,
    any_problem_of,
    provenance_of,
    require_condition,
    with_sigma,
)
from bayes_posi.distributions.anchors import QuadratureMaker
from bayes_posi.distributions.event_quadrature import EventQuadrature
from bayes_posi.distributions.orthant_mixture import OrthantMixture
from bayes_posi.distributions.residual_length import (
    Residual,
    ResidualLength,
    length_after_lasso,
    residual_of,
)
from bayes_posi.distributions.sign_patterns import MOST_PATTERNS, SignPatterns
from bayes_posi.pivots.pseudolikelihood import residual_law

_ROUGH_TOLERANCE = np.float64(0.03)  # it leaves log P(selection) within about 1e-4


class Likelihood(NamedTuple):
    """The density of the estimate given the selection; with a `residual`, of its length too."""

    estimate: Any
    whitening: Any
    sigma: Any
    chance: OrthantMixture | EventQuadrature
    residual: ResidualLength | None = None

    def __call__(self, coefficients: Array, sigma: Any = None) -> Array:
        """At the observed data, but for `chance.log_weight`, which is a constant there."""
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
        if isinstance(self.chance, EventQuadrature):
            return self._replace(chance=replace(self.chance, normals=None))
        return self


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
    if problem.holdback is not None or (problem.is_section and problem.conditioning.orthant):
        return "signs"
    require_condition(selection, given)
    return given


def approximate(
    selection: Selection,
    given: str,
    *,
    free_sigma: bool = False,
    with_residual: bool = False,
    free_scale: bool = False,
    rough: bool = False,
    progress: bool = False,
) -> Approximation:
    """`free_sigma` makes it right for any sigma, and `with_residual` adds the residual's length.

    `free_scale` makes it right for any multiple of a sandwich covariance. With `rough`, gradients
    are good enough for NUTS, but not for finding a maximum.
    """
    residual = length = None
    if free_sigma:
        residual = residual_of(selection)
        length = ResidualLength(linalg.norm(residual.vector), np.float64(residual.freedom))
        selection = with_sigma(selection, length.length / length.freedom**0.5, "residual")
    if not with_residual:
        residual = length = None
    problem, given = any_problem_of(selection), condition_of(selection, given)
    conditioning, sigma = problem.conditioning, np.float64(problem.statistic.sigma)
    is_lasso = conditioning.any_lasso and not provenance_of(selection).selector.scale_free
    contested = int(problem.target.contested.sum())
    one_pattern = given == "signs" or conditioning.fixes_signs or not contested

    def likelihood(chance: Any, length: ResidualLength | None = length) -> Likelihood:
        if rough and isinstance(chance, OrthantMixture):
            chance = replace(chance, tolerance=_ROUGH_TOLERANCE)
        return Likelihood(problem.estimate, np.linalg.inv(problem.root), sigma, chance, length)

    note = "P(selection) is approximate (expectation propagation)." * (contested > 1)
    if conditioning.orthant and one_pattern and (residual is None or is_lasso):
        length = residual and length_after_lasso(selection, residual)
        return Approximation(likelihood(OrthantMixture.of(problem), length), note)
    if problem.holdback is not None:
        raise InputError(
            f"After a holdback, the selective likelihood needs the event of a lasso, and not that "
            f"of {selection.selector}. Use bayes_posi.carved or bayes_posi.split."
        )
    if is_lasso and not free_sigma:
        patterns = SignPatterns(problem)
        if 2**contested > MOST_PATTERNS:
            note += f" It sums the likeliest {MOST_PATTERNS:,} sign patterns, and leaves out"
            note += " about {:.0%} of the whole."
        return Approximation(
            likelihood(patterns.around(None)),
            note,
            lambda means, _: likelihood(patterns.around(means)),
            lambda found, means, _: patterns.missed(found.chance, means),
            0.2,
        )
    event = _event(selection, given, residual)
    maker = QuadratureMaker(problem, event, free_sigma or free_scale, residual)
    return Approximation(
        likelihood(maker.around(None, progress)),
        "P(selection) is a Monte Carlo estimate. The error of its logarithm is about {:.2f}.",
        lambda means, sigmas: likelihood(
            maker.around(maker.anchors_at(means, sigmas / sigma), progress)
        ),
        lambda found, means, sigmas: maker.error(
            found.chance, maker.anchors_at(means, sigmas / sigma)
        ),
        0.3,
    )


def _event(selection: Selection, given: str, residual: Residual | None) -> Event:
    problem: Problem = any_problem_of(selection)
    lasso = problem.conditioning.lasso
    if residual is None or lasso is None or not provenance_of(selection).selector.scale_free:
        return problem.conditioning.event(given)
    # The penalty grows with the residual's length, so the walls lean.
    law = residual_law(lasso, selection.coef, scale_free=True)
    stretch = residual.vector / law.length**2
    rates = law.on_estimate @ problem.target.functions + np.outer(law.on_stretch, stretch)
    return Polyhedron(-rates, law.slack - rates @ problem.statistic.value)

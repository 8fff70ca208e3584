"""What inference conditions on after a linear model's lasso."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.conditionings.in_orthant import AnyLasso, InOrthant
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Polyhedron
from bayes_posi.core.problem import Problem
from bayes_posi.events.solution_sets import LargeCoefficients, SameSigns
from bayes_posi.models.lasso_conditions import LassoConditions
from bayes_posi.pivots.pseudolikelihood import residual_law
from bayes_posi.pivots.selected_span import SelectedSpan, SmallLasso
from bayes_posi.pivots.spans import Span

if TYPE_CHECKING:
    from bayes_posi.distributions.adjusted_likelihood import Approximation, Approximations
    from bayes_posi.sampling.plug_ins import PlugInMeans
    from bayes_posi.sampling.runner import Request, Sampler


class LassoConditioning(AnyLasso):
    """The event of a linear `lasso`, whose `coef` and `subgradient` have every feature's entry."""

    lasso: LassoConditions

    def __init__(self, lasso: LassoConditions, coef: Floats, subgradient: Floats) -> None:
        self.lasso, self.coef, self.subgradient = lasso, coef, subgradient
        self.fixes_signs = lasso.positive
        self.exact_sampler = "auto" if lasso.positive else "mh"
        self.orthant = lasso.orthant(np.where(coef[lasso.active] < 0, -1.0, 1.0))

    def event(self, given: str) -> Event:
        if self.sampled_given(given) == "signs":
            return SameSigns(self.lasso, self.orthant.signs)
        return LargeCoefficients(self.lasso, self.coef, 0.0)

    @cached_property
    def small_lasso(self) -> SmallLasso:  # type: ignore[override]
        fit, signs, others = self.lasso, self.orthant.signs, self.subgradient[self.lasso.inactive]
        small = SmallLasso(fit.triangle, fit.penalties, signs, others, fit.sign_loadings)
        return small.with_fixed_signs() if fit.positive else small

    def span(self, problem: Problem) -> Span:
        return SelectedSpan.of(self.small_lasso, problem.coordinates, problem.statistic.sigma)

    def likelihood(self, ways: "Approximations") -> "Approximation":
        if ways.one_pattern or self.lasso.positive:
            return ways.in_orthant(self.orthant, self.lasso)
        if ways.free_sigma:
            return ways.by_quadrature(self.event(ways.given))
        return ways.over_signs(self.orthant, self.lasso)

    def samples_in_orthants(self) -> bool:
        return True

    def sampler(self, problem: Problem, request: "Request") -> "Sampler":
        from bayes_posi.sampling.factorized import FactorizedSampler
        from bayes_posi.sampling.orthants import Orthants

        if request.keep_responses:
            return super().sampler(problem, request)
        lasso, means = self.lasso, request.means
        if lasso.positive:
            return FactorizedSampler(Orthants(problem, self.orthant), means)
        orthants = Orthants(problem, self.orthant, lasso.penalties)
        sampler = FactorizedSampler(orthants, means, min(lasso.design.matrix.shape))
        if request.given == "active_set" and orthants.signed:
            sampler.free_the_signs(lasso, self.orthant.signs, problem.statistic.sigma, request.rng)
        return sampler

    def sampler_serves(self, problem: Problem, given: str, means: "PlugInMeans") -> bool:
        """Whether all the means weigh the sign patterns alike."""
        if given == "signs" or means.outside is None or not self.lasso.penalized.any():
            return True
        spread = np.ptp(means.outside @ self.lasso.polytope.basis, axis=0)
        return bool(spread.max(initial=0.0) <= 1e-7 * problem.statistic.sigma)

    def has_rivals(self, given: str) -> bool:
        return False


class ScaleFreeConditioning(LassoConditioning):
    """The event of the square-root lasso, whose penalty grows with the residual's length."""

    needs_signs = (
        "The square-root lasso's threshold moves with its signs, so inference after it must "
        'condition on them. Use given="signs", or bayes_posi.truncated_t.'
    )

    def likelihood(self, ways: "Approximations") -> "Approximation":
        if ways.residual is None:
            return InOrthant.likelihood(self, ways)
        law, problem = residual_law(self.lasso, self.coef, scale_free=True), ways.problem
        stretch = ways.residual.vector / law.length**2
        rates = law.on_estimate @ problem.target.functions + np.outer(law.on_stretch, stretch)
        return ways.by_quadrature(Polyhedron(-rates, law.slack - rates @ problem.statistic.value))

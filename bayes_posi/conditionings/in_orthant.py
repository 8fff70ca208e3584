"""Events that, given the signs, ask only that each estimate pass a threshold."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, ndtri

from bayes_posi._support.arrays import Floats
from bayes_posi.conditionings.any_event import AnyEvent, Events, Section
from bayes_posi.core.event import Event
from bayes_posi.core.polyhedra import Orthant, Polyhedron
from bayes_posi.core.problem import Conditioning, Problem
from bayes_posi.core.target import Target
from bayes_posi.pivots.selected_span import SelectedSpan, SmallLasso
from bayes_posi.pivots.selection_weights import OrthantWeights, SelectionWeights
from bayes_posi.pivots.spans import Span

if TYPE_CHECKING:
    from bayes_posi.distributions.adjusted_likelihood import Approximation, Approximations
    from bayes_posi.sampling.runner import Request, Sampler

_BEYOND_LUCK = 1e-8  # the selected model's own p-value, ignoring the selection


class InOrthant(AnyEvent):
    """The `orthant` is the event given the signs, while nothing but the estimate moves."""

    orthant: Orthant
    carved_given = "signs"

    def section(self, origin: Floats, matrix: Floats) -> Conditioning:
        return OrthantSection(self, origin, matrix)

    def carving_weights(
        self, problem: Problem, noise: Floats, noise_root: Floats
    ) -> SelectionWeights:
        signs = self.orthant.signs * problem.target.contested
        return OrthantWeights.of(problem.estimate - self.orthant.corner, signs, noise_root)

    def likelihood(self, ways: "Approximations") -> "Approximation":
        if ways.one_pattern and ways.residual is None:
            return ways.in_orthant(self.orthant)
        return super().likelihood(ways)

    def margin(self, problem: Problem, k: int, side: float, reach: float) -> float:
        gap = side * (self.orthant.corner[k] - problem.estimate[k]) / problem.standard_errors[k]
        return float(gap) if self.orthant.signs[k] * side < 0 else np.inf

    def has_rivals(self, given: str) -> bool:
        return given == "signs"  # it changes little, but an orthant is far quicker to sample

    def after_tuning(self, problem: Problem, alpha: float) -> Conditioning | None:
        (signs, corner), errors = self.orthant, problem.standard_errors
        contested, scores = problem.target.contested, problem.estimate / errors
        if not contested.any():
            return None
        root = (problem.root / errors[:, None])[contested]
        whitened = np.linalg.lstsq(root, scores[contested])[0]
        if chdtrc(contested.sum(), whitened @ whitened) < _BEYOND_LUCK:
            return None
        sizes = np.where(contested, signs * scores, -np.inf)
        k, cutoff = int(sizes.argmax()), -ndtri(alpha / (2 * problem.candidates))
        bar = min(cutoff, 0.999 * sizes[k]) * errors[k]
        if not 0 < sizes[k] < cutoff - ndtri(alpha / 8) or bar <= signs[k] * corner[k]:
            return None
        corner = corner.copy()
        corner[k] = signs[k] * bar
        return PastThresholds(Orthant(signs, corner), problem.target)


@dataclass(frozen=True, eq=False)
class PastThresholds(InOrthant):
    """Nothing but that the estimate of `target` is in the orthant."""

    orthant: Orthant
    target: Target

    def event(self, given: str) -> Event:
        normals = -np.diag(self.orthant.signs)[self.target.contested]
        return Polyhedron(normals @ self.target.functions, normals @ self.orthant.corner)


@dataclass(frozen=True, eq=False)
class EventsInOrthant(Events, InOrthant):
    orthant: Orthant


class OrthantSection(Section, InOrthant):
    def __init__(self, whole: InOrthant, origin: Floats, matrix: Floats) -> None:
        super().__init__(whole, origin, matrix)
        self.orthant = whole.orthant

    def likelihood_given(self, given: str) -> str:
        return "signs"

    def samples_in_orthants(self) -> bool:
        return True

    def sampler(self, problem: Problem, request: "Request") -> "Sampler":
        from bayes_posi.sampling.factorized import FactorizedSampler
        from bayes_posi.sampling.orthants import Orthants

        if request.keep_responses:
            return super().sampler(problem, request)
        return FactorizedSampler(Orthants(problem, self.orthant), request.means)


class AnyLasso(InOrthant):
    """The `small_lasso` is the event given the active set, while nothing but the estimate moves."""

    small_lasso: SmallLasso

    def section(self, origin: Floats, matrix: Floats) -> Conditioning:
        return LassoSection(self, origin, matrix)

    def effort(self, problem: Problem, entries: int) -> float:
        return 0.0


class LassoSection(OrthantSection, AnyLasso):
    whole: AnyLasso

    @property
    def small_lasso(self) -> SmallLasso:  # type: ignore[override]
        return self.whole.small_lasso

    def span(self, problem: Problem) -> Span:
        lasso = self.small_lasso
        coordinates = lasso.triangle @ problem.estimate
        return SelectedSpan.of(lasso, coordinates, problem.statistic.sigma, problem.root)

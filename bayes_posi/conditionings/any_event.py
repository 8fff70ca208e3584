"""The operations of a conditioning, derived from its event alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.event import GIVEN, Event, is_costly, rests_on_search
from bayes_posi.core.polyhedra import inequalities_of
from bayes_posi.core.problem import Conditioning, Problem, Standing
from bayes_posi.core.rays import Ray
from bayes_posi.core.sections import section
from bayes_posi.events.solution_sets import solution_set_of
from bayes_posi.pivots.selection_weights import LineWeights, SelectionWeights
from bayes_posi.pivots.spans import EventSpan, Span

# Samplers and likelihoods are imported only when asked for: they need JAX, which takes seconds.
if TYPE_CHECKING:
    from bayes_posi.distributions.adjusted_likelihood import Approximation, Approximations
    from bayes_posi.sampling.runner import Request, Sampler

_MANY_CONSTRAINTS = 10  # for each dimension; with fewer, exact Hamiltonian Monte Carlo is quick


class AnyEvent(Conditioning):
    """A subclass needs only `event`."""

    @property
    def searched(self) -> bool:
        return rests_on_search(self.event("signs"))

    def narrowed(self, event: Event) -> Conditioning:
        return Events({given: self.event(given) & event for given in GIVEN})

    def section(self, origin: Floats, matrix: Floats) -> Conditioning:
        return Section(self, origin, matrix)

    def is_quick(self, given: str) -> bool:
        return given == "signs" and not self.costly

    def span(self, problem: Problem) -> Span:
        return EventSpan(problem)

    def effort(self, problem: Problem, entries: int) -> float:
        return np.inf if self.costly else entries * len(problem.target.names)

    def carving_weights(
        self, problem: Problem, noise: Floats, noise_root: Floats
    ) -> SelectionWeights:
        return LineWeights(problem.as_seen.span, self.carved_given, noise, noise_root)

    def likelihood(self, ways: "Approximations") -> "Approximation":
        return ways.by_quadrature(self.event(ways.given))

    def sampler(self, problem: Problem, request: "Request") -> "Sampler":
        from bayes_posi.sampling.event_sampler import EventSampler

        return EventSampler(problem, request)

    def standings(self, problem: Problem) -> list[Standing]:
        estimate = problem.estimate
        sizes, sides = np.abs(estimate) / problem.standard_errors, -np.sign(estimate)
        return [
            Standing(np.array([k]), sizes[k], partial(self.margin, problem, k, sides[k]))
            for k in map(int, np.flatnonzero(problem.target.contested))
        ]

    def margin(self, problem: Problem, k: int, side: float, reach: float) -> float:
        """How many standard errors estimate k alone can move to that side within the event."""
        statistic, target = problem.statistic, problem.target
        step = side * problem.standard_errors[k] * target.basis @ target.triangle[:, k]
        length = np.linalg.norm(step) / statistic.sigma
        stretches = self.event("active_set").along(statistic.value, step / length)
        found = Ray(iter(stretches)).explore(reach * length).intervals
        return found[0][1] / length if found and found[0][0] < 1e-6 else 0.0

    def has_rivals(self, given: str) -> bool:
        # A lasso's own thresholds depend on the signs alone.
        return solution_set_of(self.event(given)) is None


@dataclass(frozen=True, eq=False)
class Events(AnyEvent):
    """One event for each of `GIVEN`."""

    by_given: Mapping[str, Event]

    def event(self, given: str) -> Event:
        return self.by_given[given]

    @property
    def costly(self) -> bool:
        return is_costly(self.event("signs"))


class Section(AnyEvent):
    """The event of `whole` on the statistics `origin + matrix @ t`, as an event on t."""

    def __init__(self, whole: Conditioning, origin: Floats, matrix: Floats) -> None:
        self.whole, self.origin, self.matrix = whole, origin, matrix
        self.needs_signs, self.fixes_signs = whole.needs_signs, whole.fixes_signs

    def event(self, given: str) -> Event:
        return section(self.whole.event(given), self.origin, self.matrix)

    @property
    def searched(self) -> bool:
        return self.whole.searched

    @property
    def costly(self) -> bool:
        return self.whole.costly

    def sampler(self, problem: Problem, request: "Request") -> "Sampler":
        from bayes_posi.sampling.polyhedron_sampler import PolyhedronSampler

        inequalities = inequalities_of(self.event(request.given))
        if inequalities is None or len(inequalities[1]) <= _MANY_CONSTRAINTS * self.matrix.shape[1]:
            return super().sampler(problem, request)
        return PolyhedronSampler(problem, request, inequalities)

    def sampled_given(self, given: str) -> str:
        return "signs"  # the weight of another pattern would need the law of more than the estimate

    def has_rivals(self, given: str) -> bool:
        return False

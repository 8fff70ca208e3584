"""Any selection's event, while nothing but the estimate moves."""

from dataclasses import dataclass

from bayes_posi._support.arrays import Floats
from bayes_posi.core.problem import Problem
from bayes_posi.core.rays import Stretches
from bayes_posi.pivots.selected_span import SelectedSpan


@dataclass(frozen=True, eq=False)
class EventSpan:
    """`SelectedSpan`'s interface, for an event that is known only through its own methods."""

    problem: Problem

    @property
    def root(self) -> Floats:
        return self.problem.root

    @property
    def estimate(self) -> Floats:
        return self.problem.estimate

    def is_quick(self, given: str) -> bool:
        return self.problem.conditioning.is_quick(given)

    def holds_along(self, directions: Floats, given: str) -> list[Stretches]:
        statistic, event = self.problem.statistic, self.problem.conditioning.event(given)
        moves = statistic.sigma * directions @ self.problem.target.basis.T
        return [iter(event.along(statistic.value, move)) for move in moves]


Span = SelectedSpan | EventSpan

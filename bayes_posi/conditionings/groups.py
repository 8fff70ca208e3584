"""What inference conditions on after the group lasso."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import chdtrc, chdtri, ndtri

from bayes_posi._support.arrays import Floats
from bayes_posi.conditionings.any_event import AnyEvent, Section
from bayes_posi.core.event import Event
from bayes_posi.core.problem import Conditioning, Problem, Standing
from bayes_posi.events.group_event import SameGroups
from bayes_posi.solvers.group_conditions import SmallGroupLasso

if TYPE_CHECKING:
    from bayes_posi.sampling.runner import Request, Sampler

_SMALL = 15  # selected features; the search along a line is then quick


class _InGroups(AnyEvent):
    small: SmallGroupLasso

    def section(self, origin: Floats, matrix: Floats) -> Conditioning:
        return _GroupSection(self, origin, matrix)

    def effort(self, problem: Problem, entries: int) -> float:
        return 0.0 if len(problem.target.names) <= _SMALL else np.inf

    def sampler(self, problem: Problem, request: "Request") -> "Sampler":
        from bayes_posi.sampling.group_sampler import GroupSampler

        return GroupSampler(problem, self.small, request)

    def standings(self, problem: Problem) -> list[Standing]:
        sizes, margins = self.small.standing(problem.estimate, problem.root)
        return [
            Standing(members, size, partial(min, margin))
            for members, size, margin in zip(self.small.features, sizes, margins, strict=True)
        ]

    def after_tuning(self, problem: Problem, alpha: float) -> Conditioning | None:
        """The strongest group's threshold is raised by a floor under its length."""
        small = self.small
        if not small.members:
            return None
        sizes, margins = small.standing(problem.estimate, problem.root)
        freedom = np.bincount(small.labels)
        k = np.lexsort((-sizes, chdtrc(freedom, sizes**2)))[0]
        cutoff = chdtri(freedom[k], alpha / problem.candidates) ** 0.5
        room = max(sizes[k] - cutoff, 0.001 * sizes[k])
        if room >= min(margins[k], -ndtri(alpha / 8)):
            return None
        floors = np.zeros(len(sizes))
        floors[k] = small.lengths[k] * (1 - room / margins[k])
        raised = replace(small, floors=floors)
        return GroupConditioning(raised, problem.target.functions, problem.statistic.value)


@dataclass(frozen=True, eq=False)
class GroupConditioning(_InGroups):
    """That the same groups are selected. The fields are those of `SameGroups`."""

    small: SmallGroupLasso
    functions: Floats
    observed: Floats

    def event(self, given: str) -> Event:
        return SameGroups(self.small, self.functions, self.observed, given == "signs")


class _GroupSection(Section, _InGroups):
    def __init__(self, whole: _InGroups, origin: Floats, matrix: Floats) -> None:
        super().__init__(whole, origin, matrix)
        self.small = replace(whole.small, residual_loadings=None)

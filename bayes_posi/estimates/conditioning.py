"""An event on estimates, and how the methods use it while only the target's estimate moves."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.conditionings.any_event import AnyEvent, Events, Section
from bayes_posi.conditionings.in_orthant import OrthantSection
from bayes_posi.core.event import GIVEN, Event
from bayes_posi.core.polyhedra import Orthant
from bayes_posi.core.problem import Conditioning, Problem, Standing

_UNLUCKY = 0.001  # the chance that luck moves any candidate farther than is allowed for
_FAR = 4.0  # standard errors; a boundary beyond this has no bearing


class OnEstimates(AnyEvent):
    """`relative` marks the rows that were judged only against others, for which 0 means nothing."""

    relative: Bools

    @property
    def fixes_signs(self) -> bool:  # type: ignore[override]
        return bool(self.relative.all())

    def narrowed(self, event: Event) -> Conditioning:
        return EstimateEvents({given: self.event(given) & event for given in GIVEN}, self.relative)

    def section(self, origin: Floats, matrix: Any) -> Conditioning:
        return EstimateSection(self, origin, matrix)


@dataclass(frozen=True, eq=False)
class EstimateEvents(Events, OnEstimates):
    relative: Bools


@dataclass(frozen=True, eq=False)
class Thresholds(OnEstimates):
    """While the rest stay fixed, an estimate is selected if it passes its bar towards its sign."""

    signs: Floats
    bars: Floats
    independent: bool

    judged_against_others = False

    @property
    def relative(self) -> Bools:  # type: ignore[override]
        return np.full(np.count_nonzero(self.signs), self.judged_against_others)

    @property
    def orthant(self) -> Orthant:
        return Orthant(self.signs[self.signs != 0], (self.signs * self.bars)[self.signs != 0])

    def section(self, origin: Floats, matrix: Any) -> Conditioning:
        if not self.independent or np.isinf(self.bars).any():
            return super().section(origin, matrix)
        # Only the selected ones move, and the largest of the rest can stand for them all.
        kept = self.signs != 0
        kept[np.where(kept, -np.inf, origin).argmax()] = True
        fewer: Any = replace(self, signs=self.signs[kept], bars=self.bars[kept])
        return IndependentSection(fewer, origin[kept], matrix[kept])


class EstimateSection(Section):
    whole: OnEstimates

    # What is held fixed is independent of the estimate, so every piece has its proper weight.
    sampled_given = AnyEvent.sampled_given

    def is_quick(self, given: str) -> bool:
        return not self.searched

    def standings(self, problem: Problem) -> list[Standing]:
        """Luck may have carried an estimate from beyond its nearest boundary, on either side."""
        reach, found = -ndtri(_UNLUCKY / (2 * problem.candidates)), []
        for k, (value, error) in enumerate(
            zip(problem.estimate, problem.standard_errors, strict=True)
        ):
            inward = -np.copysign(1.0, value)
            margins = {s: min(self.margin(problem, k, s, _FAR), _FAR) for s in (inward, -inward)}
            side = min(margins, key=margins.__getitem__)
            size = reach
            if side == inward and not self.whole.relative[k]:
                size = max(size, abs(value) / error)
            margin = partial(self.margin, problem, k, side)
            found.append(Standing(np.array([k]), size, margin, value + side * size * error))
        return found


class IndependentSection(EstimateSection, OrthantSection):  # type: ignore[misc]
    """Given the signs, each estimate need only pass a threshold of its own."""

    sampled_given = Section.sampled_given
    # The noise on one estimate has no bearing on another, so nothing is gained by an orthant.
    carved_given, carving_weights = AnyEvent.carved_given, AnyEvent.carving_weights

    def likelihood_given(self, given: str) -> str:
        return "signs" if self.fixes_signs else given

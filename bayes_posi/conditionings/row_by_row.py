"""A selection in which each row of the result, or each group of rows, has an event of its own.

Each change of a series is tested given only that it was found. Such events are known along the
rows' own lines and nowhere else, so nothing can be sampled, and rows cannot be combined.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import tee
from typing import Any, NamedTuple, NoReturn

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.conditionings.any_event import AnyEvent
from bayes_posi.core.problem import Problem
from bayes_posi.core.rays import Line, Ray, Stretches
from bayes_posi.pivots.spans import EventSpan

_TIE = 1e-8  # standard errors
_NO_ROOM = 1e-60  # on both sides alike, this makes a pivot a half whatever the mean


class Part(NamedTuple):
    """Some adjacent rows, and their event.

    Attributes:
        root: An upper triangular root of their covariance, over sigma.
        line: Where the event holds as their estimates move by t times the argument, and the rest
            of the data stays as the selector saw it.
    """

    root: Floats
    line: Callable[[Floats], Line]


@dataclass(frozen=True, eq=False)
class RowByRow(AnyEvent):
    """The statistic is the estimate, whitened within each of the `parts`."""

    parts: Sequence[Part]

    searched = False

    def span(self, problem: Problem) -> EventSpan:
        return _Span(problem, self.parts)

    def is_quick(self, given: str) -> bool:
        return False

    def effort(self, problem: Problem, entries: int) -> float:
        return 0.0

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            "This needs one event for the whole selection, and here each row has an event of its "
            "own. Use polyhedral; or select with holdback=0.2, and use carved or split."
        )

    event = section = sampler = likelihood = standings = _refuse  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class _Span(EventSpan):
    parts: Sequence[Part]

    def holds_along(self, directions: Floats, given: str) -> list[Stretches]:
        if given == "signs":
            raise InputError(
                'This selection has no signs to condition on. Leave given="signs" out.'
            )
        half = len(directions) // 2
        if not np.array_equal(directions[:half], -directions[half:]):
            return [self._line(direction)[1] for direction in directions]
        lines = [self._line(direction) for direction in directions[half:]]
        return [line[side] for side in (0, 1) for line in lines]

    def _line(self, direction: Floats) -> Line:
        sizes = [len(part.root) for part in self.parts]
        owner = int(np.repeat(np.arange(len(sizes)), sizes)[np.abs(direction).argmax()])
        own = direction[(first := sum(sizes[:owner])) : first + sizes[owner]]
        root, line = self.parts[owner]
        return _unless_tied(line(self.problem.statistic.sigma * root @ own))


def _unless_tied(line: Line) -> Line:
    """Rounded data can tie, which puts them on the very edge of the event.

    The pivot would then be 0 or 1, as it never is for normal data. Such a row gets no verdict.
    """
    (below, first), (above, second) = map(tee, line)
    for side in (first, second):
        found = Ray(side).explore(_TIE).intervals
        if not found or found[0][0] > 0 or found[0][1] < _TIE:
            stuck = [(_NO_ROOM, True), (np.inf, False)]
            return iter(stuck), iter(stuck)
    return below, above

"""Where an event holds on the ray y + t * direction, as lazy runs of stretches."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from bayes_posi.arrays import Floats
from bayes_posi.selection.homotopy import Piece, SolvedLasso

# Each stretch is its far end, and whether the event holds on it. The last ends at infinity.
Stretches: TypeAlias = Iterator[tuple[float, bool]]


def within_walls(slack: Floats, rates: Floats) -> Stretches:
    """The event that `slack + t * rates` stays positive."""
    closing = rates < -1e-12 * np.abs(rates).max(initial=0.0)
    yield float((slack[closing] / -rates[closing]).min(initial=np.inf)), True
    yield np.inf, False


def where_solution(
    lasso: SolvedLasso,
    direction: Floats,
    event: Callable[[Piece], bool | Iterable[tuple[float, bool]]],
) -> Stretches:
    """Any event of the lasso's solution. It answers for a whole piece, or stretch by stretch."""
    for piece in lasso.follow(direction):
        answer = event(piece)
        yield from answer if isinstance(answer, Iterable) else [(piece.end, bool(answer))]


def both(first: Stretches, second: Stretches) -> Stretches:
    (end, holds), (other_end, other_holds) = next(first), next(second)
    while True:
        yield min(end, other_end), holds and other_holds
        if end == other_end == np.inf:
            return
        if end <= other_end:
            end, holds = next(first)
        else:
            other_end, other_holds = next(second)


class Ray:
    """The intervals on which an event holds, as far as the ray has been explored."""

    def __init__(self, stretches: Stretches) -> None:
        self._stretches = stretches
        self.reach = 0.0
        self.intervals: list[list[float]] = []

    def explore(self, distance: float = np.inf) -> "Ray":
        while self.reach < distance:
            end, holds = next(self._stretches)
            if holds and self.intervals and self.intervals[-1][1] == self.reach:
                self.intervals[-1][1] = end
            elif holds:
                self.intervals.append([self.reach, end])
            self.reach = end
        return self


def padded(rays: list[Ray]) -> tuple[Floats, Floats]:
    """The near and the far ends, over (ray, interval), filled out with empty intervals."""
    ends = np.zeros((2, len(rays), max([1, *(len(ray.intervals) for ray in rays)])))
    for k, ray in enumerate(rays):
        ends[:, k, : len(ray.intervals)] = np.transpose(ray.intervals)
    return ends[0], ends[1]

"""Where an event holds on the ray y + t * direction, as lazy runs of stretches."""

import operator
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError

# Each stretch is its far end, and whether the event holds on it. The last ends at infinity.
Stretches: TypeAlias = Iterator[tuple[float, bool]]
Line: TypeAlias = tuple[Stretches, Stretches]  # the ray backwards, and the ray forwards

_GROWTH = 0.02  # far out, the search's step is this share of the distance
_FARTHEST = 1e5
_PRECISION = 1e-9


def while_positive(slack: Floats, rates: Floats) -> Stretches:
    """The event that `slack + t * rates` stays positive."""
    closing = rates < -1e-12 * np.abs(rates).max(initial=0.0)
    yield float((slack[closing] / -rates[closing]).min(initial=np.inf)), True
    yield np.inf, False


def search(holds: Callable[[float], bool], start: float, end: float, step: float) -> Stretches:
    """From `start` to `end` by steps, with each change found by bisection."""
    margin = min(_PRECISION * (1 + start), (end - start) / 4)
    here, last = start + margin, min(end - margin, max(_FARTHEST, 2 * start))
    state = holds(here)
    while here < last:
        ahead = min(here + max(step, _GROWTH * here), last)
        if holds(ahead) == state:
            here = ahead
            yield here, state
            continue
        # The precision is relative, since a boundary near the data decides an interval's length.
        while ahead - here > _PRECISION * ahead + 1e-14:
            middle = (here + ahead) / 2
            here, ahead = (middle, ahead) if holds(middle) == state else (here, middle)
        yield ahead, state
        here, state = ahead, not state
    yield end, state


def _merged(
    combine: Callable[[bool, bool], bool], first: Stretches, second: Stretches
) -> Stretches:
    (end, holds), (other_end, other_holds) = _next(first), _next(second)
    while True:
        yield min(end, other_end), combine(bool(holds), bool(other_holds))
        if end == other_end == np.inf:
            return
        if end <= other_end:
            end, holds = _next(first)
        else:
            other_end, other_holds = _next(second)


both = partial(_merged, operator.and_)
either = partial(_merged, operator.or_)


def _next(stretches: Stretches) -> tuple[float, bool]:
    for stretch in stretches:
        return stretch
    raise InputError("An event's along stopped early. Its last stretch must end at infinity.")


class Ray:
    """The intervals on which an event holds, as far as the ray has been explored."""

    def __init__(self, stretches: Stretches) -> None:
        self._stretches = stretches
        self.reach = 0.0
        self.intervals: list[list[float]] = []

    def explore(self, distance: float = np.inf) -> "Ray":
        while self.reach < distance:
            end, holds = _next(self._stretches)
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

"""Searches that take the largest of some linear statistics at each step, followed along a line.

Binary segmentation splits where a standardized CUSUM is largest. The path of the fused lasso does
the same with another scale (Tibshirani and Taylor, 2011), and so does that of trend filtering.
"""

import heapq
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.core.polyhedra import FARTHEST, NUDGE
from bayes_posi.patterns.optimal_segmentation import Pieces

AT_REST = 1e-10  # a smaller rate, or a smaller relative lead, is rounding
_LEAST_GAIN = 1e-7
_MOST_STEPS_A_POINT = 100
TOO_MANY_TIES = (
    "The search cannot get past the exact ties in this series. Use search='optimal', or a holdback."
)


class Leader(NamedTuple):
    """The largest of some statistics is `level + t * slope`, until t is `until`."""

    place: int
    level: float
    slope: float
    until: float

    @classmethod
    def of(cls, levels: Floats, slopes: Floats, t: float) -> "Leader":
        """In a tie that lasts, the first leads."""
        values = levels + t * slopes
        top = values.max()
        tied = np.flatnonzero(values >= top - 1e-13 * abs(top))
        k = int(tied[(slopes[tied] >= slopes[tied].max() - AT_REST).argmax()])
        return cls(k, levels[k], slopes[k], overtaken(levels[k] - levels, slopes - slopes[k]))


def overtaken(leads: Floats, rates: Floats) -> float:
    """When the first of these `leads` is lost, each at its rate."""
    closing = rates > AT_REST
    return float((leads[closing] / rates[closing]).min(initial=np.inf))


class _Outcome(NamedTuple):
    """Every comparison goes the same way `until` that t. The search ended at these `parts`."""

    until: float
    changes: frozenset[int]
    parts: list[Any]


@dataclass(frozen=True, eq=False)
class Greedy(ABC):
    """It stops once there are `steps` changes, or no statistic is above `threshold`."""

    y: Floats
    penalty: float = 0.0
    steps: int | None = None

    @property
    def threshold(self) -> float:
        return self.penalty

    @abstractmethod
    def first_part(self) -> Any:
        """A part of the problem has statistics of its own, and gives way to others in a step."""

    @abstractmethod
    def statistics(self, part: Any, sums: Floats) -> Floats:
        """Those of a part, for the series with these running `sums`. They are linear in it."""

    @abstractmethod
    def step(self, part: Any, place: int) -> tuple[int, list[Any]]:
        """The change that is made or undone when that statistic leads, and the new parts."""

    def moves(self, part: Any, first: int, last: int) -> bool:
        """Whether a part depends on the points from `first` to `last`."""
        return True

    @cached_property
    def changes(self) -> list[int]:
        return sorted(self._observed.changes)

    def along(self, first: int, move: Floats) -> Pieces:
        """As the points from `first` on move by t times `move`."""
        direction, last = np.zeros(len(self.y) + 1), first + len(move)
        direction[first + 1 : last + 1] = move
        rises, leaders = np.cumsum(direction), dict[Hashable, Leader]()

        def leader(part: Any, t: float) -> Leader:
            if not self.moves(part, first, last):
                return self._leader_at_rest(part, t)
            if part not in leaders or leaders[part].until < t:
                lines = self.statistics(part, self._sums), self.statistics(part, rises)
                leaders[part] = Leader.of(*lines, t)
            return leaders[part]

        end, nudge = 0.0, NUDGE
        while end < np.inf:
            start = end + nudge * (1 + end)
            until, changes, _ = self._search(leader, start)
            # The nudge grows only while a tie blocks the way.
            nudge = NUDGE if until > start else 4 * nudge
            end = max(start, until) if until < FARTHEST else np.inf
            yield end, changes

    def _search(self, leader: Callable[[Any, float], Leader], t: float) -> _Outcome:
        return (self._to_threshold if self.steps is None else self._in_steps)(leader, t)

    def _to_threshold(self, leader: Callable[[Any, float], Leader], t: float) -> _Outcome:
        """The order of the steps does not matter here."""
        until, changes, waiting, ended = np.inf, set[int](), [self.first_part()], list[Any]()
        threshold = max(self.threshold, _LEAST_GAIN)
        for _ in range(_MOST_STEPS_A_POINT * len(self.y)):
            if not waiting:
                return _Outcome(until, frozenset(changes), ended)
            place, level, slope, lasts = leader(part := waiting.pop(), t)
            passes, until = level + t * slope > threshold * (1 + 1e-12), min(until, lasts)
            if slope * (1 - 2 * passes) > AT_REST:
                until = min(until, (threshold - level) / slope)
            if not passes:
                ended.append(part)
                continue
            change, parts = self.step(part, place)
            changes ^= {change}
            waiting += parts
        raise InputError(TOO_MANY_TIES)

    def _in_steps(self, leader: Callable[[Any, float], Leader], t: float) -> _Outcome:
        seen: list[list[float]] = []  # a leader, its first step in the queue, and its last
        queue: list[tuple[float, int, Any, int]] = []
        winners, changes, parts = list[int](), set[int](), [self.first_part()]
        while len(changes) != self.steps:
            for part in parts:
                place, level, slope, until = leader(part, t)
                heapq.heappush(queue, (-_rounded(level + t * slope), len(seen), part, place))
                seen.append([level, slope, until, len(winners), np.inf])
            if not winners:  # no step is taken for a gain that is only rounding
                heapq.heappush(queue, (-_LEAST_GAIN, -1, None, 0))
            _, number, part, place = heapq.heappop(queue)
            winners.append(number)
            if part is None:
                break
            if len(winners) > _MOST_STEPS_A_POINT * len(self.y):
                raise InputError(TOO_MANY_TIES)
            seen[number][4] = len(winners) - 1
            change, parts = self.step(part, place)
            changes ^= {change}
        level, slope, until, enters, leaves = np.transpose(
            [*seen, [_LEAST_GAIN, 0, np.inf, 0, np.inf]]
        )
        moving, order = np.flatnonzero(slope), np.arange(len(winners))[:, None]
        ends = [until.min()]
        # Only a comparison with a moving statistic can change.
        for rows, rivals in ((order[:, 0], moving), (np.flatnonzero(slope[winners]), slice(None))):
            met = (enters[rivals] <= order[rows]) & (order[rows] <= leaves[rivals])
            won = np.array(winners)[rows, None]
            ends.append(
                overtaken((level[won] - level[rivals])[met], (slope[rivals] - slope[won])[met])
            )
        return _Outcome(min(ends), frozenset(changes), parts)

    def _leader_at_rest(self, part: Any, t: float) -> Leader:
        if part not in self._at_rest:
            levels = self.statistics(part, self._sums)
            self._at_rest[part] = Leader.of(levels, 0 * levels, 0.0)
        return self._at_rest[part]

    @cached_property
    def _observed(self) -> _Outcome:
        return self._search(self._leader_at_rest, 0.0)

    @cached_property
    def _sums(self) -> Floats:
        return np.r_[0.0, np.cumsum(self.y)]

    @cached_property
    def _at_rest(self) -> dict[Hashable, Leader]:
        return {}


def _rounded(value: float) -> float:
    """So that a tie goes the same way in any units."""
    return float(f"{value:.12e}")


class Segment(NamedTuple):
    """The signs are those of the changes at its ends, or 0."""

    start: int
    end: int
    sign_before: int = 0
    sign_after: int = 0


class BinarySegmentation(Greedy):
    """A split's statistic is the root of the fall in the RSS, with either sign."""

    @property
    def threshold(self) -> float:
        return self.penalty**0.5

    def first_part(self) -> Segment:
        return Segment(0, len(self.y))

    def moves(self, part: Segment, first: int, last: int) -> bool:
        return part.start < last and first < part.end

    def statistics(self, part: Segment, sums: Floats) -> Floats:
        own = sums[part.start : part.end + 1] - sums[part.start]
        shares = np.arange(1, len(own) - 1) / (len(own) - 1)
        return (np.outer([1, -1], shares * own[-1] - own[1:-1]) * self.scales(part, shares)).ravel()

    def scales(self, part: Segment, shares: Floats) -> Floats:
        """For a rise and for a fall, at these shares of the way through the segment."""
        return ((part.end - part.start) * shares * (1 - shares)) ** -0.5

    def step(self, part: Segment, place: int) -> tuple[int, list[Segment]]:
        falls, offset = divmod(place, part.end - part.start - 1)
        change, sign = part.start + 1 + offset, self.sign(falls)
        halves = (
            part._replace(end=change, sign_after=sign),
            part._replace(start=change, sign_before=sign),
        )
        return change, [half for half in halves if half.end - half.start > 1]

    def sign(self, falls: int) -> int:
        return 0  # later splits do not depend on it


class FusedLasso(BinarySegmentation):
    """A split's statistic is the penalty at which it opens. It never closes again."""

    @property
    def threshold(self) -> float:
        return self.penalty

    def scales(self, part: Segment, shares: Floats) -> Floats:
        room = 1 - np.outer([1, -1], part.sign_before * (1 - shares) + part.sign_after * shares)
        return np.divide(1, room, out=np.zeros(room.shape), where=room > AT_REST)

    def sign(self, falls: int) -> int:
        return 1 - 2 * falls

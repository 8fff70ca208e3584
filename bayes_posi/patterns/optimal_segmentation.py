"""The segmentation of least squared error, and where on a line it keeps a change.

A series has noise of variance 1 here. A segment's cost leaves out its sum of squares, whose total
is the same for every segmentation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints

Pieces = Iterator[tuple[float, frozenset[int]]]  # each one's far end, and the changes on it

_BLOCK = 64
_FIRST_REACH, _FARTHEST = 16.0, 1e6
_ROUNDING = 4e-15


class _Costs(NamedTuple):
    """The least cost of each prefix of a series, and its last segment's start, by layer.

    With a penalty there is one layer. Without, layer k is for k segments.

    Attributes:
        starts: For each block of points, the earlier places where a last segment may yet start.
    """

    sums: Floats
    least: Floats
    previous: Ints
    starts: list[list[Ints]]

    @classmethod
    def of(cls, y: Floats, penalty: float, steps: int | None) -> "_Costs":
        sums, shape = np.r_[0.0, np.cumsum(y)], (1 if steps is None else steps + 2, len(y) + 1)
        found = cls(sums, np.full(shape, np.inf), np.zeros(shape, dtype=np.int32), [])
        found.least[0, 0] = 0.0
        for layer in range(max(shape[0] - 1, 1)):
            found._fill(layer, layer + (steps is not None), penalty)
        return found

    def _fill(self, source: int, layer: int, penalty: float) -> None:
        starts = np.zeros(0, dtype=int)
        self.starts.append([])
        for first in range(0, len(self.sums), _BLOCK):
            self.starts[-1].append(starts)
            ends = np.arange(first, min(first + _BLOCK, len(self.sums)))
            places = np.r_[starts, ends]
            costs = _segment_costs(self.sums, places, ends) + penalty
            # A segment that starts within the block needs another pass.
            while True:
                totals = self.least[source, places, None] + costs
                better = (least := totals.min(axis=0)) < self.least[layer, ends]
                self.least[layer, ends[better]] = least[better]
                self.previous[layer, ends[better]] = places[totals.argmin(axis=0)[better]]
                if source != layer or not better.any():
                    break
            starts = self._survivors(source, places)

    def starts_up_to(self, place: int) -> Ints:
        """Where a last segment may start, at `place` or before, whatever the later points are."""
        recent = np.arange(place - place % _BLOCK, place + 1)
        found = (
            self._survivors(layer, np.r_[starts[place // _BLOCK], recent])
            for layer, starts in enumerate(self.starts)
        )
        return np.unique(np.concatenate(list(found)))

    @np.errstate(invalid="ignore", divide="ignore")
    def _survivors(self, layer: int, places: Ints) -> Ints:
        """Functional pruning (Maidstone et al., 2017).

        A start beats a later one just while the last segment's mean is in an interval. It must beat
        all the later ones at some mean at which no earlier one beats it.
        """
        places = places[np.isfinite(self.least[layer, places])]
        sums, least = self.sums[places], self.least[layer, places]
        lengths = places - places[:, None]
        means = (sums - sums[:, None]) / lengths
        radii = np.sqrt((least - least[:, None]) / lengths + means**2)
        low, high, later = means - radii, means + radii, lengths > 0
        lowest = np.where(later, low, -np.inf).max(axis=1, initial=-np.inf)
        highest = np.where(later, high, np.inf).min(axis=1, initial=np.inf)
        beaten = (later & (low <= lowest) & (highest <= high)).any(axis=0)
        return places[(lowest <= highest) & ~beaten]

    def changes(self, place: int, layer: int) -> list[int]:
        """Those of the best segmentation of the points before `place`."""
        found = []
        while place := int(self.previous[layer, place]):
            found.append(place)
            layer = max(layer - 1, 0)
        return found[::-1]


@np.errstate(invalid="ignore", divide="ignore")
def _segment_costs(sums: Floats, starts: Ints, ends: Ints) -> Floats:
    lengths = ends - starts[:, None]
    return np.where(lengths > 0, -((sums[ends] - sums[starts, None]) ** 2) / lengths, np.inf)


@dataclass(frozen=True, eq=False)
class OptimalSegmentation:
    """The least of RSS + `penalty` for each change, or of the RSS with just `steps` changes."""

    y: Floats
    penalty: float = 0.0
    steps: int | None = None

    @cached_property
    def changes(self) -> list[int]:
        return self._forward.changes(len(self.y), len(self._forward.least) - 1)

    def along(self, first: int, move: Floats) -> Pieces:
        """As the points from `first` on move by t times `move`, whose length is 1."""
        return _pieces(_Window(self, self._forward, self._backward, first, move).best)

    @cached_property
    def _forward(self) -> _Costs:
        return _Costs.of(self.y, self.penalty, self.steps)

    @cached_property
    def _backward(self) -> _Costs:
        return _Costs.of(self.y[::-1], self.penalty, self.steps)


class _Best(NamedTuple):
    """A segmentation whose cost is `terms @ [1, t, t^2]`."""

    terms: Floats
    changes: frozenset[int]


class _Window:
    """Segmentations as paths through the places that move, from a start before them to one after.

    The costs outside are worked out once, for every window (Jewell, Fearnhead and Witten, 2022).
    """

    @np.errstate(invalid="ignore", divide="ignore")
    def __init__(
        self,
        whole: OptimalSegmentation,
        forward: _Costs,
        backward: _Costs,
        first: int,
        move: Floats,
    ) -> None:
        n, last = len(whole.y), first + len(move)
        before, after = forward.starts_up_to(first), backward.starts_up_to(n - last)[::-1]
        self._outside, self._n, self._steps = (forward, backward), n, whole.steps
        self._places = places = np.r_[before, first + 1 : last, n - after]
        self._entries, self._exits = forward.least[:, before], backward.least[::-1, after]
        sums = (
            forward.sums[places],
            np.r_[0.0, np.cumsum(move)][(places - first).clip(0, len(move))],
        )
        level, slope, lengths = (part - part[:, None] for part in (*sums, places))
        allowed = lengths > 0
        allowed[:, : len(before)] = allowed[-len(after) :] = False
        weights = np.where(allowed, -1 / lengths, 0.0)
        self._terms = np.array([level * level, 2 * level * slope, slope * slope]) * weights
        self._terms[0] += np.where(allowed, whole.penalty, np.inf)

    def best(self, t: float, square: float) -> _Best:
        """The cheapest segmentation, if t^2 is taken to be `square`."""
        costs = self._terms[0] + t * self._terms[1] + square * self._terms[2]
        (layers, entries), exits = self._entries.shape, self._exits.shape[1]
        least = np.full((layers, len(costs)), np.inf)
        least[:, :entries] = self._entries
        if self._steps is None:
            changed = np.arange(entries)
            while len(changed):
                totals = (least[0, changed, None] + costs[changed]).min(axis=0)
                changed = np.flatnonzero(totals < least[0])
                least[0, changed] = totals[changed]
        for layer in range(1, layers):
            least[layer, entries:] = (least[layer - 1, :, None] + costs[:, entries:]).min(axis=0)
        layer, leaving = divmod(int((least[:, -exits:] + self._exits).argmin()), exits)
        path, terms = [len(costs) - exits + leaving], np.array([self._exits[layer, leaving], 0, 0])
        changes = [self._n - k for k in self._beyond(1, path[0], layers - 1 - layer)]
        while path[-1] >= entries:
            layer = max(layer - 1, 0)
            path.append(int((least[layer] + costs[:, path[-1]]).argmin()))
            terms += self._terms[:, path[-1], path[-2]]
        terms[0] += self._entries[layer, path[-1]]
        changes += [*self._beyond(0, path[-1], layer), *self._places[path].tolist()]
        return _Best(terms, frozenset(changes) - {0, self._n})

    def _beyond(self, side: int, node: int, layer: int) -> list[int]:
        place = int(self._places[node])
        return self._outside[side].changes(self._n - place if side else place, layer)


def _pieces(best: Callable[[float, float], _Best]) -> Pieces:
    """The lower envelope of all the segmentations' costs, which are quadratics in t.

    Each cost is linear in (t, t^2), and between two ends that curve lies in the triangle with the
    third corner (their mean, their product). What is cheapest at all three is so throughout.
    """
    start, current, ahead = 0.0, best(0.0, 0.0), list[tuple[float, _Best]]()

    def beats(rival: _Best, t: float, square: float) -> bool:
        size = np.abs(current.terms) @ [1, t, square] + 1e4
        return bool((rival.terms - current.terms) @ [1, t, square] < -_ROUNDING * size)

    while start < _FARTHEST:
        if not ahead:
            end = max(_FIRST_REACH, 4 * start)
            ahead.append((end, best(end, end**2)))
        end, rival = ahead[-1]
        is_short = end - start < 1e-9 * (1 + start)
        if beats(rival, end, end**2):
            middle = _overtaking(*(rival.terms - current.terms))
            if is_short or not start + 1e-11 * (1 + start) < middle < end:
                current = rival
                continue
        else:
            corner = (middle := (start + end) / 2), start * end
            if is_short or not beats(best(*corner), *corner):
                start = ahead.pop()[0]
                yield start, current.changes
                continue
        ahead.append((middle, best(middle, middle**2)))
    yield np.inf, current.changes


@np.errstate(divide="ignore", invalid="ignore")
def _overtaking(constant: float, linear: float, square: float) -> float:
    """The root at which this quadratic falls."""
    root = np.sqrt(max(linear**2 - 4 * square * constant, 0.0))
    return float(2 * constant / (root - linear) if linear < 0 else -(linear + root) / (2 * square))

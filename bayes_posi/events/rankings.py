"""That some estimates are the largest, or are those beyond a threshold."""

from dataclasses import dataclass

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.core.event import Event
from bayes_posi.core.rays import Stretches


@dataclass(frozen=True, eq=False)
class Largest(Event):
    """Each of the `chosen` entries is above all the others."""

    chosen: Bools

    def contains(self, y: Floats) -> bool:
        return bool(self.contains_each(np.asarray(y, dtype=float)[None])[0])

    def contains_each(self, responses: Floats) -> Bools:
        best_other = responses[:, ~self.chosen].max(axis=1, initial=-np.inf)
        return np.asarray(responses[:, self.chosen].min(axis=1) >= best_other)

    def along(self, y: Floats, direction: Floats) -> Stretches:
        if self.chosen.all():
            return iter([(np.inf, True)])
        enter, leave = -self._last(y, -direction), self._last(y, direction)
        if not max(enter, 0.0) < leave:
            return iter([(np.inf, False)])
        return iter([(enter, False), (leave, True), (np.inf, False)][enter <= 0 :])

    def _last(self, y: Floats, direction: Floats) -> float:
        """The last t on the whole line at which the event holds; minus infinity if there is none.

        The gap is concave in t and piecewise linear, so Newton's method from beyond finds its root.
        """
        inner, outer = np.flatnonzero(self.chosen), np.flatnonzero(~self.chosen)
        rounding = 1e-12 * np.abs(direction).max()
        low, high, t = inner[direction[inner].argmin()], outer[direction[outer].argmax()], np.inf
        while (rate := direction[high] - direction[low]) > rounding:
            if (crossing := float((y[low] - y[high]) / rate)) >= t:
                return t
            t, there = crossing, y + crossing * direction
            low, high = inner[there[inner].argmin()], outer[there[outer].argmax()]
        if np.isinf(t):  # far out, only pairs that move together can be in the wrong order
            slowest = inner[direction[inner] <= direction[high] + rounding]
            fastest = outer[direction[outer] >= direction[low] - rounding]
            holds = y[slowest].min(initial=np.inf) >= y[fastest].max(initial=-np.inf)
            return t if holds else -np.inf
        return t if there[low] >= there[high] else -np.inf


@dataclass(frozen=True, eq=False)
class Beyond(Event):
    """Just the entries with a sign lie beyond their `bars`: on that side, if `signed`."""

    signs: Floats
    bars: Floats
    signed: bool

    def contains(self, y: Floats) -> bool:
        return bool(self.contains_each(np.asarray(y, dtype=float)[None])[0])

    def contains_each(self, responses: Floats) -> Bools:
        sides = np.sign(responses) * (np.abs(responses) > self.bars)
        same = sides == self.signs if self.signed else (sides != 0) == (self.signs != 0)
        return np.asarray(same.all(axis=1))

    def along(self, y: Floats, direction: Floats) -> Stretches:
        moving = np.abs(direction) > 1e-12 * np.abs(direction / self.bars).max() * self.bars
        times = (np.outer([-1, 1], self.bars[moving]) - y[moving]) / direction[moving]
        start, end = times.min(axis=0), times.max(axis=0)  # each is within its bars between these
        hit, outward = self.signs[moving] != 0, self.signs[moving] * direction[moving]
        if self.signed:
            start[outward > 0], end[outward < 0] = -np.inf, np.inf
        starts = np.r_[start[hit], -np.inf, end[~hit].min(initial=np.inf)]
        ends = np.r_[end[hit], max(0.0, start[~hit].max(initial=0.0)), np.inf]
        still = Beyond(self.signs[~moving], self.bars[~moving], self.signed)
        reached, order = 0.0 if still.contains(y[~moving]) else np.inf, np.argsort(starts)
        for first, last in zip(starts[order].tolist(), ends[order].tolist(), strict=True):
            if first > reached:  # the event holds in the gaps between these stretches
                yield from [(reached, False), (first, True)][reached == 0 :]
            reached = max(reached, last)
        yield np.inf, False

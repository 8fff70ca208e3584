"""Events that, along a line, are many quadratic inequalities."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.core.rays import Line, Stretches


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def where_negative(constant: Any, linear: Any, square: Any) -> Floats:
    """The starts and the ends of the intervals on which any of these quadratics in t is below 0."""
    c, b, a = (np.ravel(part) for part in np.broadcast_arrays(constant, linear, square))
    discriminant = b * b - 4 * a * c
    if ((discriminant <= 0) & ((a < 0) | (c < 0))).any():
        return np.array([[-np.inf], [np.inf]])
    c, b, a, discriminant = (part[discriminant > 0] for part in (c, b, a, discriminant))
    # This form of the roots loses no digits, and one of them is infinite if a is 0.
    half = -(b + np.copysign(np.sqrt(discriminant), b)) / 2
    low, high = np.sort([half / np.where(a == 0, 0.0, a), c / half], axis=0)
    far = np.full(np.count_nonzero(a < 0), np.inf)
    return merged(np.r_[low[a >= 0], -far, high[a < 0]], np.r_[high[a >= 0], low[a < 0], far])


def merged(starts: Floats, ends: Floats) -> Floats:
    """The union of these intervals, as the starts and the ends of others that do not meet."""
    starts, ends = np.sort(starts), np.sort(ends)
    gaps = np.flatnonzero(starts[1:] > ends[:-1])
    return np.array([np.r_[starts[:1], starts[gaps + 1]], np.r_[ends[gaps], ends[-1:]]])


def union(sets: Iterable[Floats]) -> Floats:
    return merged(*np.hstack([np.zeros((2, 0)), *sets]))


def outside(sets: Iterable[Floats]) -> Line:
    """The event that t is in none of these sets of intervals."""
    excluded = union(sets)
    return _ray(-excluded[::-1, ::-1]), _ray(excluded)


def _ray(excluded: Floats) -> Stretches:
    for start, end in excluded.T[excluded[1] > 0].tolist():
        yield from [(start, True)] * (start > 0) + [(end, False)]
    yield np.inf, True

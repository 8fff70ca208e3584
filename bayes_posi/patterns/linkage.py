"""Where two clusters of a hierarchy are still found, as they move together or apart.

That is just where the same merges are made (Gao, Bien and Witten, 2022). Each merge lies within one
final cluster, so its height stays put. Any two nodes of different clusters must stay farther apart
than every merge that was made while both existed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist, pdist, squareform
from sklearn.cluster import AgglomerativeClustering

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.rays import Line
from bayes_posi.events.quadratics import merged, outside, union

LINKAGES = ("ward", "average", "average_squared", "single")

_ENTRIES_AT_ONCE = 2**17  # they stay in the processor's cache
_PAIRS_AT_ONCE = 2**14
_ROUNDING = 1e-13


class _Nodes(NamedTuple):
    """The points of one cluster, and the sets that were merged on the way to it.

    Attributes:
        spread: The mean squared distance of a node's points from their `mean`.
        born, merged: How many merges came before it was there, and before its last comparison.
        first: Where its points begin, in an order that keeps each node's together.
    """

    mean: Floats
    size: Ints
    spread: Floats
    born: Ints
    merged: Ints
    first: Ints

    def take(self, rows: Any) -> "_Nodes":
        return _Nodes(*(part[rows] for part in self))


@dataclass(frozen=True, eq=False)
class Hierarchy:
    """scikit-learn's agglomerative clustering of the rows of X, cut at k clusters."""

    X: Floats
    k: int
    linkage: str

    @property
    def labels(self) -> Ints:
        return self._fit.labels_

    def line(self, shifts: Floats, direction: Floats) -> Line:
        """As each cluster moves by t times its entry of `shifts`, times `direction`."""
        length = np.linalg.norm(direction)
        unit, excluded = direction / length, np.zeros((2, 0))
        for a, b in self._clearances:
            if rate := (shifts[a] - shifts[b]) * length:
                too_near = self._mean_distances if self.linkage == "average" else self._distances
                excluded = too_near(a, b, unit, rate, excluded)
        return outside([excluded])

    def _near(self, a: int, b: int, unit: Floats) -> Iterator[tuple[Ints, Ints, Floats, Floats]]:
        """Nodes of a and b, their means' gap along `unit`, and the least that its square may be."""
        along, their_along = (self._clusters[label].mean @ unit for label in (a, b))
        for first, clearance in self._clearances[a, b]:
            gaps = along[first : first + len(clearance), None] - their_along
            i, j = np.nonzero(gaps * gaps > clearance)
            yield i + first, j, gaps[i, j], gaps[i, j] ** 2 - clearance[i, j]

    def _distances(self, a: int, b: int, unit: Floats, rate: float, excluded: Any) -> Any:
        found = (merged(*_within(*near[2:], rate)) for near in self._near(a, b, unit))
        return union([excluded, *found])

    def _mean_distances(self, a: int, b: int, unit: Floats, rate: float, excluded: Any) -> Any:
        """The mean distance of two nodes' points is not quadratic in t, but it is convex.

        It is at most their root mean square, and at least the distance whose parts along the line
        and across it are the means of theirs. Between those bounds, Newton's method finds the ends.
        """
        ours, theirs = self._clusters[a], self._clusters[b]
        points, others = self._points[a], self._points[b]
        squares, along = (
            cdist(points, others, "sqeuclidean"),
            (points @ unit)[:, None] - others @ unit,
        )
        across = np.pad(np.sqrt(np.maximum(squares - along**2, 0)).cumsum(0).cumsum(1), (1, 0))
        doubtful = []
        for i, j, gaps, least in self._near(a, b, unit):
            sure = (inner := least - ours.spread[i] - theirs.spread[j]) > 0
            excluded = union([excluded, _within(gaps[sure], inner[sure], rate)])
            blocks = np.array([ours.first[i], theirs.first[j], ours.size[i], theirs.size[j]])
            (top, left), (bottom, right) = blocks[:2], blocks[:2] + blocks[2:]
            total = (
                across[bottom, right]
                - across[top, right]
                - across[bottom, left]
                + across[top, left]
            )
            total = np.maximum(total - _ROUNDING * across[-1, -1], 0)
            heights = self._heights[np.minimum(ours.merged[i], theirs.merged[j])]
            outer = heights**2 - (total / (blocks[2] * blocks[3])) ** 2
            kept = (inner < least) & (outer > 0)
            doubtful.append(
                (blocks[:, kept], heights[kept], _within(gaps[kept], outer[kept], rate))
            )
        blocks, heights, ends = map(np.hstack, zip(*doubtful, strict=True))
        queue = np.argsort(ends[0] - ends[1])  # the widest first, which may cover the rest
        while len(queue := queue[~_covered(ends[:, queue], excluded)]):
            counts = blocks[2, queue] * blocks[3, queue]
            now, queue = np.split(queue, [1 + np.searchsorted(np.cumsum(counts), _PAIRS_AT_ONCE)])
            counts = counts[: len(now)]
            top, left, _, width = np.repeat(blocks[:, now], counts, axis=1)
            row, column = divmod(
                np.arange(len(top)) - np.repeat(np.cumsum(counts) - counts, counts), width
            )
            cells = top + row, left + column
            found = _below(
                heights[now], squares[cells], rate * along[cells], rate**2, counts, ends[:, now]
            )
            excluded = union([excluded, found])
        return excluded

    @cached_property
    def _fit(self) -> AgglomerativeClustering:
        options = {"compute_full_tree": True, "compute_distances": True}
        if self.linkage == "average_squared":
            squares = squareform(pdist(self.X, "sqeuclidean"))
            options |= {"metric": "precomputed", "linkage": "average"}  # type: ignore[dict-item]
            return AgglomerativeClustering(self.k, **options).fit(squares)
        return AgglomerativeClustering(self.k, linkage=self.linkage, **options).fit(self.X)

    @cached_property
    def _heights(self) -> Floats:
        """Those of the merges before the cut."""
        heights = np.maximum.accumulate(self._fit.distances_[: len(self.X) - self.k])
        return heights**0.5 if self.linkage == "average_squared" else heights

    @cached_property
    def _nodes(self) -> tuple[_Nodes, Ints]:
        """All of them, the points first, and each one's cluster."""
        n, children = len(self.X), self._fit.children_[: len(self._heights)]
        count, last = n + len(children), len(children) - 1
        mean, cluster = np.resize(self.X, (count, self.X.shape[1])), np.resize(self.labels, count)
        size, spread, merged = np.ones(count, dtype=int), np.zeros(count), np.full(count, last)
        for step, pair in enumerate(children):
            node, shares = n + step, size[pair] / size[pair].sum()
            mean[node], size[node], cluster[node] = (
                shares @ mean[pair],
                size[pair].sum(),
                cluster[pair[0]],
            )
            spread[node] = shares @ (spread[pair] + ((mean[pair] - mean[node]) ** 2).sum(axis=1))
            merged[pair] = step
        first = np.zeros(count, dtype=int)
        for step, (left, right) in reversed(list(enumerate(children))):
            first[left], first[right] = first[n + step], first[n + step] + size[left]
        born = np.maximum(np.arange(count) - n + 1, 0)
        nodes = _Nodes(mean, size, spread, born, merged, first)
        if self.linkage == "single":  # it is enough that the points stay apart, up to the cut
            return nodes._replace(merged=np.full(count, last)).take(slice(n)), cluster[:n]
        return nodes, cluster

    @cached_property
    def _clusters(self) -> list[_Nodes]:
        return [self._nodes[0].take(self._nodes[1] == label) for label in range(self.k)]

    @cached_property
    def _points(self) -> list[Floats]:
        """Each cluster's, in the order of `_Nodes.first`."""
        order = np.argsort(self._nodes[0].first[: len(self.X)])
        return [self.X[order[self.labels[order] == label]] for label in range(self.k)]

    @cached_property
    def _clearances(self) -> dict[tuple[int, int], list[tuple[int, Floats]]]:
        """How far the squared distance of two nodes' means may fall; in blocks of rows."""
        found = {}
        for (a, ours), (b, theirs) in combinations(enumerate(self._clusters), 2):
            step = 1 + _ENTRIES_AT_ONCE // len(theirs.size)
            found[a, b] = [
                (first, self._clearance(ours.take(slice(first, first + step)), theirs))
                for first in range(0, len(ours.size), step)
            ]
        return found

    def _clearance(self, ours: _Nodes, theirs: _Nodes) -> Floats:
        last = np.minimum.outer(ours.merged, theirs.merged)
        least = self._heights[last] ** 2
        if self.linkage == "ward":
            least *= np.add.outer(0.5 / ours.size, 0.5 / theirs.size)
        elif self.linkage == "average_squared":
            least -= np.add.outer(ours.spread, theirs.spread)
        together = np.maximum.outer(ours.born, theirs.born) <= last
        return np.where(together, cdist(ours.mean, theirs.mean, "sqeuclidean") - least, np.inf)


def _within(gaps: Floats, squares: Floats, rate: float) -> Floats:
    """The intervals on which (gaps + rate * t)^2 is below `squares`."""
    return -gaps / rate + np.outer([-1, 1], np.sqrt(squares) / abs(rate))


def _covered(intervals: Floats, excluded: Floats) -> Bools:
    ends = np.r_[-np.inf, excluded[1]]
    return intervals[1] <= ends[np.searchsorted(excluded[0], intervals[0], side="right")]


@np.errstate(divide="ignore", invalid="ignore")
def _below(
    heights: Floats, squares: Floats, cross: Floats, rate: float, counts: Ints, outer: Floats
) -> Floats:
    """Where each run's mean of sqrt(squares + 2 t cross + t^2 rate) is below its height."""
    found, ends = [], outer.copy()
    while len(counts):
        t, starts = np.repeat(ends, counts, axis=1), np.cumsum(counts) - counts
        slopes = cross + t * rate
        distances = np.sqrt(np.maximum(squares + t * (cross + slopes), 1e-300))
        excess = np.add.reduceat(distances, starts, axis=1) / counts - heights
        slopes = np.add.reduceat(slopes / distances, starts, axis=1) / counts
        arrived = excess < 1e-13 * heights
        ends = np.where(arrived, ends, ends - excess / slopes)
        exists = (ends[0] < ends[1]) & (arrived | (slopes * [[-1], [1]] > 0)).all(axis=0)
        found.append(ends[:, exists & arrived.all(axis=0)])
        going = exists & ~arrived.all(axis=0)
        squares, cross = (part[np.repeat(going, counts)] for part in (squares, cross))
        heights, counts, ends = heights[going], counts[going], ends[:, going]
    return union(found)

"""A regression tree, and where on a line the branch to one of its nodes stays the same.

The line moves a node's rows, or its two children's, each by a constant. So the rest of the tree
cannot change while that branch holds, and every gain on it is the square of a linear function
(Neufeld, Gao and Witten, 2022).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.core.rays import Line
from bayes_posi.events.quadratics import outside, where_negative

_SAME = 1e-11


class Rules(NamedTuple):
    """The fewest rows in a leaf, the least fall in the RSS for a split, and the cost of a leaf."""

    least_rows: int
    least_gain: float
    penalty: float


@dataclass(frozen=True, eq=False)
class Node:
    """Its `rows`, and if it is split, the `feature` and the two `children`, lower values first."""

    rows: Ints
    feature: int = -1
    children: tuple["Node", ...] = ()

    @classmethod
    def of(cls, fitted: Any, X: Floats, rows: Ints, number: int = 0) -> "Node":
        """From scikit-learn's `tree_`, and the X that it saw."""
        numbers = fitted.children_left[number], fitted.children_right[number]
        if numbers[0] < 0:
            return cls(rows)
        lower = X[rows, fitted.feature[number]] <= fitted.threshold[number]
        halves = zip((rows[lower], rows[~lower]), numbers, strict=True)
        return cls(rows, fitted.feature[number], tuple(cls.of(fitted, X, *half) for half in halves))

    def branches(self, above: tuple["Node", ...] = ()) -> Iterator[tuple["Node", ...]]:
        """The way from the root to every node, each before its children."""
        yield (branch := (*above, self))
        for child in self.children:
            yield from child.branches(branch)

    def score(self, y: Floats) -> float:
        """Its square is the fall in the RSS that the split makes."""
        lower, upper = (y[child.rows] for child in self.children)
        return (lower.mean() - upper.mean()) * (len(lower) * len(upper) / len(self.rows)) ** 0.5

    def worth(self, y: Floats, penalty: float) -> tuple[float, int]:
        """How far its best pruned subtree lowers the RSS plus penalties, in how many splits."""
        if not self.children:
            return 0.0, 0
        (first, count), (second, more) = (child.worth(y, penalty) for child in self.children)
        worth = self.score(y) ** 2 - penalty + first + second
        return (worth, count + more + 1) if worth > 0 else (0.0, 0)


@dataclass(frozen=True, eq=False)
class Tree:
    """The greedy least-squares tree of y, pruned. Values of X within `gap` cannot be parted."""

    X: Floats
    y: Floats
    rules: Rules
    root: Node
    gap: float = 0.0

    def is_greedy(self, node: Node) -> bool:
        """Whether no split of its rows is better than its own."""
        best = np.abs(self._scores(node, self.y)).max(initial=0.0)
        return bool(abs(node.score(self.y)) >= best * (1 - 1e-7))

    def line(self, splits: tuple[Node, ...], rows: Ints, weights: Floats, move: Floats) -> Line:
        """Where the `splits` are made and kept, as `weights @ y[rows]` moves by t times `move`."""
        direction = np.zeros(len(self.y))
        direction[rows] = move[0] * weights / (weights @ weights)
        return outside(self._failures(splits, direction))

    def _failures(self, splits: tuple[Node, ...], direction: Floats) -> Iterator[Floats]:
        lines, below, worth = (self.y, direction), None, np.zeros(3)
        for node in reversed(splits):
            level, slope = (node.score(values) for values in lines)
            levels, slopes = (self._scores(node, values) for values in lines)
            # A rival that parts the rows in the same way, or always ties, is no rival.
            tiny = _SAME * np.linalg.norm(direction)
            a, b, c, d = level - levels, slope - slopes, level + levels, slope + slopes
            a, c = (np.where(np.abs(part) < _SAME * abs(level), 0.0, part) for part in (a, c))
            b, d = (np.where(np.abs(part) < tiny, 0.0, part) for part in (b, d))
            yield where_negative(a * c, a * d + b * c, b * d)
            gain = np.array([level**2, 2 * level * slope, slope**2])
            others = (
                child.worth(self.y, self.rules.penalty)
                for child in node.children
                if child is not below
            )
            worth = worth + gain
            worth[0] += sum(value for value, _ in others) - self.rules.penalty
            below = node
            if self.rules.least_gain:
                yield where_negative(gain[0] - self.rules.least_gain, *gain[1:])
            if self.rules.penalty:
                yield where_negative(*worth)

    def _scores(self, node: Node, y: Floats) -> Floats:
        """`Node.score` for every split that is allowed."""
        if node not in self._orders:
            order = node.rows[np.argsort(self.X[node.rows], axis=0, kind="stable")]
            values, counts = np.take_along_axis(self.X, order, 0), np.arange(1, len(order))
            sizable = np.minimum(counts, counts[::-1]) >= self.rules.least_rows
            self._orders[node] = order, (values[1:] > values[:-1] + self.gap) & sizable[:, None]
        order, allowed = self._orders[node]
        counts = np.arange(1, len(order))[:, None]
        sums = np.cumsum(y[order[:-1]] - y[node.rows].mean(), axis=0)
        return (sums / np.sqrt(counts * (1 - counts / len(order))))[allowed]

    @cached_property
    def _orders(self) -> dict[Node, tuple[Ints, Bools]]:
        return {}

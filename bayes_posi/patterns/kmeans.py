"""k-means as scikit-learn runs it, and where on a line every assignment stays the same.

Each centre is a mean of rows, so a squared distance is quadratic along a line (Chen and Witten,
2023). The choice of the first centres looks at the data too, and is part of the event.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.core.rays import Line
from bayes_posi.events.quadratics import outside, where_negative

_MOST_ITERATIONS = 300


class _Draw(NamedTuple):
    """A round of k-means++, which drew some `rows` by their squared distances, and kept the `best`.

    Attributes:
        shares: Where each random number fell within its row's part of the total. It is uniform up
            to that part, so given it, the row is drawn just if its part is larger. That asks far
            less of the data than that the same random number should give the same row.
    """

    centres: list[int]
    rows: Ints
    shares: Floats
    best: int


@dataclass(frozen=True, eq=False)
class KMeans:
    """Lloyd's algorithm until nothing changes, from k-means++ or from the rows `init`."""

    X: Floats
    k: int
    seed: int
    init: Ints | None = None

    @property
    def labels(self) -> Ints:
        return self._assignments[-1]

    def line(self, shifts: Floats, direction: Floats) -> Line:
        """As each cluster moves by t times its entry of `shifts`, times `direction`."""
        return outside(self._failures(shifts[self.labels], direction))

    def _failures(self, shifts: Floats, direction: Floats) -> Iterator[Floats]:
        points, rate = np.arange(len(self.X)), direction @ direction
        moving = np.column_stack([self.X @ direction, shifts])

        def squares(centres: Floats, moved: Floats) -> Floats:
            """The distances' terms in 1, t and t^2, over (term, point, centre)."""
            gaps, rates = (np.subtract.outer(moving[:, j], moved[:, j]) for j in (0, 1))
            rates[np.abs(rates) < 1e-12 * np.abs(shifts).max()] = 0.0
            at_rest = cdist(self.X, centres, "sqeuclidean")
            return np.array([at_rest, 2 * gaps * rates, rate * rates**2])

        def nearest(terms: Floats) -> tuple[Floats, Floats]:
            """Each point's least, and where that would be another."""
            least = terms[:, points, terms[0].argmin(axis=1)]
            # Rounded data often tie at some stage. One point's side would then decide the test.
            excess = terms - least[..., None]
            return least, where_negative(*excess[:, excess[0] > 1e-12 * terms[0]])

        for centres, rows, shares, best in self._draws:
            least, failure = nearest(squares(self.X[centres], moving[centres]))
            yield failure
            yield where_negative(*(least[:, rows] - np.outer(least.sum(axis=1), shares)))
            totals = []
            for terms in np.moveaxis(squares(self.X[rows], moving[rows]), 2, 0):
                with_row, failure = nearest(np.stack([least, terms], axis=2))
                yield failure
                totals.append(with_row.sum(axis=1))
            yield where_negative(*(np.array(totals) - totals[best]).T)
        yield nearest(squares(self.X[self._start], moving[self._start]))[1]
        for labels in self._assignments[:-1]:
            yield nearest(squares(self._means(self.X, labels), self._means(moving, labels)))[1]

    @cached_property
    def _draws(self) -> list[_Draw]:
        """With scikit-learn's random numbers, so that the clusters are its own."""
        if self.init is not None:
            return []
        n, rng, draws = len(self.X), np.random.RandomState(self.seed), []
        centres = [int(rng.choice(n, p=np.full(n, 1 / n)))]
        while len(centres) < self.k:
            least = cdist(self.X, self.X[centres], "sqeuclidean").min(axis=1)
            parts, uniforms = (
                np.cumsum(least) / least.sum(),
                rng.uniform(size=2 + int(np.log(self.k))),
            )
            rows = np.searchsorted(parts, uniforms).clip(max=n - 1)
            totals = np.minimum(cdist(self.X[rows], self.X, "sqeuclidean"), least).sum(axis=1)
            draws.append(
                _Draw(centres, rows, uniforms - np.r_[0, parts][rows], int(totals.argmin()))
            )
            centres = [*centres, int(rows[totals.argmin()])]
        return draws

    @property
    def _start(self) -> Ints:
        if self.init is not None:
            return self.init
        centres, rows, _, best = self._draws[-1]
        return np.array([*centres, rows[best]])

    @cached_property
    def _assignments(self) -> list[Ints]:
        """The last is a repeat."""
        centres, found = self.X[self._start], list[Ints]()
        while len(found) < 2 or (found[-1] != found[-2]).any():
            found.append(cdist(self.X, centres, "sqeuclidean").argmin(axis=1))
            if len(np.unique(found[-1])) < self.k or len(found) > _MOST_ITERATIONS:
                raise InputError(
                    "k-means lost a cluster, or did not settle. Use a smaller k, or other first "
                    "centres: another seed, or init."
                )
            centres = self._means(self.X, found[-1])
        return found

    def _means(self, values: Floats, labels: Ints) -> Floats:
        members = labels == np.arange(self.k)[:, None]
        return members @ values / members.sum(axis=1, keepdims=True)

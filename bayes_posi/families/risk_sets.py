"""The partial likelihood, from sums over the rows that are at risk at each event."""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Bools, Floats, Ints
from bayes_posi.families.likelihood import Expansion


class RiskSets(Protocol):
    """A matrix with a row for each event, which holds the share of each subject that is at risk."""

    @property
    def mass(self) -> Floats:
        """The weight of each event."""

    def sums(self, by_subject: Floats) -> Floats:
        """The matrix times a vector or a matrix."""

    def spread(self, by_event: Floats) -> Floats:
        """Its transpose times one."""


class ObservedRiskSets(ABC):
    """`subjects` are the rows with an event, the latest first.

    Of d tied events, Efron (1977) takes the k-th to come after k / d of each has left. Breslow
    (1974) keeps them all in. That share is `gone`.
    """

    def __init__(self, subjects: Ints, keys: Floats, weights: Floats, efron: bool) -> None:
        """The `subjects`' `keys` rise, and are equal for tied events."""
        self.subjects = subjects
        _, self._first, self._tie, self._sizes = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self.tied = self._sizes[self._tie]
        self.gone = efron * (np.arange(len(subjects)) - self._first[self._tie]) / self.tied
        self.mass = self.mean_of_ties(weights[subjects])

    @abstractmethod
    def sums(self, by_subject: Floats) -> Floats: ...

    @abstractmethod
    def spread(self, by_event: Floats) -> Floats: ...

    def mean_of_ties(self, by_event: Floats) -> Floats:
        return (np.add.reduceat(by_event, self._first).T / self._sizes).T[self._tie]


class NestedRiskSets(ObservedRiskSets):
    """Each holds all the later ones, so their sums are running totals."""

    def __init__(self, time: Floats, event: Bools, weights: Floats, efron: bool) -> None:
        self._order = np.lexsort((event, -time))  # the latest first, and events last among ties
        self._rank = np.argsort(self._order)
        places = np.flatnonzero(event[self._order])
        super().__init__(self._order[places], -time[self._order[places]], weights, efron)
        start = places[self._first][self._tie]
        # A risk set blends the totals before and after its tied events, so nothing cancels.
        ends = np.column_stack([np.maximum(start - 1, 0), start + self.tied - 1])
        shares = np.column_stack([self.gone * (start > 0), 1 - self.gone])
        layout = shares.ravel(), ends.ravel(), 2 * np.arange(len(places) + 1)
        self._blend = sparse.csr_array(layout, shape=(len(places), len(time)))
        self._unblend = self._blend.T.tocsr()

    def sums(self, by_subject: Floats) -> Floats:
        return self._blend @ by_subject[self._order].cumsum(axis=0)

    def spread(self, by_event: Floats) -> Floats:
        return (self._unblend @ by_event)[::-1].cumsum(axis=0)[::-1][self._rank]


class IntervalRiskSets(ObservedRiskSets):
    """A row is at risk for the events of its stratum in (entry, time].

    Those are a run of the sorted event times. A segment tree cuts each run into a few blocks, so
    every sum has only positive terms. A difference of running totals would cancel.
    """

    def __init__(
        self, time: Floats, event: Bools, weights: Floats, efron: bool, entry: Floats, strata: Ints
    ) -> None:
        ranks = np.unique(np.append(entry, time), return_inverse=True)[1].reshape(2, -1)
        opens, closes = strata * (ranks.max() + 1) + ranks
        moments, rows = np.unique(closes[event]), np.arange(len(time))
        subjects = rows[event][np.lexsort((strata[event], -time[event]))]
        keys = np.cumsum(np.diff(closes[subjects], prepend=-1) != 0)
        super().__init__(subjects, keys, weights, efron)
        own, events = np.searchsorted(moments, closes[subjects]), np.arange(len(subjects))
        low, high = np.searchsorted(moments, [opens, closes], "right")
        high, size = high - event, len(moments)  # a row's own event has a block of its own, first
        members, blocks, first = [(own, subjects)], [(events, own)], size
        while (live := low < high).any():
            left, right = live & (low % 2 == 1), live & (high % 2 == 1)
            members += [(first + low[left], rows[left]), (first + high[right] - 1, rows[right])]
            blocks.append((events, first + own))
            low, high, own = (low + 1) // 2 * live, high // 2 * live, own // 2
            first, size = first + size, (size + 1) // 2
        cells, shares = np.hstack(members), np.ones(len(blocks) * len(events))
        shares[: len(events)] -= self.gone
        into = sparse.csr_array((np.ones(cells.shape[1]), tuple(cells)), (first, len(time)))
        out = sparse.csr_array((shares, tuple(np.hstack(blocks))), (len(events), first))
        used = np.flatnonzero(np.diff(into.indptr))
        self._into, self._out = into[used], out[:, used]
        self._back = self._into.T.tocsr(), self._out.T.tocsr()

    def sums(self, by_subject: Floats) -> Floats:
        return self._out @ (self._into @ by_subject)

    def spread(self, by_event: Floats) -> Floats:
        return self._back[0] @ (self._back[1] @ by_event)


class ExpectedRiskSets(NamedTuple):
    """Each subject's chance of being at risk, at the nodes of a quadrature over time."""

    at_risk: Floats
    mass: Floats

    def sums(self, by_subject: Floats) -> Floats:
        return self.at_risk @ by_subject

    def spread(self, by_event: Floats) -> Floats:
        return self.at_risk.T @ by_event


class PartialLikelihood:
    """At one linear predictor. `observed` is each subject's weight times its number of events."""

    def __init__(
        self, sets: RiskSets, observed: Floats, weights: Floats, predictor: Floats
    ) -> None:
        predictor = predictor - predictor.max()
        self._sets, self.risk = sets, weights * np.exp(predictor)
        self.totals = sets.sums(self.risk)
        self.hazard = sets.mass / self.totals
        self.expected = self.risk * sets.spread(self.hazard)
        loss = sets.mass @ np.log(self.totals) - observed @ predictor
        self._loss = loss if np.isfinite(self.expected.sum()) else np.inf
        self._observed = observed

    @property
    def expansion(self) -> Expansion:
        gradient = self.expected - self._observed
        return Expansion(
            float(self._loss), gradient, self.expected, self.information, self.hessian_times
        )

    def means(self, X: Floats) -> Floats:
        """Of each column, over each risk set."""
        return self._sets.sums(X * self.risk[:, None]) / self.totals[:, None]

    def information(self, X: Floats, shares: Floats | None = None) -> Floats:
        """With `shares`, each event's part in it is multiplied by its own."""
        expected, mass = self.expected, self._sets.mass
        if shares is not None:
            expected, mass = self.risk * self._sets.spread(self.hazard * shares), mass * shares
        X = X - self.expected @ X / self.expected.sum()  # so that little cancels below
        rows = X * np.sqrt(expected)[:, None]
        means = self.means(X) * np.sqrt(mass)[:, None]
        return rows.T @ rows - means.T @ means

    def hessian_times(self, X: Floats, shares: Floats | None = None) -> Floats:
        expected, hazard = self.expected, self.hazard
        if shares is not None:
            expected, hazard = self.risk * self._sets.spread(hazard * shares), hazard * shares
        shared = self._sets.spread(hazard[:, None] * self.means(X))
        return expected[:, None] * X - self.risk[:, None] * shared

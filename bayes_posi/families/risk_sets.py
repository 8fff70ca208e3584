"""The partial likelihood, from sums over the rows that are at risk at each event."""

from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from bayes_posi._support.arrays import Bools, Floats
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


class NestedRiskSets:
    """Observed risk sets. Each holds all the later ones, so their sums are running totals.

    Of d tied events, Efron (1977) takes the k-th to come after k / d of each has left. Breslow
    (1974) keeps them all in.
    """

    def __init__(self, time: Floats, event: Bools, weights: Floats, efron: bool) -> None:
        self._order = np.lexsort((event, -time))  # the latest first, and events last among ties
        self._rank = np.argsort(self._order)
        places = np.flatnonzero(event[self._order])
        self.subjects = self._order[places]
        _, first, self._tie, sizes = np.unique(
            -time[self.subjects], return_index=True, return_inverse=True, return_counts=True
        )
        self._first, self._sizes = first, sizes
        start, size = places[first][self._tie], sizes[self._tie]
        gone = efron * (places - start) / size
        # A risk set blends the totals before and after its tied events, so nothing cancels.
        ends = np.column_stack([np.maximum(start - 1, 0), start + size - 1])
        shares = np.column_stack([gone * (start > 0), 1 - gone])
        layout = shares.ravel(), ends.ravel(), 2 * np.arange(len(places) + 1)
        self._blend = sparse.csr_array(layout, shape=(len(places), len(time)))
        self._unblend = self._blend.T.tocsr()
        self.mass = self.mean_of_ties(weights[self.subjects])

    def sums(self, by_subject: Floats) -> Floats:
        return self._blend @ by_subject[self._order].cumsum(axis=0)

    def spread(self, by_event: Floats) -> Floats:
        return (self._unblend @ by_event)[::-1].cumsum(axis=0)[::-1][self._rank]

    def mean_of_ties(self, by_event: Floats) -> Floats:
        return (np.add.reduceat(by_event, self._first).T / self._sizes).T[self._tie]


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

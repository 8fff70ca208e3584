"""The degrees of freedom of a sandwich covariance, from the design and not from the residuals.

Residuals would make them largest just when the standard error is too small. The rule is Bell and
McCaffrey's (2002): match the variance that the sandwich would have under independent normal noise.
For several coefficients it is Pustejovsky and Tipton's (2018).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi._support.checks import listing
from bayes_posi.design.leverage import Leverage
from bayes_posi.laws.estimated_variance import SandwichMoments

FEWEST_UNITS = 6

_MOST_WORK, _MOST_ENTRIES = 4e9, 2e7  # past them, a lower bound serves
_MOST_SUMMARIZED = 30  # estimates; the summary grows with their fourth power


@dataclass(frozen=True, eq=False)
class DesignFreedom:
    """For estimates whose errors are `noise @ functions`, which has a column for each.

    Attributes:
        inflated: The sandwich sums the squares of the units' totals of `residuals * inflated`.
        variances: Guesses at the units' relative variances, one a row. The worst guess counts.
    """

    basis: Floats
    totals: Any
    functions: Floats
    inflated: Floats
    variances: Floats

    @classmethod
    def of(cls, leverage: Leverage, functions: Floats, weights: Floats | None = None) -> Self:
        """If `weights` are sampling weights, a weighted row's variance grows with its weight."""
        totals = leverage.totals
        variances = [np.ones(totals.shape[0])]
        if weights is not None and np.ptp(weights):
            variances.append(totals @ weights / totals.sum(axis=1))
        inflated = leverage.left_out(functions)
        return cls(leverage.basis, totals, functions, inflated, np.array(variances))

    def along(self, matrix: Floats) -> Self:
        """For `matrix` times the estimates."""
        return replace(self, functions=self.functions @ matrix.T, inflated=self.inflated @ matrix.T)

    @cached_property
    def each(self) -> Floats:
        return self._matched(np.array([self.functions, self.inflated])[..., None])

    def jointly(self, matrix: Floats) -> float:
        return self._matched(
            (np.array([self.functions, self.inflated]) @ matrix.T)[:, :, None]
        ).item()

    def summarized(self) -> SandwichMoments | None:
        return self._moments

    @cached_property
    def _moments(self) -> SandwichMoments | None:
        size = self.functions.shape[1]
        if size > _MOST_SUMMARIZED or not self._is_small(1, size):
            return None
        places = np.zeros((size, size), dtype=int)
        places[np.triu_indices(size)] = np.arange(count := size * (size + 1) // 2)
        unfold, roots, forms = np.eye(count)[np.maximum(places, places.T).ravel()], [], []
        for root, plain, inflated in self._whitened(
            np.array([self.functions, self.inflated])[:, :, None]
        ):
            own, shared = (self._products(part, inflated)[0] for part in (plain[:, 0], self.basis))
            through_fit = (shared.mT @ shared).reshape(len(shared), -1)
            own, across = own.reshape(len(own), -1), np.tensordot(shared, shared, (0, 0))
            squares = (own.T @ own - through_fit.T @ through_fit).reshape((size,) * 4)
            squares += np.tensordot(across, across, ((0, 2), (0, 2))).swapaxes(1, 2)
            form = (squares + squares.transpose(1, 2, 3, 0)).reshape(size**2, -1)
            roots.append(root[0])
            forms.append(unfold.T @ form @ unfold)
        return SandwichMoments(np.array(roots), np.array(forms), np.array(len(own) - 1.0))

    def _whitened(self, pair: Floats) -> Iterator[tuple[Floats, Floats, Floats]]:
        """For each guess: roots of the sandwich's mean, and the two arrays that make it identity.

        `pair` runs over (`functions` or `inflated`, row, set of estimates, estimate).
        """
        sizes = np.linalg.norm(pair[0], axis=0)
        for variances in self.variances:
            scaled = (pair * (self.totals.T @ np.sqrt(variances))[:, None, None] / sizes).swapaxes(
                1, 2
            )
            values, vectors = np.linalg.eigh(scaled[0].mT @ scaled[1])
            spanned = values > 1e-12 * values[:, -1:]
            whitening = vectors / np.sqrt(np.where(spanned, values, np.inf))[:, None]
            roots = sizes[..., None] * vectors * np.sqrt(np.abs(values) * spanned)[:, None]
            yield roots, *(scaled @ whitening).swapaxes(1, 2)

    def _matched(self, pair: Floats) -> Floats:
        """For each set, those of the Wishart law whose entries vary as much in all."""
        found = []
        for roots, plain, inflated in self._whitened(pair):
            size = roots.any(axis=1).sum(axis=1)
            found.append(size * (size + 1) / self._variance(plain, inflated))
        return np.clip(np.min(found, axis=0), 1, self.totals.shape[0] - 1)

    def _variance(self, plain: Floats, inflated: Floats) -> Floats:
        """The sum of the variances of the sandwich's entries, for each set."""
        count, size = plain.shape[1:]

        def paired(first: Floats, second: Floats) -> Floats:
            """Over the units, tr A tr B + tr AB; A is `first'inflated`, and B `second'inflated`."""
            traces = [self.totals @ np.sum(part * inflated, axis=2) for part in (first, second)]
            total = np.sum(traces[0] * traces[1], axis=0)
            if self.totals.shape[0] == len(plain) or size == 1:
                return 2 * total
            blocks = [self._products(part[:, 0], inflated) for part in (first, second)]
            return total + np.sum(blocks[0] * blocks[1])

        bound = paired(plain, inflated)
        if not self._is_small(count, size):
            return bound
        # The residuals of different units are correlated, through the fit that they share.
        shared = self._products(self.basis, inflated).reshape(count, self.totals.shape[0], -1)
        products = (shared.mT @ shared).reshape(count, -1, size, self.basis.shape[1], size)
        across = np.sum(products * (products + products.swapaxes(2, 4)), axis=(1, 2, 3, 4))
        exact = 2 * bound - paired(inflated, inflated) + across
        return np.clip(exact, paired(plain, plain), bound)  # a leverage near 1 costs digits

    def _is_small(self, count: int, size: int) -> bool:
        length, units = self.basis.shape[1] * size, self.totals.shape[0]
        work, entries = count * units * length**2, count * length * max(units, length)
        return 0 < work <= _MOST_WORK and entries <= _MOST_ENTRIES

    def _products(self, columns: Floats, inflated: Floats) -> Floats:
        """Each unit's `columns.T @ inflated`, over (set, unit, column, estimate)."""
        flat = inflated.reshape(len(inflated), -1)
        found = np.array([self.totals.multiply(column) @ flat for column in columns.T])
        return found.reshape(*found.shape[:2], *inflated.shape[1:]).swapaxes(0, 2)

    @property
    def effective_units(self) -> Floats:
        shares = self.totals @ self.functions**2
        counts = [effective_count(guess[:, None] * shares) for guess in self.variances]
        return np.array(counts, dtype=float).min(axis=0)

    def few_units_notes(self, names: Sequence[str], clustered: bool) -> list[str]:
        """A note that names the estimates which rest on a few clusters or rows, if any do."""
        counts = self.effective_units
        if not (few := counts < FEWEST_UNITS).any():
            return []
        units = "clusters" if clustered else "rows"
        return [
            f"The estimate for {listing(compress(names, few))} rests on the equivalent of only "
            f"{counts[few].max():.0f} {units}{' or fewer' * bool(few.sum() > 1)}, as when few were "
            "treated or a feature is rare. Its standard error is then unsteady, so even a long "
            "interval may cover too seldom. Do not rely on a small p-value for it."
        ]


def effective_count(shares: Floats) -> Floats:
    """For each column, how many equal shares of a variance would be as concentrated."""
    return shares.sum(axis=0) ** 2 / np.sum(shares**2, axis=0)

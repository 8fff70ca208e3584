"""The degrees of freedom of a sandwich covariance, from the design and not from the residuals.

Residuals would make them largest just when the standard error is too small. The rule is Bell and
McCaffrey's (2002): match the variance that the sandwich would have under independent normal noise.
For several coefficients it is Pustejovsky and Tipton's (2018).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np

from bayes_posi.arrays import Floats
from bayes_posi.checks import listing
from bayes_posi.core.leverage import Leverage
from bayes_posi.laws.estimated_variance import Freedom

FEWEST_UNITS = 6

_MOST_WORK = 2e8  # multiplications; past them, a lower bound serves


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

    def freedom(self, matrix: Floats | None = None, sets: Iterable[Sequence[int]] = ()) -> Freedom:
        """For the rows of `matrix` times the estimates, and for these sets of those rows."""
        pair = np.array([self.functions, self.inflated])
        pair = pair if matrix is None else pair @ matrix.T
        pair /= np.linalg.norm(pair[0], axis=0)
        joint = {tuple(sorted(map(int, rows))) for rows in sets if len(rows) > 1}
        found = ((rows, self._matched(pair[:, :, None, rows]).item()) for rows in sorted(joint))
        return Freedom(self._matched(pair[..., None]), tuple(found))

    def _matched(self, pair: Floats) -> Floats:
        """Those of the Wishart law whose entries vary as much in all, for each set of estimates.

        `pair` runs over (`functions` or `inflated`, row, set, estimate).
        """
        found = []
        for variances in self.variances:
            scaled = pair * (self.totals.T @ np.sqrt(variances))[:, None, None]
            by_set = scaled.swapaxes(1, 2)
            values, vectors = np.linalg.eigh(by_set[0].mT @ by_set[1])  # the sandwich's mean
            spanned = values > 1e-12 * values[:, -1:]
            whitening = vectors / np.sqrt(np.where(spanned, values, np.inf))[:, None]
            size = spanned.sum(axis=1)
            found.append(size * (size + 1) / self._variance(*(by_set @ whitening).swapaxes(1, 2)))
        return np.clip(np.min(found, axis=0), 1, self.totals.shape[0] - 1)

    def _variance(self, plain: Floats, inflated: Floats) -> Floats:
        """The sum of the variances of the sandwich's entries, for each set."""
        count, size = plain.shape[1:]
        width, units = self.basis.shape[1], self.totals.shape[0]

        def paired(first: Floats, second: Floats) -> Floats:
            """Over the units, tr A tr B + tr AB; A is `first'inflated`, and B `second'inflated`."""
            traces = [self._by_unit(np.sum(part * inflated, axis=2)) for part in (first, second)]
            total = np.sum(traces[0] * traces[1], axis=0)
            if units == len(plain) or size == 1:
                return 2 * total
            for column in np.moveaxis(inflated, 2, 0)[..., None]:
                total += np.sum(
                    self._by_unit(first * column) * self._by_unit(second * column), (0, 2)
                )
            return total

        bound = paired(plain, inflated)
        if count * width * size * (len(plain) + units * width * size) > _MOST_WORK:
            return bound
        # The residuals of different units are correlated, through the fit that they share.
        shared = self._by_unit(self.basis[:, None, :, None] * inflated[:, :, None])
        shared = shared.reshape(units, count, width * size).swapaxes(0, 1)
        products = (shared.mT @ shared).reshape(count, width, size, width, size)
        across = np.sum(products * (products + products.swapaxes(2, 4)), axis=(1, 2, 3, 4))
        exact = 2 * bound - paired(inflated, inflated) + across
        return np.clip(exact, paired(plain, plain), bound)  # a leverage near 1 costs digits

    def _by_unit(self, values: Floats) -> Floats:
        totals = self.totals @ values.reshape(len(values), -1)
        return totals.reshape(len(totals), *values.shape[1:])

    def few_units_notes(self, names: Sequence[str], clustered: bool) -> list[str]:
        """A note that names the estimates which rest on a few clusters or rows, if any do."""
        shares = self.totals @ self.functions**2
        counts = np.min([effective_count(guess[:, None] * shares) for guess in self.variances], 0)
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

"""Rows of unequal precision, turned into rows of equal precision."""

from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.design.matrix import ImplicitMatrix

_Rows = TypeVar("_Rows", bound=Floats | ImplicitMatrix)

_LARGEST_COUNT = 2.0**53


def are_counts(weights: Floats) -> bool:
    """Whether they are whole numbers, but for rounding, and not all 1."""
    whole = np.abs(weights - weights.round()).max() < 1e-6 and weights.min() > 0.5
    return bool(whole and 1.5 < weights.max() < _LARGEST_COUNT)


@dataclass(frozen=True, eq=False)
class RowWeights:
    """Row i has the noise variance sigma^2 / values[i], so it is multiplied by that weight's root.

    That turns the intercept's column into the roots. A reflection turns it back into a constant,
    which the rest of the package relies on, and moves a centred row by only about 1 / sqrt(n).
    """

    values: Floats
    intercept: bool

    @property
    def mean(self) -> float:
        return float(self.values.mean())

    def average(self, rows: Floats | ImplicitMatrix) -> Floats:
        return self.values @ rows / self.values.sum()

    def whiten(self, centred: _Rows) -> _Rows:
        """A vector, or the columns of a matrix."""
        return self.reflect(centred * self._roots(centred))

    def restore(self, whitened: _Rows) -> _Rows:
        return self.reflect(whitened) / self._roots(whitened)

    def _roots(self, rows: Floats | ImplicitMatrix) -> Any:
        return np.sqrt(self.values).reshape(-1, *[1] * (len(rows.shape) - 1))

    def reflect(self, rows: _Rows) -> _Rows:
        """It undoes itself."""
        if not self.intercept:
            return rows
        normal = np.sqrt(self.values / self.mean) + 1
        shares = 2 * (normal @ rows) / (normal @ normal)
        found: Any = (
            rows.minus(normal[:, None], shares[None])
            if isinstance(rows, ImplicitMatrix)
            else rows - np.multiply.outer(normal, shares)
        )
        return found

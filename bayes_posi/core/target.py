"""What inference is about: named linear functions of the statistic's mean."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayes_posi._support.arrays import Bools, Floats

PROJECTION = "the coefficients of the mean of y, projected on the selected features"


@dataclass(frozen=True, eq=False)
class Target:
    """The coefficients of a mean on the columns `basis @ triangle`.

    Attributes:
        basis: Orthonormal columns, unless there is a `dual`.
        triangle: Upper triangular.
        contested: Which coefficients had to earn their place. The others were kept by design.
        meaning: What they are, to end the sentence "The intervals refer to ...".
        dual: For a `basis` that is orthonormal under the inverse of the statistic's covariance,
            that inverse times the basis. Both may then be sparse.
        bound: No coefficient can be larger in size, so no interval goes beyond it.
    """

    names: list[str]
    basis: Floats
    triangle: Floats
    contested: Bools
    meaning: str = PROJECTION
    dual: Any = None
    bound: float = np.inf

    @cached_property
    def inverse(self) -> Floats:
        """From coordinates on `basis` to coefficients."""
        # On a triangle this is back substitution, and it does not wake SciPy's pool of threads.
        return np.linalg.inv(self.triangle)

    @property
    def functions(self) -> Floats:
        """One row a coefficient."""
        return self.inverse @ self._dual.T

    def coordinates(self, values: Floats) -> Floats:
        """Those on `basis` of one centred statistic, or of a stack of them."""
        return values @ self._dual

    def of(self, values: Floats) -> Floats:
        """The coefficients of one centred statistic, or of a stack of them."""
        return self.coordinates(values) @ self.inverse.T

    @property
    def _dual(self) -> Any:
        return self.basis if self.dual is None else self.dual

"""The columns that a lasso solution uses, with a QR factorization that follows them."""

import numpy as np
from scipy import linalg
from scipy.linalg.blas import dtrsm

from bayes_posi._support.arrays import Floats, Ints


class Support:
    """Linearly independent `columns` of X, which equal `basis @ triangle`, and their signs."""

    def __init__(self, X: Floats, columns: Ints, signs: Floats) -> None:
        self.X, self.columns, self.signs = X, columns, signs
        self.basis, self.triangle = linalg.qr(X[:, columns], mode="economic", check_finite=False)

    def solve(self, values: Floats, transposed: bool = False) -> Floats:
        """The triangle's inverse times a vector or a matrix, without SciPy's costly checks."""
        if not values.size:
            return values
        solved = dtrsm(1.0, self.triangle, values.reshape(len(values), -1), trans_a=transposed)
        return solved.reshape(values.shape)

    def drop(self, position: int) -> None:
        kept = np.arange(len(self.columns)) != position
        self.columns, self.signs = self.columns[kept], self.signs[kept]
        factors = linalg.qr_delete(
            self.basis, self.triangle, position, 1, "col", check_finite=False
        )
        size = len(self.columns)
        self.basis, self.triangle = factors[0][:, :size], factors[1][:size]

    def append(self, column: int, sign: float) -> None:
        x, size = self.X[:, column], len(self.columns)
        if size:
            self.basis, self.triangle = linalg.qr_insert(
                self.basis, self.triangle, x, size, "col", check_finite=False
            )
        else:
            self.basis, self.triangle = linalg.qr(x[:, None], mode="economic")
        self.columns, self.signs = np.append(self.columns, column), np.append(self.signs, sign)

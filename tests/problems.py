"""Data for the tests."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest

import bayes_posi as bp

ROOT = Path(__file__).parents[1]


def shared(relative):
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"{relative} is not beside the checkout")
    return path


def simulate(n, p, *, rho=0.5, seed=0, signal=1.0):
    """Toeplitz features, up to five true coefficients, and unit noise."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p))
    for j in range(1, p):
        X[:, j] = rho * X[:, j - 1] + np.sqrt(1 - rho**2) * X[:, j]
    coef = signal * rng.uniform(-1, 1, min(5, p))
    return X, X[:, :5] @ coef + rng.standard_normal(n)


@dataclass(eq=False)
class Problem:
    """A lasso small enough for rejection sampling."""

    X: np.ndarray
    y: np.ndarray
    selects: int
    sigma: float = 1.0
    intercept: bool = False
    standardize: bool = False
    weights: np.ndarray = field(default=None)

    def fit(self, y, lam):
        return bp.lasso(
            self.X,
            y,
            lam=lam,
            sigma=self.sigma,
            penalty_weights=self.weights,
            intercept=self.intercept,
            standardize=self.standardize,
        )

    @cached_property
    def selection(self):
        """The fit in the middle of the range of lam that first selects `selects` features."""
        fits = []
        for lam in self.sigma * np.geomspace(3, 0.01, 150):
            fit = self.fit(self.y, lam)
            if len(fit.selected) == self.selects:
                fits.append(fit)
            elif fits:
                break
        return fits[len(fits) // 2]

    def mean(self, shrink):
        """A plug-in mean: the least-squares fit, shrunk so that other signs become likely."""
        columns = self.X[:, self.selection.active_set]
        columns = columns - self.intercept * columns.mean(axis=0)
        return self.intercept * self.y.mean() + shrink * columns @ self.selection.estimate


def _with_everything():
    X, y = simulate(12, 5, seed=3, signal=0.5)
    X = X * [1, 30, 0.02, 1, 5] + [0, 100, 1, -3, 0]
    return Problem(X, 2 * y + 7, 3, 2.0, True, True, np.array([1, 0.7, 1.5, 0, 1]))


def _twins():
    """Two nearly equal features, whose signs can only change together."""
    rng = np.random.default_rng(5)
    X = rng.standard_normal((6, 9))
    X[:, 1] = X[:, 0] + 0.25 * X[:, 1]
    return Problem(X, 0.5 * (X[:, 0] + X[:, 1]) + 0.05 * rng.standard_normal(6), 2)


PROBLEMS = {
    "wide": Problem(*simulate(6, 9, seed=2, signal=0.4), 2),
    "twins": _twins(),
    "weighted": _with_everything(),
}

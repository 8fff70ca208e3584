"""Data for the tests."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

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


def outcome(family, X, rng):
    eta = (X[:, :4] - X[:, :4].mean(axis=0)) / X[:, :4].std(axis=0) @ [0.6, -0.4, 0.3, 0.2]
    if family == "cox":
        return np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(X)) < 0.8])
    draws = {"logistic": rng.random(len(X)) < expit(eta), "poisson": rng.poisson(np.exp(eta))}
    return 1.0 * draws.get(family, 5 + eta + rng.standard_normal(len(X)))


def trial(seed=0, n=120):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((n, 3)), columns=["age", "ldl", "hdl"])
    X.insert(1, "arm", rng.choice(["control", "low", "top"], n))
    X["site"] = rng.choice(list("pqrs"), n)
    return X, 1.5 * (X["arm"] == "top") + 0.5 * X["ldl"] + rng.standard_normal(n)


def one_feature(unit=1.0):
    """In these units the estimate is 0.45, its standard error 0.3, and the threshold 0.3."""
    x = np.resize([1.0, -1.0], 25)
    return bp.lasso(
        x / unit, 0.45 * x, lam=0.3 / unit, sigma=1.5, intercept=False, standardize=False
    )

"""The checked design, and the map back to the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_posi import checks
from bayes_posi.arrays import Bools, Floats
from bayes_posi.data.frames import features_and_response
from bayes_posi.errors import InputError

# Squares and cross products of anything beyond this leave the range of float64.
_LARGEST_MAGNITUDE = 1e100


@dataclass(frozen=True, eq=False)
class Design:
    """X and y as the selector sees them: the user's X is `X * scales + column_means`."""

    X: Floats
    y: Floats
    names: tuple[str, ...]
    intercept: bool
    column_means: Floats
    response_mean: float
    scales: Floats
    constant: Bools

    @property
    def dimension(self) -> int:
        """The dimension that y lives in once an intercept has taken its own."""
        return len(self.y) - self.intercept

    def least_squares(self, columns: Any, y: Floats) -> Floats:
        """Coefficients in the user's units. Equal lengths keep a small column from being lost."""
        X = self.X[:, columns]
        lengths = np.maximum(np.linalg.norm(X, axis=0), 1e-300)
        return np.linalg.lstsq(X / lengths, y)[0] / (lengths * self.scales[columns])


def make_design(X: Any, y: Any, *, intercept: bool, standardize: bool) -> Design:
    intercept = checks.flag("intercept", intercept)
    standardize = checks.flag("standardize", standardize)
    X, y, names = features_and_response(X, y)
    column_sizes = np.maximum(X.max(axis=0), -X.min(axis=0))
    _refuse_extreme(np.append(column_sizes, np.abs(y).max()), (*names, "y"))
    if _is_constant(y, np.abs(y).max()):
        raise InputError(
            f"The response y is constant (every value is {y[0]:g}), so there is nothing to "
            "explain. Check that the right column is the response."
        )
    constant = _is_constant(X, column_sizes)
    scales = np.ones(X.shape[1])
    if standardize:
        scales = np.where(constant, column_sizes, X.std(axis=0))
        scales[scales == 0] = 1.0
    column_means = X.mean(axis=0) if intercept else np.zeros(X.shape[1])
    response_mean = float(y.mean()) if intercept else 0.0
    X -= column_means
    X /= scales
    if intercept:
        X[:, constant] = 0.0
    return Design(
        X, y - response_mean, names, intercept, column_means, response_mean, scales, constant
    )


def _is_constant(values: Floats, size: Floats) -> Bools:
    return np.ptp(values, axis=0) <= 4 * np.finfo(np.float64).eps * size


def _refuse_extreme(sizes: Floats, names: tuple[str, ...]) -> None:
    extreme = (sizes > _LARGEST_MAGNITUDE) | ((sizes > 0) & (sizes < 1 / _LARGEST_MAGNITUDE))
    if extreme.any():
        raise InputError(
            f"The values of {checks.listing(names[j] for j in np.flatnonzero(extreme))} are too "
            "large or too small to compute with. Change units to bring them between "
            f"{1 / _LARGEST_MAGNITUDE:g} and {_LARGEST_MAGNITUDE:g}."
        )

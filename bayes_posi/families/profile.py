"""A loss at its least over the nuisances, as a function of the linear predictor alone."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.families.likelihood import Expansion

_MOST_STEPS, _MOST_HALVINGS = 60, 12
_SETTLED = 1e-4  # the next step, which is taken on the quadratic, leaves about its square
_LONGEST_STEP, _FARTHEST = 2.0, 60.0
_FLAT = 0.01  # the log-likelihood that is left to gain on the way to a bound

Derivatives = Callable[[Floats], tuple[Floats, Floats, Floats]]


class Profile(NamedTuple):
    """The rows' weighted derivatives in eta, and then in the nuisances that are `moving`.

    Any other nuisance is running to its bound, and stays where the loss became flat.
    """

    theta: Floats
    moving: Bools
    loss: float
    slopes: Floats
    curvatures: Floats
    cross: Floats
    inverse: Floats  # of the nuisances' own Hessian

    @property
    def expansion(self) -> Expansion:
        gradient = self.slopes[:, 0] - self.cross @ (self.inverse @ self.slopes[:, 1:].sum(axis=0))
        parts = np.abs(self.curvatures), self.information, self.hessian_times
        return Expansion(self.loss, gradient, *parts)

    def moves(self, X: Floats) -> Floats:
        """How far the moving nuisances follow a move of eta along each column."""
        return -self.inverse @ (self.cross.T @ X)

    def hessian_times(self, X: Floats) -> Floats:
        return self.curvatures[:, None] * X + self.cross @ self.moves(X)

    def information(self, X: Floats) -> Floats:
        """Away from a minimum the loss may be concave. The rows where it is convex then serve."""
        found = X.T @ self.hessian_times(X)
        try:
            if self.moving.any() or self.curvatures.min() < 0:
                np.linalg.cholesky(found)
        except np.linalg.LinAlgError:
            return X.T @ (np.maximum(self.curvatures, 0)[:, None] * X)
        return found

    def scores(self, X: Floats) -> Floats:
        return -self.slopes[:, :1] * X - self.slopes[:, 1:] @ self.moves(X)


def profiled(at: Derivatives, weights: Floats, theta: Floats, centre: Floats) -> Profile:
    """By Newton's method from `theta`. Bounds lie away from `centre`. It fails with loss inf."""
    (losses, slopes, curvatures), start = at(theta), theta
    loss: Any
    loss, moving, inverse = weights @ losses, np.zeros(len(theta), dtype=bool), np.zeros((0, 0))
    for _ in range(_MOST_STEPS if len(theta) else 0):
        gradient, hessian = weights @ slopes[:, 1:], (curvatures.T @ weights)[1:, 1:]
        if not np.isfinite(loss + hessian.sum()) or np.abs(theta - start).max() > _FARTHEST:
            loss, moving, inverse = np.inf, moving & False, np.zeros((0, 0))
            break
        flat = (np.abs(gradient) < _FLAT * weights.mean()) & (
            np.abs(gradient) >= np.diag(hessian) / 3
        )
        moving, step = ~(flat & (gradient * (theta - centre) <= 0)), np.zeros(len(theta))
        values, vectors = np.linalg.eigh(hessian[moving][:, moving])
        inverse = vectors / np.abs(values).clip(1e-12 * weights.sum()) @ vectors.T
        step[moving] = -inverse @ gradient[moving]
        if np.abs(step).max() <= _SETTLED:
            loss, theta = loss + gradient @ step / 2, theta + step
            break
        step *= min(1.0, _LONGEST_STEP / np.abs(step).max())
        for _ in range(_MOST_HALVINGS):
            losses, slopes, curvatures = at(theta + step)
            if weights @ losses <= loss + 1e-10 * (weights @ np.abs(losses)) < np.inf:
                break
            step /= 2
        theta, loss = theta + step, weights @ losses
    else:
        loss = np.inf if len(theta) else loss
    first, second = weights[:, None] * slopes, weights[:, None] * curvatures[:, 0]
    if not moving.all():
        first, second = (part[:, np.append(True, moving)] for part in (first, second))
    loss = loss if np.isfinite(loss + first.sum() + second.sum()) else np.inf
    return Profile(theta, moving, float(loss), first, second[:, 0], second[:, 1:], inverse)

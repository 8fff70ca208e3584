"""The unpenalized fit on a few columns, or the direction in which it runs off to infinity."""

from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.families.likelihood import Expansion, Loss

_MOST_STEPS = 200
_SETTLED = 1e-7  # a move of the linear predictor; Newton's next would be about its square
_FLAT = 1e-10  # a gain in the log-likelihood, for rows of mean weight 1
_LONGEST_MOVE = 20.0


class Maximum(NamedTuple):
    coef: Floats
    eta: Floats
    expansion: Expansion


class NoMaximum(ArithmeticError):
    """The likelihood rises for ever, or is flat, along a combination of `columns`."""

    def __init__(self, X: Floats, direction: Floats) -> None:
        super().__init__("the likelihood has no maximum")
        shares = np.abs(direction) * X.std(axis=0)
        order = np.argsort(-shares)
        self.columns: Ints = order[shares[order] > 1e-3 * shares.max()]  # the greatest first


def maximize(X: Floats, loss: Loss, start: Floats) -> Maximum:
    """Newton's method, which also detects separation.

    Near a maximum, a step that gains nothing moves nothing. Under separation, complete or not,
    the gains die away while each step still moves some linear predictor by about 1.
    """
    coef, eta = start, X @ start
    here, step, flat_steps = loss.expand(eta), start, 0
    if not len(coef):
        return Maximum(coef, eta, here)
    for _ in range(_MOST_STEPS):
        slope = here.gradient @ X
        step = _newton_step(X, here, slope)
        move, gain = np.abs(X @ step).max() / loss.unit, -slope @ step
        flat_steps += bool(gain < _FLAT * loss.total_weight / len(X) and move > 0.1)
        if flat_steps > 2:
            break
        noise = loss.rounding * (abs(here.loss) + here.curvature.sum() * loss.unit**2)
        share = min(1.0, max(_LONGEST_MOVE, np.abs(eta).max() / loss.unit) / max(move, _SETTLED))
        while share * move > _SETTLED:
            after = loss.expand(X @ (coef + share * step)).loss
            if np.isfinite(after) and after <= here.loss - 1e-4 * share * gain + noise:
                break
            share /= 2
        coef = coef + share * step
        here = loss.expand(eta := X @ coef)
        if move <= _SETTLED:
            return Maximum(coef, eta, here)
        if share * move <= _SETTLED:
            break
    raise NoMaximum(X, step)


def _newton_step(X: Floats, here: Expansion, slope: Floats) -> Floats:
    sizes = np.sqrt(here.curvature @ X**2).clip(1e-150)
    values, vectors = np.linalg.eigh(here.information(X) / np.outer(sizes, sizes))
    if values[0] <= 1e-15 * len(values):
        raise NoMaximum(X, vectors[:, 0] / sizes)
    return -(vectors @ (slope / sizes @ vectors / values)) / sizes

"""A rough lasso on sparse columns, for which cross products cost more than many iterations."""

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.design.matrix import ImplicitMatrix

_MOST_STEPS = 2000
_CHECKED_EVERY = 3  # steps


def descend(
    X: ImplicitMatrix, slope: Floats, start: Floats, bounds: Floats, signed: Bools, allowed: Floats
) -> tuple[Floats, Floats]:
    """Minimize slope'd + |X d|^2 / 2 + bounds'|b| over b = start + d, and give b and its gradient.

    This is FISTA (Beck and Teboulle, 2009), with the restarts of O'Donoghue and Candes (2015). It
    stops once no optimality condition is off by more than is `allowed`.

    Args:
        signed: Marks the coefficients that may not be negative.
    """
    stored, left, right = X.as_sparse, np.asfortranarray(X.left), np.ascontiguousarray(X.right)
    transpose, metric = stored.T, np.where(X.lengths > 0, X.lengths**2, 1.0)
    floors, ceilings = -bounds, np.where(signed, np.inf, bounds)  # of the gradient, at zero
    coef, ahead, slope_ahead, steepness, run = start, start, slope, 1.0, 0
    for count in range(_MOST_STEPS):
        if count % _CHECKED_EVERY == 0:
            nearest = np.where(coef == 0, slope.clip(floors, ceilings), floors * np.sign(coef))
            if (np.abs(slope - nearest) <= allowed).all():
                break
        curvature = steepness * metric
        trial = slope_ahead - curvature * ahead
        new = (np.minimum(np.maximum(trial, floors), ceilings) - trial) / curvature
        step = new - ahead
        moved = stored @ step - left.dot(right.dot(step))
        if (excess := moved @ moved / max(curvature @ step**2, 1e-300)) > 1:
            steepness *= 1.1 * excess
            continue
        new_slope = slope_ahead + transpose @ moved - moved.dot(left).dot(right)
        run = 0 if (metric * step) @ (new - coef) < 0 else run + 1
        momentum = run / (run + 3)
        ahead = new + momentum * (new - coef)
        slope_ahead = new_slope + momentum * (new_slope - slope)
        coef, slope, steepness = new, new_slope, 0.97 * steepness
    return coef, slope

"""A rough lasso on sparse columns, for which cross products cost more than many iterations."""

import numpy as np

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.design.matrix import Matrix, column_lengths

_MOST_STEPS = 2000


def descend(
    X: Matrix, slope: Floats, start: Floats, bounds: Floats, signed: Bools, allowed: Floats
) -> tuple[Floats, Floats]:
    """Minimize slope'd + |X d|^2 / 2 + bounds'|b| over b = start + d, and give b and its gradient.

    This is FISTA (Beck and Teboulle, 2009), with the restarts of O'Donoghue and Candes (2015). It
    stops once no optimality condition is off by more than is `allowed`.

    Args:
        signed: Marks the coefficients that may not be negative.
    """
    metric = column_lengths(X) ** 2
    metric = np.where(metric > 0, metric, 1.0)
    ceilings = np.where(signed, np.inf, bounds)  # of the gradient, at a coefficient of zero
    coef, ahead, slope_ahead, steepness, run = start, start, slope, 1.0, 0
    for _ in range(_MOST_STEPS):
        nearest = np.where(coef == 0, slope.clip(-bounds, ceilings), -bounds * np.sign(coef))
        if (np.abs(slope - nearest) <= allowed).all():
            break
        curvature = steepness * metric
        trial = slope_ahead - curvature * ahead
        new = (trial.clip(-bounds, ceilings) - trial) / curvature
        step = new - ahead
        moved = X @ step
        if (excess := moved @ moved / max(curvature @ step**2, 1e-300)) > 1:
            steepness *= 1.1 * excess
            continue
        new_slope = slope_ahead + moved @ X
        run = 0 if (metric * step) @ (new - coef) < 0 else run + 1
        momentum = run / (run + 3)
        ahead = new + momentum * (new - coef)
        slope_ahead = new_slope + momentum * (new_slope - slope)
        coef, slope, steepness = new, new_slope, 0.97 * steepness
    return coef, slope

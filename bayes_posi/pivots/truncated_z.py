"""Intervals, p-values and median-unbiased estimates from the truncated normal pivot."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from bayes_posi.arrays import Floats
from bayes_posi.cores import one_blas_thread
from bayes_posi.events.rays import Ray, Stretches, padded
from bayes_posi.laws.normal import Sides, log_mass, two_sided

_FIRST_REACH = 12.0
_NEGLIGIBLE = -25.0  # the log share of a side's mass that may stay unexplored


def truncated_z_table(
    estimate: Floats,
    errors: Floats,
    stretches: Callable[[int, float], Stretches],
    alpha: float,
) -> pd.DataFrame:
    """`stretches(k, side)` says where the event holds as estimate k moves to that side.

    Distances count standard errors. A ray is explored until what lies beyond it cannot change the
    ends or the p-value.
    """
    columns = ["estimate", "lower", "upper", "p_value", "median_unbiased"]
    if not len(estimate):
        return pd.DataFrame(columns=columns, dtype=float)
    rays = [Ray(stretches(k, side)) for k in range(len(estimate)) for side in (-1.0, 1.0)]
    null, critical = estimate / errors, np.log(2 / alpha - 1)
    wanted = _FIRST_REACH + np.maximum(null[:, None] * [1, -1], 0.0)
    known = None
    while True:
        with one_blas_thread():
            reach = np.reshape(
                [ray.explore(far).reach for ray, far in zip(rays, wanted.flat, strict=True)],
                (-1, 2),
            )
        sides = Sides(*(ends.reshape(len(estimate), 2, -1) for ends in padded(rays)))
        if known is None or not np.array_equal(sides, known):
            known, excess = sides, sides.excess_at([critical, -critical, 0.0])
        short = np.zeros(reach.shape, dtype=bool)
        for value in (*np.clip(excess[:2], -1e40, 1e40), null):
            edge = np.where(np.isfinite(reach), reach, 0.0)
            beyond = log_mass(edge, np.full_like(edge, np.inf), value[:, None] * [-1, 1])
            short |= np.isfinite(reach) & (beyond > sides.log_masses(value) + _NEGLIGIBLE)
        if not short.any():
            break
        wanted = np.where(short, 4 * reach, reach)
    lower, upper, median = estimate - errors * excess
    p_value = two_sided(sides.log_odds(null))
    return pd.DataFrame(np.column_stack([estimate, lower, upper, p_value, median]), columns=columns)

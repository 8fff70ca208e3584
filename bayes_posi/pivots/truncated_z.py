"""Intervals, p-values and median-unbiased estimates from the truncated normal pivot."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi._support.progress import progress_bar
from bayes_posi._support.streams import say
from bayes_posi._support.threads import one_blas_thread
from bayes_posi.core.rays import Ray, Stretches, padded
from bayes_posi.laws.estimated_variance import Freedom, log_odds_of, pivot_p_value, t_quantile
from bayes_posi.laws.normal import Sides, log_mass

_ADVICE_SECONDS = 5.0
_NO_ROOM = (
    "The event leaves an estimate no room to move, so nothing can be inferred about it. If the "
    "event is your own, leave out of it any number that varies smoothly with the data, such "
    "as a fitted value. Otherwise the data hold an exact tie: change the selection a little."
)
_FIRST_REACH = 12.0
_NEGLIGIBLE = -25.0  # the log share of a side's mass that may stay unexplored


def truncated_z_table(
    estimate: Floats,
    errors: Floats,
    stretches: Callable[[int, float], Stretches],
    alpha: float,
    freedom: Freedom,
    progress: bool = False,
    advice: str = "",
) -> pd.DataFrame:
    """`stretches(k, side)` says where the event holds as estimate k moves to that side.

    Distances count standard errors. A ray is explored until what lies beyond it cannot change the
    ends or the p-value. With `progress`, a long run shows a bar, and then the `advice`.
    """
    columns = ["estimate", "lower", "upper", "p_value", "median_unbiased"]
    if not len(estimate):
        return pd.DataFrame(columns=columns, dtype=float)
    rays = [Ray(stretches(k, side)) for k in range(len(estimate)) for side in (-1.0, 1.0)]
    null, goals = estimate / errors, np.outer([1, -1, 0], t_quantile(freedom.each, alpha))
    wanted = _FIRST_REACH + np.maximum(null[:, None] * [1, -1], 0.0)
    known, watch = None, _Watch(advice) if progress else None
    while True:
        with one_blas_thread(), progress_bar("Following the event", len(rays), progress) as bar:
            for ray, far in zip(rays, wanted.flat, strict=True):
                while watch and ray.reach < far:
                    ray.explore(math.nextafter(ray.reach, math.inf))
                    watch.tick(bar)
                ray.explore(far)
                bar.update()
        reach = np.reshape([ray.reach for ray in rays], (-1, 2))
        sides = sides_of(rays)
        if known is None or not np.array_equal(sides, known):
            known, excess = sides, sides.excess_at(log_odds_of(goals))
        short = np.zeros(reach.shape, dtype=bool)
        for value in (*np.clip(excess[:2], -1e40, 1e40), null):
            edge = np.where(np.isfinite(reach), reach, 0.0)
            beyond = log_mass(edge, np.full_like(edge, np.inf), value[:, None] * [-1, 1])
            short |= np.isfinite(reach) & (beyond > sides.log_masses(value) + _NEGLIGIBLE)
        if not short.any():
            break
        wanted = np.where(short, 4 * reach, reach)
    lower, upper, median = estimate - errors * excess
    p_value = pivot_p_value(freedom.each, sides.log_odds(null))
    return pd.DataFrame(np.column_stack([estimate, lower, upper, p_value, median]), columns=columns)


def sides_of(rays: list[Ray]) -> Sides:
    """From each estimate's ray downward, and then its ray upward."""
    sides = Sides(*(ends.reshape(len(rays) // 2, 2, -1) for ends in padded(rays)))
    if not (sides.far > sides.near).any(axis=(1, 2)).all():
        raise InputError(_NO_ROOM)
    return sides


class _Watch:
    """Keeps a bar alive during one long ray, and gives the advice once."""

    def __init__(self, advice: str) -> None:
        self._advice, self._start = advice, time.monotonic()

    def tick(self, bar: Any) -> None:
        bar.miniters = 0  # tqdm would wait for a whole ray
        bar.update(0)
        if self._advice and time.monotonic() - self._start >= _ADVICE_SECONDS:
            bar.clear()
            say(f"Note: {self._advice}")
            self._advice = ""

"""A small, well-conditioned lasso followed along many rays at once.

It takes the steps of `SolvedLasso.follow`, but on the Gram matrix, so one step serves all rays.
"""

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.design.matrix import column_lengths, dense
from bayes_posi.solvers.homotopy import AT_REST, SolvedLasso

_MOST_COLUMNS = 40
_WORST_CONDITION = 100.0  # the Gram matrix squares it


@np.errstate(divide="ignore", invalid="ignore")
def follow_all(lasso: SolvedLasso, directions: Floats) -> tuple[Floats, Floats] | None:
    """The pieces' far ends over (ray, piece), and their signs, with 0 for an inactive column.

    Every column must be active at the start. None if the problem is too large or ill-conditioned.
    """
    lengths, (count, size) = column_lengths(lasso.X), directions.shape
    X, penalties = dense(lasso.X) / lengths, lasso.penalties / lengths
    if size > _MOST_COLUMNS or np.linalg.cond(X) > _WORST_CONDITION:
        return None
    gram, rest = X.T @ X, AT_REST * np.linalg.norm(directions, axis=1, keepdims=True)
    scores = np.stack(np.broadcast_arrays(lasso.y @ X, directions @ X), axis=2)
    signs, start = np.tile(lasso.signs, (count, 1)), np.zeros(count)
    ends: list[Floats] = []
    patterns: list[Floats] = []
    for _ in range(50 * size):
        rays = np.flatnonzero(np.isfinite(start))
        if not len(rays):
            return np.transpose(ends), np.stack(patterns, axis=1)
        now, free = signs[rays], scores[rays]
        active = now != 0
        free[..., 0] -= penalties * now
        grams = np.where(active[..., None] & active[:, None], gram, np.eye(size))
        coef = np.linalg.solve(grams, free * active[..., None])
        correlation, drift = np.moveaxis(free - gram @ coef, 2, 0)
        room = np.where(active, now * coef[..., 0], penalties - np.sign(drift) * correlation)
        speed = np.where(active, -now * coef[..., 1], np.abs(drift))
        times = np.where((speed > rest[rays]) & (penalties > 0), room / speed, np.inf)
        times, rows = np.maximum(times, start[rays, None]), np.arange(len(rays))
        changing = times.argmin(axis=1)
        start[rays] = times[rows, changing]
        ends.append(start.copy())
        patterns.append(signs.copy())
        signs[rays, changing] = np.where(active, 0.0, np.sign(drift))[rows, changing]
    return None

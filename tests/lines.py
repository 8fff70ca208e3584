"""A selection's sets along its rows' lines, against a rerun of its algorithm."""

import numpy as np

from bayes_posi.core.rays import Ray
from bayes_posi.core.selection import any_problem_of


def disagreements(selection, direction, holds, reach=15.0, points=60):
    """How often `holds(t)` is not the event, t standard errors along this whitened direction.

    It is tried on a grid, and just to either side of every boundary.
    """
    span, wrong = any_problem_of(selection).as_seen.span, 0
    rays = span.holds_along(np.array([-direction, direction]), "active_set")
    for side, stretches in zip((-1, 1), rays, strict=True):
        intervals = np.array(Ray(stretches).explore(reach).intervals)
        edges = intervals[(intervals > 0) & (intervals < reach)]
        for t in np.r_[np.linspace(0.013, reach, points), edges - 1e-6, edges + 1e-6]:
            inside = ((intervals[:, 0] <= t) & (t < intervals[:, 1])).any()
            wrong += inside != holds(side * t)
    return wrong

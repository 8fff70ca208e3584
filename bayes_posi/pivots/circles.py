"""Where a point that goes round a circle meets a hyperplane."""

from typing import Any

import numpy as np

from bayes_posi._support.arrays import Floats


@np.errstate(all="ignore")
def half_angle_tangents(slack: Floats, outward: Floats, sideways: Floats) -> Floats:
    """tan(a / 2) at both roots of slack + outward * (cos a - 1) + sideways * sin a; NaN if none.

    The roots lie along a new first axis, in the forms that stay exact when the slack is tiny.
    """
    curvature = slack - 2 * outward
    larger = -(sideways + np.copysign(np.sqrt(sideways**2 - curvature * slack), sideways))
    return np.array([slack / larger, larger / curvature])


@np.errstate(all="ignore")
def hit_cotangents(value: Any, speed: Any, limit: Any) -> Any:
    """cot(t / 2) at the first t with value cos t + speed sin t = limit; not positive past pi.

    The arrays may be NumPy's or JAX's.
    """
    xp = value.__array_namespace__()
    gap, other, outward = xp.maximum(limit - value, 1e-300), limit + value, speed > 0
    discriminant = speed**2 - gap * other
    root = xp.sqrt(xp.maximum(discriminant, 0.0))
    # Two forms of one root, so that the boundary just left, with gap 0, does not give 0 / 0.
    found = xp.where(outward, speed + root, other) / xp.where(outward, gap, speed - root)
    return xp.where(discriminant > 0, found, 0.0)

"""Where a point that goes round a circle meets a hyperplane."""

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

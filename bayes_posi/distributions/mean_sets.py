"""The confidence set for the mean of y, from whose boundary the plug-in means are drawn."""

import numpy as np
from scipy.special import chdtri

from bayes_posi.arrays import Floats
from bayes_posi.selection.selection import Selection


def selected_set_boundary(
    selection: Selection, alpha: float, count: int, rng: np.random.Generator
) -> Floats:
    """Uniform draws from the sphere that bounds the 1 - alpha/2 set in the selected span.

    Each row holds a mean's coordinates on the event's orthonormal basis.
    """
    event = selection._event
    size = len(event.active)
    directions = rng.standard_normal((count, size))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    radius = selection.sigma * np.sqrt(chdtri(size, alpha / 2))
    return event.design.y @ event.basis + radius * directions

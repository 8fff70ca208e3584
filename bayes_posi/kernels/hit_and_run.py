"""Hit-and-run along fixed directions, for a normal law of unit variance cut to a polyhedron.

A step draws from the law on a chord, so a thin polyhedron costs no more than a wide one, where
exact Hamiltonian Monte Carlo would reflect hundreds of times. Points are rows.
"""

import numpy as np
from scipy import linalg
from scipy.special import log_ndtr, ndtri_exp

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi.core.polyhedra import Inequalities

_ROUNDING = 1e-12
_BATCH_ENTRIES = 2**17  # so that a batch stays in the processor's cache
_NARROWEST = 1e-6
_FREE_SLACK = 2.0  # the normal density confines a point about as a constraint this far away does


def sweep(
    points: Floats,
    means: Floats,
    inequalities: Inequalities,
    directions: Floats,
    rng: np.random.Generator,
) -> Floats:
    """A Gibbs step along each of the unit `directions`, and then back, which is reversible."""
    normals, bounds = inequalities
    noise, slack = points - means, bounds[:, None] - normals @ points.T
    work = np.empty_like(slack)
    for direction in (*directions, *directions[-2::-1]):
        rates, position = (normals @ direction)[:, None], noise @ direction
        np.divide(rates, np.maximum(slack, 1e-300, out=work), out=work)
        back, forth = 1 / work.min(axis=0, initial=-1e-100), 1 / work.max(axis=0, initial=1e-100)
        step = _draw_between(position + back, position + forth, rng) - position
        noise += step[:, None] * direction
        slack -= np.multiply(rates, step, out=work)
    return means + noise


def first_crossed(points: Floats, proposals: Floats, inequalities: Inequalities) -> Ints:
    """The constraint that each point breaks first on the way to its proposal, or -1 for none."""
    normals, bounds = inequalities
    limits = bounds + _ROUNDING * np.abs(proposals).max()
    batches = np.array_split(normals, 1 + len(normals) * len(points) // _BATCH_ENTRIES)
    highest = np.concatenate([(batch @ proposals.T).max(axis=1) for batch in batches])
    if not len(broken := np.flatnonzero(highest > limits)):
        return np.full(len(points), -1)
    before, after = (limits[broken] - part @ normals[broken].T for part in (points, proposals))
    overshoot = -after / np.maximum(before, _ROUNDING)
    return np.where(overshoot.max(axis=1) > 0, broken[overshoot.argmax(axis=1)], -1)


def fitted_directions(points: Floats, inequalities: Inequalities) -> Floats:
    """Directions in which chains move far, from `points` that share their means in pairs.

    The principal axes suit a long, thin polyhedron. The edges of the tightest constraints suit a
    law that is pressed into a corner, by a mean far outside.
    """
    (normals, bounds), size = inequalities, points.shape[1]
    differences = points[::2] - points[1::2]
    variances, axes = np.linalg.eigh(differences.T @ differences / len(points))
    slack = np.maximum(bounds - normals @ points.mean(axis=0), _NARROWEST)
    faces = np.vstack([normals / slack[:, None], np.eye(size) / _FREE_SLACK])
    rounded = faces @ axes * np.sqrt(np.maximum(variances, _NARROWEST**2))
    edges = np.linalg.inv(faces[linalg.qr(rounded.T, mode="r", pivoting=True)[1][:size]])
    return np.vstack([axes.T, (edges / np.linalg.norm(edges, axis=0)).T])


def _draw_between(lower: Floats, upper: Floats, rng: np.random.Generator) -> Floats:
    """Z given lower < Z < upper, worked out in the lower tail, where logs keep their digits."""
    side = np.where(lower > -upper, -1.0, 1.0)
    low, high = np.minimum(side * lower, side * upper), np.maximum(side * lower, side * upper)
    log_high = log_ndtr(high)
    log_share = np.log1p(rng.random(len(low)) * np.expm1(log_ndtr(low) - log_high))
    return side * np.clip(ndtri_exp(log_high + log_share), low, high)

"""From a shape's name to the region of that shape."""

from collections.abc import Callable
from typing import Any

from bayes_posi._support.arrays import Floats
from bayes_posi._support.errors import InputError
from bayes_posi.laws.estimated_variance import Freedom
from bayes_posi.regions.contours import contour_set, interval_set
from bayes_posi.regions.deviations import Deviations, Use
from bayes_posi.regions.ellipsoids import ellipsoid_set
from bayes_posi.regions.region import Ball, Region, lengths, norm_of, refuse_flat

_FITTED_SHAPES = ("ellipsoid", "hpd")
_DRAWS_PER_AXIS = 20


def check_shape(shape: str) -> None:
    if shape not in (*_FITTED_SHAPES, "exact"):
        norm_of(shape)


def make_region(
    draws: Callable[[Floats, Use], Deviations],
    estimate: Floats,
    matrix: Floats,
    names: list[str],
    alpha: float,
    shape: Any,
    freedom: Freedom | None = None,
) -> Region:
    """The set for `matrix` times the coefficients. The `draws` take the covariance as known."""
    fitted = isinstance(shape, str) and shape in _FITTED_SHAPES
    deviations = draws(estimate, "fitted" if fitted else "ball").along(matrix)
    if freedom is not None:
        deviations = deviations.stretched(
            (freedom.of_ellipsoid if fitted else freedom.of_ball)(matrix)
        )
    center = matrix @ estimate
    if not fitted:
        norm = norm_of(shape)
        radius, mcse = deviations.level(lengths(deviations.values, norm))
        return Ball(names, center, alpha, f"l{norm:g}", norm, radius, mcse)

    points = deviations.points
    if len(points) < _DRAWS_PER_AXIS * (len(names) + 4):
        raise InputError(f"{len(points)} draws are too few to fit a shape. Raise plugins or draws.")
    refuse_flat(points, shape)
    if shape == "hpd" and len(names) <= 2:
        return (interval_set, contour_set)[len(names) - 1](names, center, alpha, deviations)
    return ellipsoid_set(names, center, alpha, shape, deviations)

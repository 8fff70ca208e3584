"""Highest-density regions in one and two dimensions, from ArviZ's density estimates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from contourpy import contour_generator
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial.distance import pdist

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi.regions.deviations import Deviations
from bayes_posi.regions.ellipsoids import whitening
from bayes_posi.regions.region import Region
from bayes_posi.sampling.arviz_bridge import density_on_grid, highest_density_intervals

_GRID = 96
_BISECTIONS = 14
_TOO_FEW = "There are too few draws to follow a contour at this alpha. Raise plugins or draws."


@dataclass(frozen=True, eq=False, repr=False)
class Intervals(Region):
    """A union of intervals: `intervals` has one row of ends for each, in order."""

    intervals: Floats

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diff(self.intervals).sum()))

    @property
    def diameter(self) -> float:
        return float(np.ptp(self.intervals))

    def _contains(self, points: Floats) -> Bools:
        return _within(points, self.intervals)

    def _outlines(self, axes: list[int]) -> list[Floats]:
        return list(self.intervals[..., None])


def interval_set(
    names: list[str], estimate: Floats, alpha: float, deviations: Deviations
) -> Intervals:
    """ArviZ's intervals on half the draws, at the probability that covers the other half."""
    points, held_out = deviations.halves()
    low, high, ends = 0.0, 1.0, None
    for _ in range(_BISECTIONS):
        prob = (low + high) / 2
        tried = highest_density_intervals(points[:, 0], prob)
        if held_out.level(1.0 * ~_within(held_out.points, tried))[0] == 0:
            high, ends = prob, tried
        else:
            low = prob
    if ends is None:
        raise InputError(_TOO_FEW)
    reflected = np.sort(estimate - ends, axis=None).reshape(-1, 2)
    return Intervals(names, estimate - points.mean(axis=0), alpha, "hpd", reflected)


def _within(points: Floats, intervals: Floats) -> Bools:
    return np.asarray(((intervals[:, 0] <= points) & (points <= intervals[:, 1])).any(axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class Contour(Region):
    """The points `center - _root @ u` at which `_density(u)` reaches `_level`."""

    _root: Floats
    _density: RegularGridInterpolator
    _level: float

    @property
    def log_volume(self) -> float:
        # A hole runs the other way round, so its area counts against the rest.
        twice = sum(np.linalg.det(np.stack([c[:-1], c[1:]], axis=1)).sum() for c in self._curves)
        return float(np.log(abs(twice) / 2) + np.linalg.slogdet(self._root)[1])

    @property
    def diameter(self) -> float:
        return float(pdist(np.vstack(self._curves) @ self._root.T).max())

    @cached_property
    def _curves(self) -> list[Floats]:
        across, up = self._density.grid
        generator = contour_generator(across, up, self._density.values.T)
        return [np.asarray(curve) for curve in generator.lines(self._level)]

    def _contains(self, points: Floats) -> Bools:
        return self._density(np.linalg.solve(self._root, (self.center - points).T).T) >= self._level

    def _outlines(self, axes: list[int]) -> list[Floats]:
        return [(self.center - curve @ self._root.T)[:, axes] for curve in self._curves]


def contour_set(
    names: list[str], estimate: Floats, alpha: float, deviations: Deviations
) -> Contour:
    points, held_out = deviations.halves()
    mean, root = whitening(points)
    values, *axes = density_on_grid(np.linalg.solve(root, (points - mean).T).T, _GRID)
    # A rim of zeros closes every contour.
    axes = [np.pad(axis, 1, mode="reflect", reflect_type="odd") for axis in axes]
    density = RegularGridInterpolator(axes, np.pad(values, 1), bounds_error=False, fill_value=0.0)
    level = -held_out.level(-density(np.linalg.solve(root, (held_out.points - mean).T).T))[0]
    if not level > 0:
        raise InputError(_TOO_FEW)
    return Contour(names, estimate - mean, alpha, "hpd", root, density, level)

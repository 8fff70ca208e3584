"""Joint confidence sets."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_posi._support import checks
from bayes_posi._support.arrays import Bools, Floats
from bayes_posi._support.errors import InputError
from bayes_posi.design.containers import is_unlabelled

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Region(ABC):
    """A joint confidence set, made by `Result.region`, in the original units.

    Attributes:
        names: The feature or contrast on each axis.
        center: The estimate, for a ball; for a fitted shape, the estimate less its mean error.
        alpha: One minus the nominal coverage.
        shape: The shape's name, such as "l2".
    """

    names: list[str]
    center: Floats
    alpha: float
    shape: str

    @property
    @abstractmethod
    def log_volume(self) -> float:
        """The natural log of the volume, which stays finite in many dimensions."""

    @property
    @abstractmethod
    def diameter(self) -> float:
        """The greatest Euclidean distance between two points of the set."""

    @property
    def radius(self) -> float:
        """A ball's radius, in its own norm; for any other shape, half the diameter."""
        return self.diameter / 2

    @property
    def volume(self) -> float:
        """On one axis the length, and on two the area."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_volume))

    def contains(self, point: Any) -> bool | Bools:
        """Whether a point is in the set; for rows of points, one answer each.

        A mapping or a pandas object with the axes' names is matched by name.
        """
        points = self._points(point)
        inside = self._contains(points.reshape(-1, len(self.names))).reshape(points.shape[:-1])
        return bool(inside) if inside.ndim == 0 else inside

    def _points(self, point: Any) -> Floats:
        if isinstance(point, Mapping):
            point = pd.Series({str(name): value for name, value in point.items()})
        labels = point.axes[-1] if isinstance(point, pd.Series | pd.DataFrame) else None
        if labels is not None and not is_unlabelled(labels):
            labels = labels.map(str)
            missing = [name for name in self.names if name not in labels]
            if missing:
                raise InputError(f"The point has no value for {checks.listing(missing)}. Add it.")
            point = point.set_axis(labels, axis=point.ndim - 1)[self.names]
        points = np.atleast_1d(checks.finite_array("The point", point))
        if points.shape[-1] != len(self.names):
            raise InputError(
                f"A point needs one value for each of {checks.listing(self.names)}; "
                f"got shape {points.shape}."
            )
        return points

    def plot(self, features: Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the set, or its shadow on two of its axes: `features`, by default the first two."""
        from bayes_posi.reports.plots import region_plot

        wanted = [features] if isinstance(features, str) else features
        names = self.names[:2] if wanted is None else [str(name) for name in wanted]
        if len(set(names)) != min(2, len(self.names)) or not set(names) <= set(self.names):
            raise InputError(
                f"features must be two of {checks.listing(self.names)}; got {features!r}."
            )
        axes = [self.names.index(name) for name in names]
        title = f"{100 * (1 - self.alpha):g}% {self.shape} region"
        if len(self.names) > 2:
            title += f", projected from {len(self.names)} dimensions"
        return region_plot(self._outlines(axes), self.center[axes], names, title, ax)

    def __repr__(self) -> str:
        return (
            f"{100 * (1 - self.alpha):g}% {self.shape} region for {checks.listing(self.names)}: "
            f"{self._size()}"
        )

    def _size(self) -> str:
        return f"volume {self.volume:.4g}, diameter {self.diameter:.4g}"

    @abstractmethod
    def _contains(self, points: Floats) -> Bools: ...

    @abstractmethod
    def _outlines(self, axes: list[int]) -> list[Floats]:
        """The shadow on these axes: closed curves on two axes, pairs of ends on one."""


@dataclass(frozen=True, eq=False, repr=False)
class Ball(Region):
    """The points within `radius` of the centre in the l-`norm` norm.

    `radius_mcse` is the Monte Carlo standard error of the radius.
    """

    norm: float
    _radius: float
    radius_mcse: float

    @property
    def radius(self) -> float:
        return self._radius

    @property
    def log_volume(self) -> float:
        size = len(self.names)
        if not self.radius:  # the lasso's bootstrap can put every draw at 0
            return -math.inf
        side = math.log(2 * self.radius) + math.lgamma(1 + 1 / self.norm)
        return size * side - math.lgamma(1 + size / self.norm)

    @property
    def diameter(self) -> float:
        return 2 * self.radius * len(self.names) ** max(0.0, 0.5 - 1 / self.norm)

    def _contains(self, points: Floats) -> Bools:
        return lengths((points - self.center).T, self.norm) <= self.radius

    def _outlines(self, axes: list[int]) -> list[Floats]:
        rays = unit_rays(len(axes))
        return [self.center[axes] + self.radius * (rays / lengths(rays, self.norm)).T]

    def _size(self) -> str:
        return f"radius {self.radius:.4g} (Monte Carlo error {self.radius_mcse:.2g})"


def log_unit_ball(size: int) -> float:
    return size / 2 * math.log(math.pi) - math.lgamma(size / 2 + 1)


def refuse_flat(columns: Floats, shape: str) -> None:
    units = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    if np.linalg.matrix_rank(units, rtol=1e-9) < columns.shape[1]:
        raise InputError(
            f'The axes are linearly dependent, so shape="{shape}" would be flat. Drop those '
            'that the others determine, or use shape="l2".'
        )


def unit_rays(dimension: int) -> Floats:
    """Columns that go once round the unit circle, or point both ways along a line."""
    angles = np.linspace(0, 2 * np.pi, 401)
    return np.array([[-1.0, 1.0]] if dimension == 1 else [np.cos(angles), np.sin(angles)])


def lengths(vectors: Floats, norm: float) -> Floats:
    """Norms along the first axis, scaled so that a high power cannot overflow."""
    largest = np.abs(vectors).max(axis=0)
    return largest * np.linalg.norm(vectors / np.where(largest > 0, largest, 1), ord=norm, axis=0)


def norm_of(shape: Any) -> float:
    """The delta of "l<delta>", or of a bare number."""
    try:
        norm = float(shape.removeprefix("l") if isinstance(shape, str) else shape)
    except (TypeError, ValueError):
        norm = math.nan
    if not norm >= 1:
        raise InputError(
            'shape must be "ellipsoid", "hpd", "exact", "l1", "l2", "linf", or "l" and any other '
            f"number of at least 1; got {shape!r}."
        )
    return norm

"""Draws of the estimate's error, and the intervals and levels that are read from them."""

from typing import Any, Literal, NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats
from bayes_posi.laws.estimated_variance import JointFreedom, quantile_gaps
from bayes_posi.sampling.draws import Quantiles, pooled_quantiles, rank_of

INTERVAL_COLUMNS = ["estimate", "lower", "upper", "p_value", "mcse_lower", "mcse_upper"]
Use = Literal["intervals", "ball", "fitted"]

_TOP_GROUPS = 5


class Deviations(NamedTuple):
    """Draws of the estimate less its target. A set for the target is the estimate minus a set here.

    Attributes:
        values: They run over (axis, group, unit, draw). Units are independent. A set must hold
            for every group; most methods have just one.
        error_rate: The share of a group that a set may leave out.
    """

    values: Floats
    error_rate: float

    def along(self, matrix: Any) -> "Deviations":
        """The deviations of `matrix` times the estimate. It may be sparse."""
        moved = matrix @ self.values.reshape(len(self.values), -1)
        return self._replace(values=moved.reshape(-1, *self.values.shape[1:]))

    def stretched(self, freedom: JointFreedom) -> "Deviations":
        """Spread out about each group's mean, to allow for a covariance that was estimated."""
        means = self.values.mean(axis=(2, 3), keepdims=True)
        return self._replace(
            values=means + freedom.stretch(self.error_rate) * (self.values - means)
        )

    def halves(self) -> tuple[Floats, "Deviations"]:
        """Rows of points to fit a shape to, and independent draws to set its size by."""
        half = self.values.shape[2] // 2
        points = self.values[:, :, :half].reshape(len(self.values), -1).T
        return points, self._replace(values=self.values[:, :, half:])

    def level(self, scores: Floats) -> tuple[float, float]:
        """The score that only `error_rate` of the draws exceed, and its Monte Carlo error."""
        grouped = scores.reshape(1, *self.values.shape[1:])
        value, mcse = worst_quantiles(grouped, [1 - self.error_rate])
        return value.item(), mcse.item()

    def least_p_value(self, alpha: float) -> float:
        """What `interval_table` gives when no draw is as extreme as the estimate."""
        return 2 * alpha / self.error_rate / (self.values[0, 0].size + 1)

    @property
    def points(self) -> Floats:
        return self.values.reshape(len(self.values), -1).T


def worst_quantiles(values: Floats, levels: list[float]) -> Quantiles:
    """The most extreme of the groups' quantiles, as (level, axis) arrays."""
    axes, groups = values.shape[:2]
    found = pooled_quantiles(values.reshape(axes * groups, *values.shape[2:]), levels)
    value, mcse = (part.reshape(len(levels), axes, groups) for part in found)
    outward = np.where(np.array(levels) < 0.5, -1.0, 1.0)[:, None, None]
    order = np.argsort(-outward * value, axis=2)[..., : _TOP_GROUPS + 1]
    top, error = (np.take_along_axis(part, order, 2) for part in (value, mcse))
    if groups == 1:
        return Quantiles(top[..., 0], error[..., 0])
    # A maximum is near Gumbel's law, whose scale is the mean excess of the few largest values.
    scale = np.abs(top[..., :-1] - top[..., -1:]).mean(axis=2)
    return Quantiles(top[..., 0], np.maximum(np.pi / np.sqrt(6) * scale, error[..., 0]))


def interval_table(
    estimate: Floats, deviations: Deviations, alpha: float, freedom: Floats | None = None
) -> Floats:
    """The `INTERVAL_COLUMNS`. The deviations' upper quantile sets the lower end.

    With an estimated covariance, each quantile moves out as far as t's lies from the normal's.
    """
    levels = [1 - deviations.error_rate / 2, deviations.error_rate / 2]
    quantiles, mcse = worst_quantiles(deviations.values, levels)
    pooled = deviations.values.reshape(*deviations.values.shape[:2], -1)
    if freedom is not None and np.isfinite(freedom).all():
        gaps = quantile_gaps(freedom, pooled.shape[2])[:, None]
        pooled = np.sort(pooled) + pooled.std(axis=2, keepdims=True) * gaps
        high, low = pooled[..., rank_of(np.array(levels), pooled.shape[2])].T
        quantiles = np.array([high.max(axis=0), low.min(axis=0)])
    lower, upper = estimate - quantiles
    # An end touches 0 when its quantile is the estimate itself.
    above = np.count_nonzero(pooled >= estimate[:, None, None], axis=2)
    below = np.count_nonzero(pooled <= estimate[:, None, None], axis=2)
    beyond = np.minimum(above.max(axis=1), below.max(axis=1))
    p_value = np.minimum((beyond + 1) * deviations.least_p_value(alpha), 1.0)
    return np.column_stack([estimate, lower, upper, p_value, *mcse])

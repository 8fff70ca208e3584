"""A confidence distribution, from which joint regions are read. It is worked out on first use."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from bayes_posi._support.arrays import Floats
from bayes_posi.regions.deviations import Deviations

SCORES = np.r_[-8.0, -6.0, np.linspace(-4.5, 4.5, 19), 6.0, 8.0]

_FEWEST_DRAWS = 2**15
_TAIL_DRAWS = 400
_MOST_ENTRIES = 2**24


@dataclass(frozen=True, eq=False)
class ConfidenceSample:
    """Along each of some axes, an exact pivot maps a normal score to a confidence bound.

    At the true coefficients the axes' scores are standard normal, and nearly independent. So
    independent scores, mapped to their bounds, are draws of where the coefficients may be.

    Attributes:
        bounds: From `SCORES` to the axes, as columns, and the bounds by (score, axis).
        matrix: From coefficients to the result's rows.
        freedom: Only in a file of format 2, whose scores may be Student's t.
    """

    kind: ClassVar[str] = "confidence"
    variable: ClassVar[str] = ""  # there are no chains

    bounds: Callable[[Floats], tuple[Floats, Floats]]
    matrix: Floats
    error_rate: float
    freedom: float | None = None

    def deviations(self, estimate: Floats, use: str = "intervals") -> Deviations:
        return Deviations((estimate[:, None] - self._draws)[:, None, :, None], self.error_rate)

    def comparable_chains(self) -> Floats:
        return self._draws.T[None]

    def groups(self) -> dict[str, dict[str, np.ndarray]]:
        axes, bounds = self._table
        return {"constant_data": {"axes": axes.copy(), "bounds": bounds.copy()}}

    def facts(self) -> dict[str, Any]:
        return {"error_rate": self.error_rate, "freedom": self.freedom}

    @classmethod
    def restore(cls, groups: Mapping[str, Any], facts: Mapping[str, Any]) -> Self:
        axes, bounds = (groups["constant_data"][name] for name in ("axes", "bounds"))
        stored = partial(_stored, axes, bounds)
        return cls(stored, np.eye(len(axes)), facts["error_rate"], facts["freedom"])

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        axes, bounds = self.bounds(SCORES)
        return self.matrix @ axes, bounds

    @cached_property
    def _draws(self) -> Floats:
        axes, bounds = self._table
        size, rng = bounds.shape[1], np.random.default_rng(0)
        count = max(_FEWEST_DRAWS, min(int(_TAIL_DRAWS / self.error_rate), _MOST_ENTRIES // size))
        scores = rng.standard_normal((size, count))
        if self.freedom:
            scores /= np.sqrt(rng.chisquare(self.freedom, count) / self.freedom)
        return axes @ np.array([*map(_widened, bounds.T, scores)])


def _widened(bounds: Floats, scores: Floats) -> Floats:
    """The bound at each score, or half the way to that at twice the score if this is farther.

    That changes nothing for a normal law. A skewed one has a long tail towards the values at which
    selection is rare, and a shape fitted to its bulk misses those when many features have them.
    """
    bound = make_interp_spline(SCORES, bounds, k=1)
    middle = bound(0.0)
    reach = np.maximum(np.abs(bound(scores) - middle), np.abs(bound(2 * scores) - middle) / 2)
    return middle + np.sign(scores) * reach


def _stored(axes: Floats, bounds: Floats, scores: Floats) -> tuple[Floats, Floats]:
    return axes, bounds

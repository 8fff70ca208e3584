"""The event that the group lasso selects some groups, as conditions on the estimate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SmallGroupLasso:
    """The group lasso on the selected groups alone, with all that is unpenalized profiled out.

    Its coefficients b are in coordinates where a group's penalty is a multiple of its length. With
    the penalty's `gradient` at them, `penalties_g * b_g / |b_g|`, they satisfy

        metric @ estimate = b + inverse(curvature) @ gradient.

    So any b with no group at zero comes from just one estimate. The other groups stay out while
    each one's part of `offsets + loadings @ gradient` is no longer than 1.

    Attributes:
        labels: The group of each entry of b. They count from 0, and never fall.
        coef: b, as it was observed.
        rivals: As `labels`, for the entries of `offsets`.
        residual_loadings: If the whole response moves, they take it to the `offsets`.
        floors: For a sampler, a length that each group's b must exceed, if that is more than 0.
    """

    metric: Floats
    curvature: Floats
    labels: Ints
    penalties: Floats
    coef: Floats
    rivals: Ints
    offsets: Floats
    loadings: Floats
    residual_loadings: Floats | None = None
    floors: Floats | None = None

    @cached_property
    def members(self) -> list[slice]:
        """Each group's entries of b."""
        return _runs(self.labels)

    @cached_property
    def rival_members(self) -> list[slice]:
        return _runs(self.rivals)

    @cached_property
    def lengths(self) -> Floats:
        return np.sqrt(np.bincount(self.labels, self.coef**2))

    @cached_property
    def directions(self) -> Floats:
        return self.coef / self.lengths[self.labels]

    @cached_property
    def shrinkage(self) -> Floats:
        """From the `directions` to what the estimate has beyond b."""
        return np.linalg.inv(self.curvature) * self.penalties[self.labels]

    @cached_property
    def features(self) -> list[Ints]:
        """Each group's entries of the estimate."""
        return [np.flatnonzero(self.metric[rows].any(axis=0)) for rows in self.members]

    def standing(self, estimate: Floats, root: Floats) -> tuple[Floats, Floats]:
        """In standard errors: each group's length, and how far that can fall before it is out."""
        found = np.empty((2, len(self.members)))
        for group, rows in enumerate(self.members):
            own = linalg.rq(self.metric[rows] @ root, mode="economic")[0]
            both = np.column_stack([self.metric[rows] @ estimate, self.coef[rows]])
            found[:, group] = np.linalg.norm(np.linalg.solve(own, both), axis=0)
        return found[0], found[1] * (1 if self.floors is None else 1 - self.floors / self.lengths)


def _runs(labels: Ints) -> list[slice]:
    ends = np.cumsum(np.bincount(labels)).tolist()
    return [slice(start, end) for start, end in zip([0, *ends], ends, strict=False)]

"""All that a method needs to know of a selection."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi.core.conditioning import Conditioning, Section
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.statistic import Statistic
from bayes_posi.core.target import Target
from bayes_posi.design.design_freedom import DesignFreedom
from bayes_posi.laws.estimated_variance import Freedom


@dataclass(frozen=True, eq=False)
class Problem:
    """Infer `target` from `statistic`, given that it fell in the event of `conditioning`.

    After a `holdback` it is the statistic plus that noise which fell in the event. There is a
    `design_freedom` if a sandwich estimated the covariance.
    """

    statistic: Statistic
    conditioning: Conditioning
    target: Target
    holdback: Holdback | None = None
    design_freedom: DesignFreedom | None = None

    @property
    def estimate(self) -> Floats:
        return self.target.of(self.statistic.centred)

    @property
    def coordinates(self) -> Floats:
        """The statistic on the target's basis."""
        return self.statistic.centred @ self.target.basis

    @cached_property
    def root(self) -> Floats:
        """An upper triangular root of the estimate's covariance, ignoring the selection."""
        if self.statistic.factor is None or not self.target.names:
            return self.statistic.sigma * self.target.inverse
        return linalg.rq(self.target.functions @ self.statistic.factor, mode="economic")[0]

    @property
    def standard_errors(self) -> Floats:
        return np.linalg.norm(self.root, axis=1)

    def freedom(self, matrix: Floats | None = None) -> Freedom:
        """That of the covariance of `matrix` times the estimate; infinite if it is known."""
        if (design := self.design_freedom) is not None:
            if matrix is not None and not np.array_equal(matrix, np.eye(len(self.root))):
                design = design.along(matrix)
            return Freedom(design.each, design)
        size = len(self.target.names if matrix is None else matrix)
        return Freedom(np.full(size, self.statistic.freedom or np.inf), one_variance=True)

    @property
    def is_section(self) -> bool:
        return isinstance(self.conditioning, Section)

    @property
    def as_seen(self) -> "Problem":
        """The problem as the selector saw it, with any noise that was added."""
        if self.holdback is None:
            return self
        noisy = replace(self.statistic, centred=self.statistic.centred + self.holdback.noise)
        return replace(self, statistic=noisy, holdback=None)

    def section(self) -> "Problem":
        """The problem in which only the estimate moves, and the rest is held as it was observed.

        Its statistic is the estimate, whitened: one entry a coefficient, each with the variance
        sigma^2. So code for independent noise of one variance serves any covariance.
        """
        statistic, target, size = self.statistic, self.target, len(self.target.names)
        whitening = statistic.sigma * np.linalg.inv(self.root)
        matrix = target.basis @ (target.triangle @ self.root) / statistic.sigma
        seen, holdback = self.as_seen, self.holdback
        origin = seen.statistic.value - target.basis @ seen.coordinates
        if holdback is not None:
            holdback = replace(holdback, noise=whitening @ target.of(holdback.noise))
        whitened = whitening @ self.estimate
        return Problem(
            replace(statistic, centred=whitened, factor=None, intercept=False, level=0.0),
            Section(self.conditioning, origin, matrix),
            replace(target, basis=np.eye(size), triangle=whitening),
            holdback,
            self.design_freedom,
        )

"""The part of the estimate that is independent of all that a noisy selection saw."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from bayes_posi._support.arrays import Floats
from bayes_posi.core.holdback import Holdback
from bayes_posi.core.problem import Problem
from bayes_posi.pivots.selected_span import SelectedSpan


@dataclass(frozen=True, eq=False)
class HeldOut:
    """A normal estimate of the target, with an upper triangular `root` of its covariance."""

    estimate: Floats
    root: Floats

    @classmethod
    def of(cls, problem: Problem, holdback: Holdback) -> "HeldOut":
        """Take off as much of the noise as leaves no correlation with the estimate plus the noise.

        For noise with gamma^2 times the estimate's covariance, that is the noise over gamma^2.
        """
        root = problem.root
        if not root.size:
            return cls(problem.estimate, root)
        gain = root @ np.linalg.solve(holdback.noise_root, root).T
        normals = np.linalg.solve(holdback.noise_root, problem.target.of(holdback.noise))
        wider = linalg.rq(np.hstack([root, gain]), mode="economic")[0]
        return cls(problem.estimate - gain @ normals, wider)

    def bounds(self, scores: Floats) -> tuple[Floats, Floats]:
        """Independent axes, and the confidence bounds along them, as in `CarvedPivot.bounds`."""
        return self.root, np.linalg.solve(self.root, self.estimate) + scores[:, None]

    @property
    def span(self) -> SelectedSpan:
        """The span for exact regions. Nothing is left to condition on, so nothing is penalized."""
        triangle, size = np.linalg.inv(self.root), len(self.root)
        free = np.zeros(size), np.ones(size), np.zeros(0), np.zeros((0, size))
        return SelectedSpan(triangle, triangle @ self.estimate, *free)

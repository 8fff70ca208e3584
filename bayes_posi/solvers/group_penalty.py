"""The group lasso's penalty, and its exact minimum against a quadratic.

The search is over the groups' lengths, not their coefficients. Given the lengths r, the optimality
conditions are linear in the subgradient u: (H diag(r) + diag(penalties)) u = scores, and the
coefficients are r u. The lengths minimize a smooth convex function on r >= 0, whose gradient is
penalty (1 - |u|^2) / 2 for each group. So Newton's method finds them, and a zero is exact.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dgetrf, dgetrs, dpotrf, dpotrs, dtrtrs
from scipy.optimize import nnls

from bayes_posi._support.arrays import Bools, Floats, Ints

_ROUNDING = 4e-16
_MOST_STEPS = 200
_GAIN = 0.05  # proximal Newton calls again if it needs more


class GroupSolution(NamedTuple):
    """A solution, with each group's norm of `coef` (`lengths`) and of `subgradient` (`norms`)."""

    lengths: Floats
    norms: Floats
    coef: Floats
    subgradient: Floats


class _Point(NamedTuple):
    solution: GroupSolution
    objective: float
    factors: tuple[Floats, Ints]


def group_norms(values: Floats, labels: Ints) -> Floats:
    return np.sqrt(np.bincount(labels, values * values))


@dataclass(frozen=True, eq=False)
class GroupQuadratic:
    """b'Hb / 2 - scores'b + sum_g penalties_g |b_g|. A group with no penalty has the length 1."""

    hessian: Floats
    labels: Ints
    penalties: Floats

    def solve(self, scores: Floats, lengths: Floats, gain: float = 0.0) -> GroupSolution:
        """From guessed `lengths`, to rounding or until the error is `gain` of what it was."""
        if not len(scores):
            return GroupSolution(lengths, lengths, scores, scores)
        point = self._at(scores, np.where(self._penalized, lengths, 1.0))
        error = self._error(point.solution)
        enough = max(gain * error, _ROUNDING)
        for _ in range(_MOST_STEPS):
            if error <= enough:
                break
            point, last = self._newton(scores, point), error
            error = self._error(point.solution)
            if last / 2 < error < 1e-9:  # only rounding is left
                break
        return point.solution

    @cached_property
    def _penalized(self) -> Bools:
        return self.penalties > 0

    @cached_property
    def _bounds(self) -> Floats:
        return self.penalties[self.labels]

    def _at(self, scores: Floats, lengths: Floats) -> _Point:
        own_lengths = lengths[self.labels]
        matrix = self.hessian * own_lengths[:, None]
        matrix.flat[:: len(scores) + 1] += self._bounds
        triangles, pivots, failed = dgetrf(matrix.T, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the Hessian is not positive definite")
        subgradient = dgetrs(triangles, pivots, scores)[0]
        coef, norms = own_lengths * subgradient, group_norms(subgradient, self.labels)
        objective = (self.penalties @ lengths - scores @ coef) / 2
        return _Point(
            GroupSolution(lengths, norms, coef, subgradient), objective, (triangles, pivots)
        )

    def _error(self, solution: GroupSolution) -> float:
        excess = (solution.norms - 1) * self._penalized
        return float(np.where(solution.lengths > 0, np.abs(excess), excess).max())

    def _newton(self, scores: Floats, point: _Point) -> _Point:
        lengths, norms, coef, subgradient = point.solution
        moving = np.flatnonzero(self._penalized & ((lengths > 0) | (norms > 1)))
        directions = (self.labels[:, None] == moving) * subgradient[:, None]
        norms, penalties = norms[moving], self.penalties[moving]
        curvature = (directions * penalties).T @ dgetrs(*point.factors, self.hessian @ directions)[
            0
        ]
        root = _damped_root(curvature, (self.hessian.diagonal() @ (directions != 0)).clip(1e-300))
        descent = penalties * (norms**2 - 1) / 2
        # 1 / |u| is nearly linear in the lengths, so Newton's step for that is the better one.
        reciprocal = np.where(norms > 0.5, penalties * norms**2 * (norms - 1), descent)
        noise = 1e-13 * abs(scores @ coef)
        for right_side, tries in ((reciprocal, 2), (descent, 60)):
            step = _bounded_step(root, right_side, lengths[moving])
            for _ in range(tries * bool(descent @ step > 0)):
                trial = lengths.copy()
                trial[moving] += step
                found = self._at(scores, trial)
                if found.objective <= point.objective - 1e-4 * descent @ step + noise:
                    return found
                step = step / 2
        return point


def _damped_root(curvature: Floats, units: Floats) -> Floats:
    """A Cholesky factor. Collinear groups make the curvature singular."""
    for damping in (0.0, 1e-12, 1e-8, 1e-4, 1.0):
        root, failed = dpotrf(curvature + np.diag(damping * units) if damping else curvature)
        if not failed:
            return root
    raise np.linalg.LinAlgError("the Hessian is not positive definite")


def _bounded_step(root: Floats, right_side: Floats, lengths: Floats) -> Floats:
    step = dpotrs(root, right_side)[0]
    if (lengths + step).min() >= 0:
        return step
    goal = root @ lengths + dtrtrs(root, right_side, trans=1)[0]
    sizes = np.linalg.norm(root, axis=0)
    return nnls(root / sizes, goal, maxiter=30 * len(right_side))[0] / sizes - lengths


@dataclass(frozen=True, eq=False)
class GroupNorms:
    """sum_g weights_g |b_g|, as a `Penalty`. `labels` gives each column's group, from 0 up."""

    labels: Ints
    weights: Floats

    @cached_property
    def free(self) -> Bools:
        return self.weights[self.labels] == 0

    @property
    def units(self) -> Floats:
        least = self.weights[self.weights > 0].min(initial=1.0)
        return np.where(self.free, least, self.weights[self.labels])

    def on(self, columns: Ints) -> "GroupNorms":
        groups, labels = np.unique(self.labels[columns], return_inverse=True)
        return GroupNorms(labels, self.weights[groups])

    def lengths(self, values: Floats) -> Floats:
        return group_norms(values, self.labels)

    def value(self, coef: Floats) -> float:
        return float(self.weights @ self.lengths(coef))

    def entry_lams(self, gradient: Floats) -> Floats:
        weights = np.where(self.weights > 0, self.weights, np.inf)
        return (self.lengths(gradient) / weights)[self.labels]

    def violations(self, coef: Floats, gradient: Floats, lam: float) -> Floats:
        """By whole groups, so that a rough fit stops at the same place in any coding of them."""
        bounds, lengths = lam * self.weights, self.lengths(coef)
        outside = np.maximum(self.lengths(gradient) - bounds, 0)
        own = coef * (bounds / np.where(lengths > 0, lengths, 1.0))[self.labels]
        return np.where(lengths > 0, self.lengths(gradient + own), outside)[self.labels]

    def minimize_quadratic(
        self, hessian: Floats, slope: Floats, start: Floats, lam: float
    ) -> Floats:
        """Update the active groups, and those that violate the optimality conditions at `start`."""
        lengths, coef = self.lengths(start), np.zeros(len(start))
        wanted = (lengths > 0) | (self.lengths(slope) >= lam * self.weights)
        columns = np.flatnonzero(wanted[self.labels])
        block = hessian.take(columns, axis=0).take(columns, axis=1)
        labels = (np.cumsum(wanted) - 1)[self.labels[columns]]
        quadratic = GroupQuadratic(block, labels, lam * self.weights[wanted])
        scores = block @ start[columns] - slope[columns]
        coef[columns] = quadratic.solve(scores, lengths[wanted], _GAIN).coef
        return coef

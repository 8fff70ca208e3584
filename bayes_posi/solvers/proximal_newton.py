"""Penalized likelihoods, by proximal Newton on working sets (Lee, Sun and Saunders 2014).

The objective is the loss over the total weight, plus lam times the penalty. An intercept is a
column of ones that the penalty leaves free.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Floats, Ints
from bayes_posi._support.errors import InputError
from bayes_posi.design.compression import cross_products
from bayes_posi.design.matrix import (
    ImplicitMatrix,
    Matrix,
    column_lengths,
    is_sparse,
    working_set,
)
from bayes_posi.families.likelihood import Expansion, Likelihood
from bayes_posi.solvers.penalties import L1, Penalty
from bayes_posi.solvers.proximal_gradient import descend
from bayes_posi.solvers.working_sets import ROUGH

_MOST_STEPS = 100
_FEWEST_ADDED = 30
_NEAREST = 1000  # columns that may enter; to miss one costs far more than to carry many
_STRIDE = 0.6  # the ratio of one lam to the last, on the way to a small one
_DAMPING = (1e-12, 1e-8, 1e-4, 1.0)
_LONGEST_MOVE = 10.0  # of a linear predictor in one step


class NoSolution(InputError):
    """The objective has no minimum that can be found, as when a shift outweighs the penalty."""


class Fit(NamedTuple):
    """`gradient` is that of the loss over the total weight, for every column."""

    lam: float
    coef: Floats
    eta: Floats
    expansion: Expansion
    gradient: Floats
    working: tuple[int, ...] = ()  # the columns that were last worked on
    hessian: Floats | None = None  # a recent one on those, which the next solve may start with


@dataclass(frozen=True, eq=False)
class PenalizedLikelihood:
    """An array X is best held in Fortran order."""

    X: Matrix
    loss: Likelihood
    penalty: Penalty

    def start(self, coef: Floats) -> Fit:
        """The fit of the free columns alone, from a guess. Its `lam` is the least that gives it."""
        eta = self.X @ coef
        here = self.loss.expand(eta)
        guess = Fit(0.0, coef, eta, here, self._gradient(self.X, here))
        fit = self._on_columns(np.flatnonzero(self.penalty.free), guess, 0.0, 0.0)
        return fit._replace(lam=float(self.penalty.entry_lams(fit.gradient).max(initial=0.0)))

    def solve(self, lam: float, fit: Fit) -> Fit:
        """The solution at `lam`, to rounding, by way of the penalties between `fit.lam` and it."""
        while _STRIDE * fit.lam > lam:
            fit = self.advance(_STRIDE * fit.lam, fit, 10 * ROUGH)
        return self.advance(lam, fit, 0.0)

    def advance(self, lam: float, fit: Fit, tolerance: float) -> Fit:
        """From the fit at a nearby penalty, until no condition is off by `tolerance` times lam."""
        # The strong rule of Tibshirani et al. (2012) guesses which columns may enter.
        threshold = min(max(2 * lam - fit.lam, 0.8 * lam), lam)
        working, entry_lams = (
            self.penalty.free | (fit.coef != 0),
            self.penalty.entry_lams(fit.gradient),
        )
        while True:
            waiting = entry_lams[~working & (entry_lams > threshold)]
            if len(waiting) > (most := max(_FEWEST_ADDED, int(working.sum()))):
                working = working | (entry_lams >= np.partition(waiting, -most)[-most])
            else:
                working = working | (entry_lams > threshold)
            fit = self._on_columns(np.flatnonzero(working), fit, lam, tolerance)
            entry_lams = self.penalty.entry_lams(fit.gradient)
            if not (entry_lams[~working] > lam * (1 + tolerance)).any():
                return fit

    def along(self, lams: Floats, fit: Fit) -> Iterator[Fit]:
        """Rough fits at the next `lams`, as far as they exist.

        A pass over an implicit X is costly, so one pass checks all the fits on a working set.
        """
        if not isinstance(self.X, ImplicitMatrix):
            yield from self._each(lams, fit)
            return
        working = self.penalty.free | (fit.coef != 0)
        scores = self.penalty.entry_lams(fit.gradient) / lams[-1]
        while True:
            waiting = np.sort(scores[~working])[-max(_NEAREST, 2 * int(working.sum())) :]
            columns = np.flatnonzero(working := working | (scores >= waiting.min(initial=np.inf)))
            part = PenalizedLikelihood(
                working_set(self.X, columns), self.loss, self.penalty.on(columns)
            )
            first = Fit(fit.lam, fit.coef[columns], fit.eta, fit.expansion, fit.gradient[columns])
            if not (fits := list(part._each(lams, first))):
                return
            gradients = np.array([f.expansion.gradient for f in fits]) @ self.X / self._total_weight
            each = zip(fits, gradients, strict=True)
            scores = np.max([self.penalty.entry_lams(row) / f.lam for f, row in each], axis=0)
            if not (scores[~working] > 1 + ROUGH).any():
                break
        for found, gradient in zip(fits, gradients, strict=True):
            coef = np.zeros(len(working))
            coef[columns] = found.coef
            yield Fit(found.lam, coef, found.eta, found.expansion, gradient.copy())

    def _each(self, lams: Floats, fit: Fit) -> Iterator[Fit]:
        with suppress(NoSolution):
            for lam in lams:
                yield (fit := self.advance(lam, fit, ROUGH))

    @cached_property
    def _lengths(self) -> Floats:
        return column_lengths(self.X)

    @cached_property
    def _total_weight(self) -> float:
        return self.loss.total_weight

    def _gradient(self, X: Matrix, here: Expansion) -> Floats:
        return here.gradient @ X / self._total_weight

    def _on_columns(self, columns: Ints, fit: Fit, lam: float, tolerance: float) -> Fit:
        """The minimum with every other coefficient at zero."""
        X = self.X if len(columns) == len(fit.coef) else working_set(self.X, columns)
        lengths = (
            column_lengths(X) if isinstance(self.X, ImplicitMatrix) else self._lengths[columns]
        )
        penalty, sizes = self.penalty.on(columns), np.where(lengths, lengths / len(X) ** 0.5, 1.0)
        coef, eta, here, slope = fit.coef[columns], fit.eta, fit.expansion, fit.gradient[columns]
        allowed = tolerance * lam * penalty.units
        working = tuple(columns.tolist())
        hessian = fit.hessian if working == fit.working else None
        last, fresh, unit, rounding = np.inf, False, self.loss.unit, self.loss.rounding
        for _ in range(_MOST_STEPS):
            scale = (np.abs(here.gradient).sum() + unit * here.curvature.sum()) / self._total_weight
            excess = (penalty.violations(coef, slope, lam) - allowed) / (scale * sizes)
            worst = excess.max(initial=0.0)
            if worst <= rounding / 100 or (fresh and last / 2 < worst <= 1e3 * rounding):
                break
            fresh = hessian is None or worst > last / 5  # an old one serves while it gains digits
            if tolerance and is_sparse(X) and isinstance(penalty, L1):
                weighted = X * np.sqrt(here.curvature / self._total_weight)[:, None]
                bounds, signed = lam * penalty.weights, penalty.positive & ~penalty.free
                target = descend(weighted, slope, coef, bounds, signed, allowed / 2)[0]
            else:
                if hessian is None or fresh:
                    hessian = _information(here, X) / self._total_weight
                units = scale / unit * sizes**2
                target = _damped_minimum(penalty, hessian, slope, coef, lam, units)
            coef, eta, here = self._search(X, penalty, lam, (coef, eta, here), slope, target)
            slope, last = self._gradient(X, here), worst
        else:
            raise _no_solution(lam)
        full = np.zeros(len(fit.coef))
        full[columns] = coef
        return Fit(lam, full, eta, here, self._gradient(self.X, here), working, hessian)

    def _search(
        self,
        X: Matrix,
        penalty: Penalty,
        lam: float,
        point: tuple[Floats, Floats, Expansion],
        slope: Floats,
        target: Floats,
    ) -> tuple[Floats, Floats, Expansion]:
        """Backtrack from `target` until the objective falls by a share of what was promised."""
        coef, eta, here = point
        step, before = target - coef, lam * penalty.value(coef)
        promised = slope @ step + lam * penalty.value(target) - before
        size = abs(here.loss) + here.curvature.sum() * self.loss.unit**2
        noise, longest = (
            self.loss.rounding * size / self._total_weight,
            _LONGEST_MOVE * self.loss.unit,
        )
        share, trial = 1.0, target
        for _ in range(80):
            moved = X @ trial
            there = self.loss.expand(moved)
            change = (there.loss - here.loss) / self._total_weight + lam * penalty.value(trial)
            if np.isfinite(change) and change - before <= 1e-4 * share * promised + noise:
                return trial, moved, there
            share = min(share / 2, longest * share / max(np.abs(moved - eta).max(), 1e-300))
            trial = coef + share * step
        raise _no_solution(lam)


def _information(here: Expansion, X: Matrix) -> Floats:
    return (
        cross_products(X, here.hessian_times)
        if isinstance(X, ImplicitMatrix)
        else here.information(X)
    )


def _damped_minimum(
    penalty: Penalty, hessian: Floats, slope: Floats, coef: Floats, lam: float, units: Floats
) -> Floats:
    """Damping lets the working columns be collinear, and does not move the solution."""
    for damping in _DAMPING:
        damped = hessian.copy()
        damped.flat[:: len(coef) + 1] += damping * units
        try:
            return penalty.minimize_quadratic(damped, slope, coef, lam)
        except np.linalg.LinAlgError:
            continue
    raise _no_solution(lam)


def _no_solution(lam: float) -> NoSolution:
    return NoSolution(
        f"The penalized likelihood could not be maximized at lam={lam:g}: the coefficients grow "
        "without bound, the columns are too close to collinear, or one has an extreme outlier. "
        "Raise lam, or check the features."
    )

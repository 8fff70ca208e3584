"""A kernel for the estimate, given the groups that the group lasso selected.

It moves the group lasso's own coefficients b, each group's as a length r and a direction u, and
computes the estimate from them. So it never solves the group lasso, and no group can drop out. As
in Zhou and Min (2017), the density of (r, u) is the estimate's normal density times a Jacobian,

    prod_g r_g^(d_g - 1) * det(curvature + blocks of penalty_g (I - u_g u_g') / r_g),

where d_g is the group's size, and it is 0 wherever a group that was left out would enter.

That determinant is too costly for every step. Groups are updated in turn under a stand-in with one
factor for each group, forth and back so that the round is reversible. One Metropolis test with the
true determinant then accepts or undoes the round, which leaves the exact law invariant.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import expit, log_ndtr

from bayes_posi._support.arrays import Bools, Floats
from bayes_posi.kernels.sphere_moves import Bingham, norms, positive_normal, von_mises_fisher
from bayes_posi.solvers.group_conditions import SmallGroupLasso

_ROUND = 60  # features, at most, between two tests of the determinant
_REVERSALS = 0.15  # the share of proposals that try the opposite direction
_CAUTION = (0.0, 0.0, 0.0, 5.0)  # a larger value shortens a turn, as a near boundary needs
_STIFF = 12.0  # a spread of the precision beyond which turns become short
_SLICE_TRIES = 3
_BATCH_ENTRIES = 2**19


@dataclass(eq=False)
class Chains:
    """The state of many chains, which run along the last axis. The moves change it in place.

    Attributes:
        errors: The penalized estimate less its mean, whitened.
        residuals: The residual less its mean, whitened, as far as it bears on the `rivals`.
        from_residual: What those add to the `rivals`.
        rivals: The subgradient of the groups that were left out.
        correction: The log of the Jacobian over its stand-in.
    """

    lengths: Floats
    directions: Floats
    errors: Floats
    residuals: Floats
    from_residual: Floats
    rivals: Floats
    correction: Floats

    def copy(self) -> "Chains":
        return Chains(*(getattr(self, field.name).copy() for field in fields(self)))

    def restore(self, earlier: "Chains", which: Bools) -> None:
        for field in fields(self):
            getattr(self, field.name)[..., which] = getattr(earlier, field.name)[..., which]


class _Span(NamedTuple):
    """Some of a group's dimensions, and the quadratic factors of the density within them."""

    basis: Floats
    factors: list[Bingham]


class _Group:
    """One group, whose share of the whitened estimate is `(r * stretch + shift) @ u`."""

    def __init__(self, lasso: SmallGroupLasso, index: int, whitening: Floats) -> None:
        self.index, self.rows = index, lasso.members[index]
        self.size, self.penalty = self.rows.stop - self.rows.start, lasso.penalties[index]
        self.stretch = whitening[:, self.rows]
        self.shift = whitening @ lasso.shrinkage[:, self.rows]
        self.both = np.hstack([self.stretch, self.shift])
        self.floor = 0.0 if lasso.floors is None else lasso.floors[index]
        self.loadings = lasso.loadings[:, self.rows] * self.penalty
        cross = self.stretch.T @ self.shift
        # The squared error is quadratic in u, with these coefficients of r^2, r and 1.
        self.squares = self.stretch.T @ self.stretch, cross + cross.T, self.shift.T @ self.shift
        self.gram = self.both.T @ self.both
        self.spans = self._spans(lasso.lengths[index] / 2)
        # The stand-in is the Jacobian when the other groups' lengths are held as observed.
        sizes = np.bincount(lasso.labels)
        others = (1 - 1 / sizes) * lasso.penalties / lasso.lengths.clip(1e-8 * lasso.lengths.max())
        others[index] = 0.0
        inverse = np.linalg.inv(lasso.curvature + np.diag(others[lasso.labels]))
        values, self.axes = np.linalg.eigh(inverse[self.rows, self.rows])
        self.knees = self.penalty * values[:, None]

    def _spans(self, length: float) -> list[_Span]:
        """All its dimensions, then softer and softer ones: the stiffest sets a turn's size."""
        quadratic, cross, constant = self.squares
        values, vectors = np.linalg.eigh(length * (length * quadratic + cross) + constant)
        sizes, values = [self.size], values - values[0]
        while values[sizes[-1] - 1] > _STIFF and sizes[-1] > 2:
            sizes.append(max(int(np.sum(values < values[sizes[-1] - 1] / 3)), 2))
        bases = (vectors[:, :size] for size in sizes)
        return [_Span(b, [Bingham(b.T @ matrix @ b) for matrix in self.squares]) for b in bases]

    def log_stand_in(self, length: Floats, direction: Floats) -> Floats:
        spans = length + self.knees
        tilt = ((self.axes.T @ direction) ** 2 / spans).sum(axis=0)
        return np.log(spans).sum(axis=0) + np.log(tilt)


class GroupKernel:
    """Sweeps over the selected groups, and over the residual.

    `whitening` takes the penalized estimate's error to independent standard normals.
    `residual_root` takes such normals to the change that the residual makes in the rivals. With
    `signs`, a group of one feature keeps its sign.
    """

    def __init__(
        self, lasso: SmallGroupLasso, whitening: Floats, residual_root: Floats, signs: bool
    ) -> None:
        self._lasso, self._signs = lasso, signs
        self._residual_root, rivals = residual_root, np.arange(len(lasso.rivals))
        shape = len(lasso.rival_members), len(rivals)
        self._by_rival = sparse.csr_array((np.ones(len(rivals)), (lasso.rivals, rivals)), shape)
        self._groups = [_Group(lasso, index, whitening) for index in range(len(lasso.members))]
        self._curved = [group for group in self._groups if group.size > 1]
        curved = np.flatnonzero(np.bincount(lasso.labels)[lasso.labels] > 1)
        self._curvature = np.linalg.inv(np.linalg.inv(lasso.curvature)[np.ix_(curved, curved)])
        rounds = np.array_split(np.arange(len(self._groups)), 1 + len(curved) // (_ROUND + 1))
        self._rounds = [[self._groups[index] for index in part] for part in rounds if len(part)]

    def start(self, errors: Floats, residuals: Floats) -> Chains:
        """Chains at the observed data, which have these `errors` and `residuals`."""
        lasso, count = self._lasso, errors.shape[1]
        gradient = lasso.penalties[lasso.labels] * lasso.directions
        observed = lasso.lengths, lasso.directions, lasso.offsets + lasso.loadings @ gradient
        lengths, directions, rivals = (np.tile(values[:, None], count) for values in observed)
        correction = np.tile(self._correction(lengths[:, :1], directions[:, :1]), count)
        from_residual = self._residual_root @ residuals
        return Chains(lengths, directions, errors, residuals, from_residual, rivals, correction)

    def sweep(self, chains: Chains, rng: np.random.Generator) -> Floats:
        """Update everything once, and give the share of each chain's rounds that were accepted."""
        accepted = [self._forth_and_back(chains, groups, rng) for groups in self._rounds]
        if len(chains.residuals):
            self._move_residuals(chains, rng)
        return np.mean(accepted or [np.ones(len(chains.correction), dtype=bool)], axis=0)

    def _forth_and_back(
        self, chains: Chains, groups: list[_Group], rng: np.random.Generator
    ) -> Bools:
        before = chains.copy() if len(self._curved) > 1 else None
        for group in groups:
            self._move(chains, group, 1, rng)
        for group in groups[::-1]:
            self._move(chains, group, -1, rng)
        if before is None:  # for one group the stand-in is exact
            return np.ones(len(chains.correction), dtype=bool)
        chains.correction = self._correction(chains.lengths, chains.directions)
        accepted = _metropolis(chains.correction - before.correction, rng)
        chains.restore(before, ~accepted)
        return accepted

    def _move(self, chains: Chains, group: _Group, order: int, rng: np.random.Generator) -> None:
        """Update one group. `scores` is minus the rest of the error, on `stretch` and `shift`."""
        length, direction = chains.lengths[group.index], chains.directions[group.rows]
        before = np.vstack([length * direction, direction])
        scores = (group.gram @ before - group.both.T @ chains.errors).reshape(2, group.size, -1)
        steps: list[Callable[..., None]] = [partial(self._turn, span) for span in group.spans]
        steps.append(self._resize)
        for step in steps[::order] if group.size > 1 else [self._redraw]:
            step(chains, group, scores, rng)
        chains.errors += group.both @ (np.vstack([length * direction, direction]) - before)

    def _redraw(
        self, chains: Chains, group: _Group, scores: Floats, rng: np.random.Generator
    ) -> None:
        """A single feature's sign and length, from their exact law but for the rivals."""
        precision, cross = group.squares[0].item(), group.squares[1].item() / 2
        sign = chains.directions[group.rows.start]
        same, other = ((side * sign * scores[0, 0] - cross) / precision**0.5 for side in (1, -1))
        floor = group.floor * precision**0.5
        if not self._signs:
            odds = log_ndtr(other - floor) - log_ndtr(same - floor) + (other**2 - same**2) / 2
            turned = rng.random(len(sign)) < expit(odds - 2 * sign * scores[1, 0])
            same = np.where(self._point(chains, group, -sign[None], turned), other, same)
        chains.lengths[group.index] = (
            group.floor + positive_normal(same - floor, rng) / precision**0.5
        )

    def _turn(
        self, span: _Span, chains: Chains, group: _Group, scores: Floats, rng: np.random.Generator
    ) -> None:
        """Turn the direction's part in the `span`, and hold the rest."""
        length, direction = chains.lengths[group.index], chains.directions[group.rows]
        part = span.basis.T @ direction
        rest, reach = direction - span.basis @ part, norms(part).clip(1e-100)
        linear, part = length * scores[0] + scores[1], part / reach
        if len(part) < group.size:
            quadratic, cross, constant = (matrix @ rest for matrix in group.squares)
            linear -= length * (length * quadratic + cross) + constant
        linear = reach * (span.basis.T @ linear)
        caution = np.sqrt(len(part) * rng.choice(_CAUTION, len(length)))
        natural = linear + caution * (caution * part + rng.standard_normal(part.shape))
        for factor, weight in zip(span.factors, (length, np.sqrt(length), 1.0), strict=True):
            natural += factor.draw_auxiliary(part, reach * weight, rng)
        reverse = rng.random(len(length)) < _REVERSALS
        turned = np.where(reverse, -part, von_mises_fisher(natural, rng))
        proposed = rest + span.basis @ (reach * turned)
        gain = group.log_stand_in(length, proposed) - group.log_stand_in(length, direction)
        gain -= 2 * reverse * np.einsum("ij,ij->j", linear, part)
        self._point(chains, group, proposed, _metropolis(gain, rng))

    def _resize(
        self, chains: Chains, group: _Group, scores: Floats, rng: np.random.Generator
    ) -> None:
        """Update the length. The proposal replaces the log stand-in by a tangent near the mode."""
        length, direction = chains.lengths[group.index], chains.directions[group.rows]
        precision, cross, linear = (
            np.einsum("ij,ij->j", direction, other)
            for other in (group.squares[0] @ direction, group.squares[1] @ direction, scores[0])
        )
        linear, knee, power = linear - cross / 2, group.knees.mean(), group.size - 1
        centre = linear / precision + knee
        slope = power / np.maximum((centre + np.sqrt(centre**2 + 4 * power / precision)) / 2, knee)
        root = np.sqrt(precision)
        proposed = (
            group.floor + positive_normal((linear + slope) / root - group.floor * root, rng) / root
        )
        gain = group.log_stand_in(proposed, direction) - group.log_stand_in(length, direction)
        np.copyto(length, proposed, where=_metropolis(gain - slope * (proposed - length), rng))

    def _point(self, chains: Chains, group: _Group, proposed: Floats, wanted: Bools) -> Bools:
        """Take the `wanted` directions, unless a rival would then enter."""
        direction = chains.directions[group.rows]
        rivals = group.loadings @ ((proposed - direction) * wanted)
        rivals += chains.rivals
        taken = wanted & self._stay_out(rivals)
        np.copyto(direction, proposed, where=taken)
        chains.rivals = np.where(taken, rivals, chains.rivals)
        return taken

    def _stay_out(self, rivals: Floats) -> Bools:
        return (self._by_rival @ (rivals * rivals)).max(axis=0, initial=0.0) <= 1

    def _move_residuals(self, chains: Chains, rng: np.random.Generator) -> None:
        """Elliptical slice sampling. A chain that finds no room in a few tries stays put."""
        noise = rng.standard_normal(chains.residuals.shape)
        from_residual, count = self._residual_root @ noise, noise.shape[1]
        width = np.where(rng.integers(2, size=count), np.pi / 4, np.pi)
        high = width * rng.random(count)
        low, found, waiting = high - width, np.zeros(count), np.ones(count, dtype=bool)
        for _ in range(_SLICE_TRIES):
            angle = low + (high - low) * rng.random(count)
            moved = (
                chains.rivals
                + (np.cos(angle) - 1) * chains.from_residual
                + np.sin(angle) * from_residual
            )
            inside = waiting & self._stay_out(moved)
            found[inside], waiting = angle[inside], waiting & ~inside
            low, high = np.where(angle < 0, angle, low), np.where(angle < 0, high, angle)
        change = (np.cos(found) - 1) * chains.from_residual + np.sin(found) * from_residual
        chains.residuals = np.cos(found) * chains.residuals + np.sin(found) * noise
        chains.from_residual += change
        chains.rivals += change

    def _correction(self, lengths: Floats, directions: Floats) -> Floats:
        count, size = lengths.shape[1], len(self._curvature)
        found = np.zeros(count)
        if len(self._curved) < 2:
            return found
        for part in np.array_split(
            np.arange(count), min(count, 1 + count * size**2 // _BATCH_ENTRIES)
        ):
            matrices, first = np.tile(self._curvature, (len(part), 1, 1)), 0
            for group in self._curved:
                length, u = lengths[group.index, part], directions[group.rows, part]
                block = slice(first, first := first + group.size)
                tangent = np.eye(group.size) - u.T[:, :, None] * u.T[:, None]
                length = length.clip(1e-9 * group.knees.min())  # or rounding would swamp the rest
                matrices[:, block, block] += tangent * (group.penalty / length)[:, None, None]
                found[part] += (group.size - 1) * np.log(length) - group.log_stand_in(length, u)
            roots = np.linalg.cholesky(matrices)
            found[part] += 2 * np.log(np.einsum("ijj->ij", roots)).sum(axis=1)
        return found


def _metropolis(gain: Floats, rng: np.random.Generator) -> Bools:
    return gain > -rng.standard_exponential(len(gain))

"""The exact Hamiltonian flow of a normal response, seen through the lasso's solution.

y goes round an ellipse. On one active set the solution is linear in y, so the moment when a
coefficient reaches 0, or a subgradient reaches 1, has a closed form. The feature is then dropped or
added, and the flow goes on. The map from y to (theta, A) is the one whose Jacobian is in Min and
Zhou's Theorem 2, so their joint density is kept with no acceptance step. At an event's boundary,
y is reflected.

It is in NumPy, where chains that have finished leave the batch and active sets can grow freely.
JAX 0.10 runs these loops no faster, and compiles them anew for each shape of problem.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayes_posi._support.arrays import Batch, Bools, Floats, Ints
from bayes_posi.pivots.circles import hit_cotangents

_MOST_CHANGES = 20_000
_SPARE_SLOTS = 3
_TIE = 1e-9  # it keeps a copy of an active feature, whose constraint is tight, from entering
_LONGEST_ARC = np.pi / 4  # that is searched for boundaries at once
_IDLE_SHARE = 0.25  # of the batch: to take finished chains out costs a copy of the rest


class Lasso(NamedTuple):
    """A lasso with limits on its coefficients. A blank last feature fills the unused slots."""

    features: Floats
    penalties: Floats
    floors: Floats  # the least size of the coefficient; -1 for none
    ceilings: Floats


class Endpoints(NamedTuple):
    """Where each chain ends. `signs` is 0 for an inactive feature, and 1 for an unpenalized one."""

    response: Floats
    signs: Floats
    coef: Floats
    subgradient: Floats
    sound: Bools  # False if rounding broke the optimality conditions


@dataclass
class _Trajectories(Batch):
    """The chains that are still moving.

    The quantities that are linear in y stand side by side, so that one product moves them all.

    Attributes:
        motion: Its columns are y, each feature's correlation with the residual, and each slot's
            coefficient. Its rows are their constant, cosine and sine parts, and room for an update.
        bounds: The lower and the upper limit of each column after y.
    """

    chains: Ints
    time_left: Floats
    columns: Ints  # the active set, in slots
    signs: Floats
    inverse: Floats  # of the active features' Gram matrix, with zeros for unused slots
    motion: Floats
    bounds: Floats

    def widen(self, blank: int) -> None:
        spare = [(0, 0), (0, _SPARE_SLOTS)]
        self.columns = np.pad(self.columns, spare, constant_values=blank)
        self.signs, self.motion = np.pad(self.signs, spare), np.pad(self.motion, [(0, 0), *spare])
        self.inverse = np.pad(self.inverse, [*spare, spare[1]])
        self.bounds = np.pad(self.bounds, [(0, 0), *spare], constant_values=np.inf)
        self.bounds[:, 0, -_SPARE_SLOTS:] = -np.inf


@np.errstate(over="ignore", invalid="ignore")  # a chain that diverges can overflow
def follow(lasso: Lasso, signs: Floats, paths: Floats, times: Floats) -> Endpoints:
    """For each chain, follow centre + position cos t + velocity sin t, the rows of its path."""
    moving, (p, n) = _start(lasso, signs, paths, times), lasso.features.shape
    response, (new_signs, coef) = paths[:, 0].copy(), np.zeros((2, len(times), p))
    arrived = np.zeros(len(times), dtype=bool)
    for _ in range(_MOST_CHANGES):
        if (moving.columns != p - 1).all(axis=1).any():
            moving.widen(p - 1)
        _advance(moving, lasso)
        finished = ~(moving.time_left > 0)
        if finished.mean() < _IDLE_SHARE:
            continue
        chains, columns = moving.chains[finished], moving.columns[finished]
        response[chains] += moving.motion[finished, 1, :n]
        new_signs[chains[:, None], columns] = moving.signs[finished]
        coef[chains[:, None], columns] = moving.motion[finished, :2, n + p :].sum(axis=1)
        arrived[chains] = True
        if finished.all():
            break
        moving.keep(~finished)
    scores = (response - coef @ lasso.features) @ lasso.features.T
    subgradient = scores / np.where(lasso.penalties > 0, lasso.penalties, np.inf)
    error = np.abs(scores - lasso.penalties * new_signs) - lasso.penalties * (new_signs == 0)
    # A penalty that is tiny beside its feature's correlations cannot be met to a share of itself.
    scales = np.outer(np.linalg.norm(paths, axis=(1, 2)), np.linalg.norm(lasso.features, axis=1))
    met = (error < 1e-6 * lasso.penalties + 1e-12 * scales) | (lasso.penalties == 0)
    sound = arrived & met.all(axis=1)
    response[~sound], coef[~sound], subgradient[~sound] = 0.0, 0.0, 0.0
    return Endpoints(response, new_signs[:, :-1], coef[:, :-1], subgradient[:, :-1], sound)


def straight(start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The paths and times of trajectories along straight lines."""
    paths = np.stack([start, 0 * start, (end - start) / np.sin(_LONGEST_ARC)], axis=1)
    return paths, np.full(len(paths), _LONGEST_ARC)


def _start(lasso: Lasso, signs: Floats, paths: Floats, times: Floats) -> _Trajectories:
    sizes, chains = np.count_nonzero(signs, axis=1), np.arange(len(times))
    slots = sizes.max() + _SPARE_SLOTS
    signs = np.pad(signs, [(0, 0), (0, _SPARE_SLOTS)])
    columns = np.argsort(signs == 0, axis=1, kind="stable")[:, :slots]
    signs = np.take_along_axis(signs, columns, axis=1)
    columns[signs == 0] = len(lasso.penalties) - 1
    inverse, coef = np.zeros((len(times), slots, slots)), np.zeros((len(times), 3, slots))
    residual = paths.copy()
    for size in np.unique(sizes):  # padded to one size, the inverses would cost several times more
        alike = np.flatnonzero(sizes == size)
        rows = lasso.features[columns[alike, :size]]
        scores = paths[alike] @ rows.mT
        scores[:, 0] -= lasso.penalties[columns[alike, :size]] * signs[alike, :size]
        inverse[alike, :size, :size] = block = np.linalg.inv(rows @ rows.mT)
        coef[alike, :, :size] = fit = scores @ block
        residual[alike] -= fit @ rows
    correlations = residual.reshape(-1, paths.shape[2]) @ lasso.features.T
    motion = np.zeros((len(paths), 4, sum(lasso.features.shape) + slots))
    np.concatenate(
        [paths, correlations.reshape(len(paths), 3, -1), coef], axis=2, out=motion[:, :3]
    )
    limits = np.tile(_limits(lasso.penalties), (len(times), 1))
    limits[chains[:, None], columns] = np.inf
    bounds = np.concatenate([[-limits, limits], _slot_bounds(lasso, columns, signs)], axis=2)
    return _Trajectories(
        chains, times.copy(), columns, signs, inverse, motion, bounds.swapaxes(0, 1)
    )


def _limits(penalties: Floats) -> Floats:
    return np.where(penalties > 0, (1 + _TIE) * penalties, np.inf)


def _slot_bounds(lasso: Lasso, columns: Ints, signs: Floats) -> Floats:
    floors, ceilings = np.maximum(lasso.floors[columns], 0), lasso.ceilings[columns]
    signed = lasso.penalties[columns] > 0
    floors, ceilings = np.where(signed, floors, -np.inf), np.where(signed, ceilings, np.inf)
    return np.where(signs < 0, [-ceilings, -floors], [floors, ceilings])


def _first_hit(motion: Floats, bounds: Floats, arc: Floats) -> tuple[Floats, Ints, Floats]:
    """When each chain meets a bound, or `arc` if it does not; its column; and -1 for a lower one.

    An arc lies in the triangle of its ends and the point where their tangents cross. The few bounds
    that cut this triangle are the only ones whose times need to be found.
    """
    one = np.ones_like(arc)
    corners = np.array([[one, np.cos(arc), np.sin(arc)], [one, one, np.tan(arc / 2)]])
    corners = corners.transpose(2, 0, 1).copy() @ motion[:, :3]
    below, above = corners < bounds[:, :1], corners > bounds[:, 1:]
    cut = np.stack([below[:, 0] | below[:, 1], above[:, 0] | above[:, 1]], axis=1)
    place, column = np.divmod(np.flatnonzero(cut), cut.shape[2])
    chain, upper = np.divmod(place, 2)
    side = 2.0 * upper - 1
    centre, position, speed = side * motion[chain, :3, column].T
    cotangents = hit_cotangents(position, speed, side * bounds[chain, upper, column] - centre)

    most, columns, sides = np.zeros_like(arc), np.zeros(len(arc), dtype=int), np.ones_like(arc)
    starts = np.flatnonzero(np.diff(chain, prepend=-1))
    most[chain[starts]] = np.maximum.reduceat(cotangents, starts).clip(0)
    first = cotangents == most[chain]
    columns[chain[first]], sides[chain[first]] = column[first], side[first]
    return np.minimum(2 * np.arctan2(1.0, most), arc), columns, sides


def _advance(moving: _Trajectories, lasso: Lasso) -> None:
    """Move each chain to its next bound, and add a feature, drop one, or reflect.

    All three are changes of rank one along the constraint's normal.
    """
    (p, n), motion, columns = lasso.features.shape, moving.motion, moving.columns
    chains, arc = np.arange(len(columns)), np.minimum(moving.time_left, _LONGEST_ARC)
    time, hit, side = _first_hit(motion[..., n:], moving.bounds, arc)
    moving.time_left -= time
    outside, inside = (time < arc) & (hit < p), (time < arc) & (hit >= p)
    feature, slot = np.where(outside, hit, p - 1), np.maximum(hit - p, 0)
    adding = outside & (lasso.ceilings[feature] > 0)
    dropping = inside & (side != moving.signs[chains, slot])
    dropping &= lasso.floors[columns[chains, slot]] < 0
    reflecting = (outside | inside) & ~(adding | dropping)

    entering, overlaps = lasso.features[feature], np.zeros(columns.shape)
    overlaps[outside] = np.take_along_axis(
        entering[outside] @ lasso.features.T, columns[outside], axis=1
    )
    overlaps[chains, slot] += inside
    vector = (moving.inverse @ overlaps[..., None])[..., 0]
    spread = np.zeros((len(chains), p))
    spread[chains[:, None], columns] = vector
    normal = entering - spread @ lasso.features
    square = np.maximum(np.einsum("ij,ij->i", normal, normal), 1e-300)
    slot[adding] = (columns[adding] == p - 1).argmax(axis=1)
    vector[adding, slot[adding]] = -1.0

    # Reflection at a coefficient's bound keeps the residual; at a subgradient's, it keeps the fit.
    motion[reflecting, 3, :n] = np.where(outside, 1, -1)[reflecting, None] * normal[reflecting]
    motion[outside | dropping, 3, n : n + p] = normal[outside | dropping] @ lasso.features.T
    motion[:, 3, n + p :] = (inside | adding)[:, None] * vector
    turn = np.zeros((len(chains), 4, 4))
    turn[:, 0, 0], turn[:, 1, 1], turn[:, 1, 2] = 1.0, np.cos(time), np.sin(time)
    turn[:, 2, 1], turn[:, 2, 2] = -turn[:, 1, 2], turn[:, 1, 1]
    excess = np.einsum("ijk,ik->ij", turn[:, :3, :3], motion[chains, :3, n + hit])
    excess[:, 0] -= side * lasso.penalties[feature]
    share = (adding | dropping)[:, None] + reflecting[:, None] * np.array([0.0, 0.0, 2.0])
    turn[:, :3, 3] = -share * excess / square[:, None]
    moving.motion = turn @ motion  # which also clears the update's row

    weight = (1.0 * adding - dropping) / square
    moving.inverse += np.einsum("ij,ik->ijk", weight[:, None] * vector, vector)
    _relabel(moving, lasso, np.flatnonzero(adding | dropping), slot, feature, side * adding)


def _relabel(
    moving: _Trajectories, lasso: Lasso, chains: Ints, slot: Ints, feature: Ints, sign: Floats
) -> None:
    """Put a feature in a slot of each of `chains`; the blank one empties it."""
    (p, n), slot, feature, sign = lasso.features.shape, slot[chains], feature[chains], sign[chains]
    leaving = moving.columns[chains, slot]
    moving.bounds[chains, :, leaving] = _limits(lasso.penalties[leaving, None]) * [-1, 1]
    moving.bounds[chains, :, feature] = [-np.inf, np.inf]
    moving.bounds[chains, :, p + slot] = _slot_bounds(lasso, feature, sign).T
    moving.columns[chains, slot], moving.signs[chains, slot] = feature, sign
    chains, slot = chains[sign == 0], slot[sign == 0]
    moving.inverse[chains, slot] = moving.inverse[chains, :, slot] = 0.0
    moving.motion[chains, :, n + p + slot] = 0.0
